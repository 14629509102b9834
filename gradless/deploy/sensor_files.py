"""The files that an agent's sensor needs on its machine."""

import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from gradless.deploy.container import ENV_FILE
from gradless.deploy.keystore import KEYS
from gradless.deploy.plan import RUN_FILE, Membership
from gradless.deploy.tree import File, Tree
from gradless.loading import LoadedRun
from gradless_schemas.errors import InputError

USB_BUS = "/dev/bus/usb"
MOST_BYTES = 2**30


def absolute_paths(member: Membership) -> list[str]:
    """These belong to the agent's machine, and are not copied."""
    return [path for path in (member.sensor.files() if member.sensor else []) if path.startswith("/")]


def device_paths(member: Membership) -> list[str]:
    """Its serial ports, and the whole bus for a USB instrument, whose own path changes when it is plugged in."""
    lines = filter(None, (device.line() for device in member.devices))
    paths = (USB_BUS if line.startswith("USB") else line for line in lines)
    return list(dict.fromkeys(path for path in paths if path.startswith("/dev/")))


class SensorFiles:
    def __init__(self, loaded: LoadedRun, out: Path) -> None:
        self._loaded, self._out = loaded, out.resolve()
        sensors = [agent.sensor for agent in loaded.run.agents.values() if agent.sensor]
        self._secrets = {(loaded.folder / path).resolve() for sensor in sensors for path in sensor.secret_files()}
        self._bytes = 0

    def absent_secrets(self, member: Membership) -> list[str]:
        """A secret need not pass through the machine that deploys: it may be put in place afterwards."""
        paths = member.sensor.secret_files() if member.sensor else []
        return [path for path in paths if not path.startswith("/") and not (self._loaded.folder / path).exists()]

    def of(self, member: Membership) -> Tree:
        tree: Tree = {}
        elsewhere = {*absolute_paths(member), *self.absent_secrets(member)}
        for written in member.sensor.files() if member.sensor else []:
            try:
                if ".." in PurePosixPath(written).parts and not written.startswith("/"):
                    raise InputError(
                        f'"{written}" leads out of the run file\'s folder. Move it inside, '
                        "or give the absolute path that it has on the agent's machine"
                    )
                if written not in elsewhere:
                    tree |= {name: self._read(name) for name in self._names(PurePosixPath(written))}
            except (InputError, OSError) as error:
                why = f"cannot read {error.filename}: {error.strerror}" if isinstance(error, OSError) else error
                raise InputError(f"{self._loaded.path}: agents.{member.agent}.sensor: {why}") from None
        return tree

    def _names(self, written: PurePosixPath) -> Iterator[str]:
        """A folder gives all that it holds, but for what would give a secret or another machine's settings away."""
        base = self._loaded.folder
        if not (base / written).is_dir():
            yield str(written)
            return
        for folder, folders, names in os.walk(base / written):
            for link in (Path(folder, name) for name in folders if Path(folder, name).is_symlink()):
                raise InputError(f"{link} is a link to a folder. List what is needed of it under `include`")
            folders[:] = sorted(name for name in folders if not self._is_private(Path(folder, name)))
            for path in (Path(folder, name) for name in sorted(names)):
                if not self._is_private(path):
                    yield path.relative_to(base).as_posix()

    def _is_private(self, path: Path) -> bool:
        keys = self._loaded.folder / (self._loaded.run.security.keys or self._out / KEYS)
        return (
            path.name.startswith(".")
            or path.name == "__pycache__"
            or path.suffix in (".key_secret", ".env")
            or path.resolve() in (self._out, self._loaded.path.resolve(), keys.resolve(), *self._secrets)
        )

    def _read(self, name: str) -> File:
        path = self._loaded.folder / name
        if name in (RUN_FILE, ENV_FILE) or (name.startswith(f"{KEYS}/") and path.suffix in (".key", ".key_secret")):
            raise InputError(f"{name} is a name that the machine's folder needs for itself. Rename the file")
        if not path.is_file():
            raise InputError(f"there is no file {path}; paths are relative to the run file")
        status = path.stat()
        self._bytes += status.st_size
        if self._bytes > MOST_BYTES:
            raise InputError(
                f"with {name}, the sensors' files pass {MOST_BYTES >> 20} MiB in all. "
                "Copy large files yourself, and give the absolute paths that they have on the agent's machine"
            )
        mode = 0o755 if status.st_mode & 0o100 else 0o644
        return File(path.read_bytes(), 0o600 if path.resolve() in self._secrets else mode)
