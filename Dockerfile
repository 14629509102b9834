# gradless with every extra. Any base works that has Python 3.11+, pip and useradd.
ARG BASE_IMAGE=python:3.13-slim
FROM ${BASE_IMAGE}

COPY . /usr/src/gradless
RUN cd /usr/src/gradless \
 && python -m pip install --no-cache-dir --constraint constraints.txt ".[all]" \
 && useradd --uid 10001 --user-group --home-dir /tmp --no-create-home gradless \
 && install --directory --owner 10001 --group 10001 /state /public \
 && chmod -R a+rX examples

ENV PYTHONUNBUFFERED=1 HOME=/tmp
USER 10001:10001
WORKDIR /state
ENTRYPOINT ["gradless"]
CMD ["--help"]
