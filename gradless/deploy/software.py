"""What a machine installs: this very gradless as a wheel, and the versions that it runs with here."""

import base64
import csv
import functools
import hashlib
import io
import sys
import zipfile
from collections.abc import Iterable
from importlib import metadata, util
from pathlib import Path

from packaging.requirements import InvalidRequirement, Requirement
from packaging.utils import canonicalize_name

from gradless.deploy.plan import USER_ID, Membership
from gradless.deploy.tree import File, Tree, text
from gradless_schemas.errors import InputError

_PACKAGES = (
    "gradless",
    "gradless_agent",
    "gradless_coordinator",
    "gradless_method",
    "gradless_schemas",
    "gradless_transport",
)

_DOCKERFILE = """\
ARG BASE_IMAGE={base}
FROM ${{BASE_IMAGE}}
COPY . /opt/install
RUN cd /opt/install \\
 && python -m pip install --no-cache-dir --constraint constraints.txt --requirement requirements.txt \\
 && useradd --uid {user} --user-group --home-dir /tmp --no-create-home gradless \\
 && install --directory --owner {user} --group {user} /state
ENV PYTHONUNBUFFERED=1 HOME=/tmp
USER {user}:{user}
"""


class Software:
    def __init__(self, packages: list[str]) -> None:
        """`packages` are the user's own requirements and wheels."""
        self.base_image = f"python:{sys.version_info.major}.{sys.version_info.minor}-slim"
        self.version = metadata.version("gradless")
        self._wheel_name = f"gradless-{self.version}-py3-none-any.whl"
        self._wheel = File(_repack(self.version))
        self._their_wheels: Tree = {}
        self._their_lines = [self._adopt(package) for package in packages]

    def _adopt(self, package: str) -> str:
        if package.endswith(".whl") and "://" not in package:
            path = Path(package)
            if not zipfile.is_zipfile(path):
                raise InputError(f"--install: {package} is not there, or is no wheel")
            self._their_wheels[path.name] = File(path.read_bytes())
            return f"./{path.name}"
        try:
            return str(Requirement(package))
        except InvalidRequirement:
            raise InputError(f'--install: "{package}" is neither a wheel nor a requirement like "pandas>=2"') from None

    def files_for(self, members: Iterable[Membership]) -> Tree:
        """A folder from which pip installs and Docker builds. It holds no secret and no setting."""
        extras = sorted({device.extra for member in members for device in member.devices if device.extra})
        ours = f"./{self._wheel_name}[{','.join(extras)}]".removesuffix("[]")
        pins = sorted(f"{name}=={version}" for name, version in _installed_versions(tuple(extras)).items())
        return self._their_wheels | {
            self._wheel_name: self._wheel,
            "requirements.txt": text("\n".join([ours, *self._their_lines, ""])),
            "constraints.txt": text("\n".join(["# The versions on the machine that deployed.", *pins, ""])),
            "Dockerfile": text(_DOCKERFILE.format(base=self.base_image, user=USER_ID)),
        }


@functools.cache
def _installed_versions(extras: tuple[str, ...]) -> dict[str, str]:
    versions: dict[str, str] = {}
    waiting, seen = [("gradless", extra) for extra in ["", *extras]], set()
    while waiting:
        name, extra = waiting.pop()
        if (name, extra) in seen:
            continue
        seen.add((name, extra))
        try:
            distribution = metadata.distribution(name)
        except metadata.PackageNotFoundError:
            continue  # an extra that only the agent's machine needs
        versions[name] = distribution.version.partition("+")[0]
        for needed in map(Requirement, distribution.requires or []):
            if not needed.marker or needed.marker.evaluate({"extra": extra}):
                waiting += [(canonicalize_name(needed.name), wanted) for wanted in ["", *needed.extras]]
    del versions["gradless"]
    return versions


@functools.cache
def _repack(version: str) -> bytes:
    """From the files that are running, so it works alike from a checkout and from an installed wheel, offline."""
    files: dict[str, bytes] = {}
    for package in _PACKAGES:
        spec = util.find_spec(package)
        assert spec and spec.origin
        folder = Path(spec.origin).parent
        for path in sorted(folder.rglob("*")):
            name = path.relative_to(folder.parent)
            if path.is_file() and "__pycache__" not in name.parts:
                files[name.as_posix()] = path.read_bytes()
    info = f"gradless-{version}.dist-info"
    for part in ("METADATA", "entry_points.txt", "licenses/LICENSE"):
        if content := metadata.distribution("gradless").read_text(part):
            files[f"{info}/{part}"] = content.encode()
    files[f"{info}/WHEEL"] = b"Wheel-Version: 1.0\nGenerator: gradless\nRoot-Is-Purelib: true\nTag: py3-none-any\n"
    files[f"{info}/RECORD"] = _record(files, f"{info}/RECORD")
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as wheel:
        for member, data in files.items():
            entry = zipfile.ZipInfo(member)  # with no date, so that the same files give the same wheel
            entry.external_attr = 0o100644 << 16
            wheel.writestr(entry, data, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def _record(files: dict[str, bytes], own_name: str) -> bytes:
    record = io.StringIO()
    rows = csv.writer(record, lineterminator="\n")
    for name, data in files.items():
        digest = base64.urlsafe_b64encode(hashlib.sha256(data).digest()).rstrip(b"=").decode()
        rows.writerow([name, f"sha256={digest}", len(data)])
    rows.writerow([own_name, "", ""])
    return record.getvalue().encode()
