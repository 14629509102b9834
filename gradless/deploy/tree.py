"""Generated files, and how they are written without harm to anything else in their folder."""

import contextlib
import hashlib
import json
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import yaml

from gradless_schemas.errors import InputError
from gradless_schemas.folders import StorageError, replace_file

MANIFEST = "deployed.json"
_VERSION = 1


class File(NamedTuple):
    data: bytes
    mode: int = 0o644


Tree = dict[str, File]  # by relative path


def text(content: str, mode: int = 0o644) -> File:
    return File(content.encode(), mode)


def yaml_file(comment: str, *documents: Any, mode: int = 0o644) -> File:
    unshared = json.loads(json.dumps(documents))  # or repeated values would be written as anchors
    return text(f"# {comment}\n{yaml.safe_dump_all(unshared, sort_keys=False, width=120)}", mode)


def under(folder: str, tree: Tree) -> Tree:
    return {f"{folder}/{path}": file for path, file in tree.items()}


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def fingerprint(tree: Tree) -> str:
    return _digest(repr([(path, file.mode, _digest(file.data)) for path, file in sorted(tree.items())]).encode())[:16]


class Output:
    """A folder whose manifest tells the files that were generated from those that somebody made or edited."""

    def __init__(self, folder: Path, name: str) -> None:
        """`name` is for a new folder. An old one keeps its own, because the machines' state is stored under it."""
        self.folder, self.name = folder, name
        self.written: dict[str, str] = {}
        for place in (folder, *folder.parents):
            if place.exists() and not place.is_dir():
                raise InputError(f"{place} is a file. Give --out a folder")
        self.is_new = not folder.exists()
        if (folder / MANIFEST).exists():
            self._read_manifest(folder / MANIFEST)

    def _read_manifest(self, path: Path) -> None:
        try:
            manifest = json.loads(path.read_bytes())
            self.name, self.written = manifest["name"], dict(manifest["files"])
            paths = map(PurePosixPath, [self.name, *self.written])
            usable = manifest["version"] == _VERSION and not any(p.is_absolute() or ".." in p.parts for p in paths)
        except (OSError, ValueError, KeyError, TypeError):
            usable = False
        if not usable:
            raise InputError(f"{path} is damaged, or from a later gradless. Restore it, or choose another folder")

    def _is_ours(self, path: str, new: File | None = None) -> bool:
        if not (self.folder / path).is_file():
            return False
        found = (self.folder / path).read_bytes()
        return _digest(found) == self.written.get(path) or (new is not None and found == new.data)

    def check(self, tree: Tree) -> None:
        for path in [*tree, *self.written]:
            if (self.folder / path).exists() and not self._is_ours(path, tree.get(path)):
                raise InputError(
                    f"{self.folder / path} was edited, or is not from `gradless deploy`, and would be lost. "
                    "Move it away, or choose another folder. Changes belong in the run file that you deploy"
                )

    def write(self, tree: Tree) -> list[str]:
        """Gives the paths that are no longer needed, which it removes: a secret must not stay where it was."""
        self.check(tree)
        stale = [path for path in self.written if path not in tree]
        try:
            for path in stale:
                self._remove(path)
            for path, file in tree.items():
                (self.folder / path).parent.mkdir(parents=True, exist_ok=True)
                replace_file(self.folder / path, file.data, file.mode)
        except OSError as error:
            raise StorageError(Path(error.filename or self.folder), error) from error
        files = {path: _digest(file.data) for path, file in tree.items()}
        manifest = json.dumps({"version": _VERSION, "name": self.name, "files": files}, indent=1)
        replace_file(self.folder / MANIFEST, manifest.encode(), 0o600)  # a digest could give a short password away
        return stale

    def _remove(self, path: str) -> None:
        (self.folder / path).unlink(missing_ok=True)
        with contextlib.suppress(OSError):  # a folder that is not empty
            for parent in list(PurePosixPath(path).parents)[:-1]:
                (self.folder / parent).rmdir()
