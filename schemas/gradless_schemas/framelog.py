"""An append-only file of frames: length, CRC-32, payload. Journals and the history are kept in it."""

import contextlib
import os
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from gradless_schemas.errors import InputError
from gradless_schemas.folders import StorageError, open_binary, sync_folder

_HEAD = struct.Struct("<II")
_SEARCH_BYTES = 2**16


def frame(payload: bytes) -> bytes:
    return _HEAD.pack(len(payload), zlib.crc32(payload)) + payload


def _read_frame(file: BinaryIO, left: int) -> bytes | None:
    head = file.read(_HEAD.size)
    if len(head) < _HEAD.size:
        return None
    length, checksum = _HEAD.unpack(head)
    if not 0 < length <= left - _HEAD.size:
        return None
    payload = file.read(length)
    return payload if zlib.crc32(payload) == checksum else None


def _frames_go_on(file: BinaryIO, bad: int, size: int) -> bool:
    """Whether a sound frame follows the bad one: where its length says, or soon after if the length is damaged."""
    said = file.tell()
    for start in (said, *range(bad + 1, min(bad + _SEARCH_BYTES, size))):
        file.seek(start)
        if _read_frame(file, size - start if start == said else min(size - start, _SEARCH_BYTES)) is not None:
            return True
    return False


def read_frames(path: Path, offset: int = 0) -> Iterator[tuple[bytes, int]]:
    """Each payload from `offset` on, with the offset of its end. It stops quietly at a torn tail."""
    with path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        file.seek(offset)
        while (payload := _read_frame(file, size - offset)) is not None:
            offset += _HEAD.size + len(payload)
            yield payload, offset
        if _frames_go_on(file, offset, size):
            raise InputError(
                f"{path} is damaged at byte {offset}, and not just at its end. "
                "It was left as it is: restore it from a copy, or start again in a new folder"
            )


class FrameWriter:
    """Appends after the first `length` bytes. A torn tail beyond them is moved to a file ending in .torn."""

    def __init__(self, path: Path, length: int) -> None:
        self.path = path
        self.length = length
        self._pending: list[bytes] = []
        try:
            self._descriptor = open_binary(path, os.O_RDWR | os.O_CREAT | os.O_APPEND)
            if os.fstat(self._descriptor).st_size > length:
                with path.open("rb") as file, path.with_suffix(".torn").open("ab") as aside:
                    file.seek(length)
                    aside.write(file.read())
                os.ftruncate(self._descriptor, length)
            os.fsync(self._descriptor)
            sync_folder(path.parent)
        except OSError as error:
            raise StorageError(path, error) from error
        self._synced = length

    def append(self, payload: bytes) -> None:
        self._pending.append(frame(payload))

    def flush(self) -> None:
        """Hand what was appended to the kernel, where it survives the death of this process."""
        if not self._pending:
            return
        data = b"".join(self._pending)
        try:
            written = os.write(self._descriptor, data)
            while written < len(data):
                written += os.write(self._descriptor, data[written:])
        except OSError as error:
            with contextlib.suppress(OSError):
                os.ftruncate(self._descriptor, self.length)
            raise StorageError(self.path, error) from error
        self._pending.clear()
        self.length += written

    def sync(self) -> None:
        """Put what was appended on the disk, where it survives a power cut."""
        self.flush()
        if self._synced < self.length:
            try:
                os.fsync(self._descriptor)
            except OSError as error:
                raise StorageError(self.path, error) from error
            self._synced = self.length

    def close(self) -> None:
        os.close(self._descriptor)
