"""Folders that a run writes to: one owner at a time, and no half-written file."""

import errno
import os
import time
from collections.abc import Callable
from pathlib import Path
from urllib.parse import quote

from gradless_schemas.errors import InputError, RunError

_REPLACE_SECONDS = 5.0


class StorageError(RunError):
    """A file could not be written. What was stored before is whole."""

    def __init__(self, path: Path, error: OSError) -> None:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        cause = "the disk is full. Free some space" if full else f"{error.strerror}. Mend that"
        super().__init__(f"cannot write {path}: {cause}, then give the same command to go on")


def safe_name(name: str) -> str:
    """An agent's name as one path component. Different names stay different."""
    return quote(name, safe="").replace(".", "%2E") if name.startswith(".") else quote(name, safe="")


def open_binary(path: Path, flags: int, mode: int = 0o644) -> int:
    """As os.open, which on Windows would otherwise turn each \\n into \\r\\n."""
    return os.open(path, flags | getattr(os, "O_BINARY", 0), mode)


def sync_folder(folder: Path) -> None:
    """Where the system allows it. Windows opens no folder, and some network file systems sync none."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
    except PermissionError:
        return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno != errno.EINVAL:
            raise
    finally:
        os.close(descriptor)


def replace_file(path: Path, data: bytes, mode: int = 0o644) -> None:
    """After a crash or a power cut, `path` holds either the old bytes or the new."""
    draft = path.with_name(path.name + ".new")
    try:
        draft.unlink(missing_ok=True)
        with os.fdopen(open_binary(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        _replace_once_closed(draft, path)
        sync_folder(path.parent)
    except OSError as error:
        if draft.exists():
            draft.unlink()
        raise StorageError(path, error) from error


def _replace_once_closed(draft: Path, path: Path) -> None:
    """Windows replaces no file that is open, as it briefly is for a reader or a virus scanner."""
    give_up = time.monotonic() + _REPLACE_SECONDS
    while True:
        try:
            draft.replace(path)
            return
        except PermissionError:
            if time.monotonic() >= give_up:
                raise
            time.sleep(0.05)


class FolderLock:
    """Makes the folder, and holds it until `release` or the end of the process."""

    def __init__(self, folder: Path, patience: float = 0.0) -> None:
        give_up = time.monotonic() + patience
        try:
            folder.mkdir(parents=True, exist_ok=True)
            while not (unlock := _try_lock(folder / "lock")):
                if time.monotonic() >= give_up:
                    raise InputError(
                        f"{folder} is in use by another gradless process. Stop it, or choose another folder"
                    )
                time.sleep(0.05)
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise StorageError(folder, error) from error
            raise InputError(f"cannot use {folder} as a folder to write in: {error.strerror}") from error
        self._unlock = unlock

    def release(self) -> None:
        self._unlock()


def is_locked(folder: Path) -> bool:
    """Whether a process holds the folder now. False too where this user may not find out."""
    try:
        if unlock := _try_lock(folder / "lock"):
            unlock()
    except OSError:
        return False
    return unlock is None


def _try_lock(path: Path) -> Callable[[], None] | None:
    """What releases the lock, or None if another holds it. It is flock wherever that exists, as in every release."""
    try:
        from fcntl import LOCK_EX, LOCK_NB, flock
    except ImportError:
        return _try_sqlite_lock(path)
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o644)
    try:
        flock(descriptor, LOCK_EX | LOCK_NB)
    except OSError as error:
        os.close(descriptor)
        if isinstance(error, BlockingIOError):
            return None
        raise
    return lambda: os.close(descriptor)


def _try_sqlite_lock(path: Path) -> Callable[[], None] | None:
    """SQLite takes the system's own lock on every platform, so it too ends with the process. The file stays empty."""
    import sqlite3

    try:
        connection = sqlite3.connect(path, timeout=0, isolation_level=None, check_same_thread=False)
        try:
            connection.execute("PRAGMA journal_mode = MEMORY")
            connection.execute("BEGIN EXCLUSIVE")
        except sqlite3.Error:
            connection.close()
            raise
    except sqlite3.Error as error:
        if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            return None
        raise OSError(errno.EIO, str(error)) from error
    return connection.close
