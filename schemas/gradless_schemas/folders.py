"""Folders that a run writes to: one owner at a time, and no half-written file."""

import errno
import fcntl
import os
import time
from pathlib import Path
from urllib.parse import quote

from gradless_schemas.errors import InputError, RunError


class StorageError(RunError):
    """A file could not be written. What was stored before is whole."""

    def __init__(self, path: Path, error: OSError) -> None:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        cause = "the disk is full. Free some space" if full else f"{error.strerror}. Mend that"
        super().__init__(f"cannot write {path}: {cause}, then give the same command to go on")


def safe_name(name: str) -> str:
    """An agent's name as one path component. Different names stay different."""
    return quote(name, safe="").replace(".", "%2E") if name.startswith(".") else quote(name, safe="")


def sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def replace_file(path: Path, data: bytes, mode: int = 0o644) -> None:
    """After a crash or a power cut, `path` holds either the old bytes or the new."""
    draft = path.with_name(path.name + ".new")
    try:
        draft.unlink(missing_ok=True)
        with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
        sync_folder(path.parent)
    except OSError as error:
        if draft.exists():
            draft.unlink()
        raise StorageError(path, error) from error


class FolderLock:
    """Makes the folder, and holds it until `release` or the end of the process."""

    def __init__(self, folder: Path, patience: float = 0.0) -> None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._descriptor = os.open(folder / "lock", os.O_RDWR | os.O_CREAT, 0o644)
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise StorageError(folder, error) from error
            raise InputError(f"cannot use {folder} as a folder to write in: {error.strerror}") from error
        give_up = time.monotonic() + patience
        while not self._acquire():
            if time.monotonic() >= give_up:
                os.close(self._descriptor)
                raise InputError(f"{folder} is in use by another gradless process. Stop it, or choose another folder")
            time.sleep(0.05)

    def _acquire(self) -> bool:
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        return True

    def release(self) -> None:
        os.close(self._descriptor)
