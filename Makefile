# Every target sets itself up in .venv, and needs only Python 3.11+ and make.
PYTHON ?= $(shell for name in python3 python3.13 python3.12 python3.11 python; do \
	$$name -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$name && break; done)
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip --disable-pip-version-check
PINNED := --quiet --no-compile --constraint constraints.txt
# uv is several times faster than pip, but does not read its settings. Where they name an index, pip does the work.
install = { ! $(PIP) config list | grep -q index && $(BIN)/uv pip install --python $(BIN)/python $(PINNED) $(1); } \
	|| $(PIP) install $(PINNED) $(1)
# Compiling every installed file would take longer than the demo, so Python must be free to cache those that it uses.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: help demo setup test test-slow test-docker lint bench accuracy soak

help: ## list the targets
	@sed -n 's/^\([a-z-]*\):.*## \(.*\)/make \1|\2/p' Makefile | awk -F'|' '{ printf "%-18s %s\n", $$1, $$2 }'

demo: $(VENV)/has-product ## run the paper's 10-agent problem on real processes
	@mkdir -p runs
	$(BIN)/gradless run examples/paper/run.toml --out "$$(mktemp -d runs/demo-$$(date +%Y%m%d-%H%M%S)-XXXXXX)"

setup: $(VENV)/has-tools ## install gradless, every extra and the development tools

test: setup ## the quick tests; ARGS="-k name" goes to pytest
	$(BIN)/pytest --numprocesses auto --dist worksteal $(ARGS)

test-slow: setup ## the long tests, installation among them
	$(BIN)/pytest --numprocesses auto --dist worksteal -m "slow and not docker" $(ARGS)

test-docker: setup ## the tests that need a Docker engine, and root
	$(BIN)/pytest -m docker $(ARGS)

lint: setup ## ruff, mypy --strict and the import rules
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/lint-imports

bench: $(VENV)/has-peers $(VENV)/has-disropt ## measure speed and memory
	$(BIN)/python benchmarks/speed.py $(ARGS)

accuracy: $(VENV)/has-peers ## score the methods and their peers on the accuracy suite
	$(BIN)/python benchmarks/accuracy.py $(ARGS)

soak: setup ## kill real processes again and again, and check that nothing is lost
	$(BIN)/python benchmarks/soak.py $(ARGS)

$(VENV)/has-pip:
	@test -n "$(PYTHON)" || { echo "gradless needs Python 3.11 or newer. Name one: make PYTHON=/path/to/python" >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)
	-$(PIP) install $(PINNED) --only-binary uv uv
	@touch $@

$(VENV)/has-product: pyproject.toml constraints.txt $(VENV)/has-pip
	@echo "Installing gradless in $(VENV)"
	@$(call install,--editable .)
	@touch $@

$(VENV)/has-tools: pyproject.toml constraints.txt requirements-dev.txt $(VENV)/has-pip
	@echo "Installing gradless, its extras and the development tools in $(VENV)"
	@$(call install,--editable ".[all]" --requirement requirements-dev.txt)
	@touch $@ $(VENV)/has-product

$(VENV)/has-peers: benchmarks/requirements.txt $(VENV)/has-tools
	@$(call install,--requirement $<)
	@touch $@

# Apart from the other peers, because it needs MPI.
$(VENV)/has-disropt: benchmarks/requirements-disropt.txt $(VENV)/has-tools
	@$(call install,--requirement $<)
	@touch $@
