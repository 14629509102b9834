"""An agent's journal and checkpoint on disk."""

import itertools
import os
import shutil
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Protocol

import msgpack
from pydantic import TypeAdapter

from gradless_schemas.errors import InputError
from gradless_schemas.folders import StorageError, replace_file, sync_folder
from gradless_schemas.framelog import FrameWriter, frame, read_frames
from gradless_schemas.journal import JOURNAL_FORMAT, Checkpoint, Entry, Opening, TaggedEntry
from gradless_schemas.packing import pack, pack_fields

JOURNAL = "journal.bin"
CHECKPOINT = "checkpoint.bin"


class DamagedJournalError(InputError):
    pass


class Store(Protocol):
    """What the agent's logic needs of a journal."""

    def load(self, *, whole: bool = False) -> tuple[Opening | None, Checkpoint | None, Iterator[Entry]]:
        """The first entry, the checkpoint, and the entries after them. Exhaust these before appending.

        With `whole` the checkpoint is passed over.
        """

    def begin(self, opening: Opening) -> None:
        """Start afresh, durably."""

    def append(self, body: bytes) -> None: ...

    def flush(self) -> None: ...

    def sync(self) -> None: ...

    def save_checkpoint(self, checkpoint: Checkpoint) -> None: ...


@cache
def _entries() -> TypeAdapter[Entry]:
    return TypeAdapter(TaggedEntry)


def decode_entry(body: bytes) -> Entry:
    return _entries().validate_python(msgpack.unpackb(body))


def read_journal(folder: Path) -> Iterator[Entry]:
    """Every whole entry. It is safe while the agent runs."""
    return (decode_entry(body) for body, _ in read_frames(folder / JOURNAL))


class Journal:
    """Nothing on disk changes until the first append, so a journal that is refused stays as it was."""

    def __init__(self, folder: Path) -> None:
        self._path, self._checkpoint_path = folder / JOURNAL, folder / CHECKPOINT
        self._writer: FrameWriter | None = None
        self._length = 0
        self._upgraded_opening: bytes | None = None

    def load(self, *, whole: bool = False) -> tuple[Opening | None, Checkpoint | None, Iterator[Entry]]:
        if not self._path.exists() or not self._path.stat().st_size:
            return None, None, iter(())
        body, self._length = next(self._frames(0), (b"\x80", 0))
        plain = msgpack.unpackb(body)
        if not isinstance(plain, dict) or plain.get("kind") != "opening":
            raise DamagedJournalError(f"{self._path} is damaged, or is not a gradless journal")
        if plain["format"] not in range(1, JOURNAL_FORMAT + 1):
            raise InputError(
                f"{self._path} has format {plain['format']}, and this gradless reads format {JOURNAL_FORMAT}. "
                "Upgrade gradless"
            )
        opening = Opening.model_validate(plain)
        if opening.format < JOURNAL_FORMAT:
            self._upgraded_opening = frame(pack_fields(plain | {"format": JOURNAL_FORMAT}))
        checkpoint = None if whole else self._load_checkpoint(opening)
        if checkpoint:
            self._length = checkpoint.offset
        return opening, checkpoint, self._replay()

    def _load_checkpoint(self, opening: Opening) -> Checkpoint | None:
        """A checkpoint only saves time. Without a sound one, the whole journal is replayed."""
        try:
            checkpoint = Checkpoint.model_validate(msgpack.unpackb(next(read_frames(self._checkpoint_path))[0]))
        except (OSError, StopIteration, ValueError):
            return None
        fits = checkpoint.format <= JOURNAL_FORMAT and checkpoint.run == opening.run
        return checkpoint if fits and checkpoint.offset <= self._path.stat().st_size else None

    def _frames(self, offset: int) -> Iterator[tuple[bytes, int]]:
        try:
            yield from read_frames(self._path, offset)
        except InputError as error:
            raise DamagedJournalError(str(error).partition(". It was left")[0]) from error

    def _replay(self) -> Iterator[Entry]:
        for body, self._length in self._frames(self._length):  # noqa: B020
            yield decode_entry(body)

    def begin(self, opening: Opening) -> None:
        self.close()
        self._checkpoint_path.unlink(missing_ok=True)
        first = frame(pack(opening))
        replace_file(self._path, first)
        self._length, self._upgraded_opening = len(first), None

    def set_aside(self) -> Path:
        """Make room for a new journal. Returns where this one is kept."""
        names = (self._path.with_name(f"journal-{number}.damaged") for number in itertools.count(1))
        self._length, self._upgraded_opening = 0, None
        return self._path.rename(next(name for name in names if not name.exists()))

    def _upgrade(self, opening: bytes) -> None:
        """Only the format's number changes, so that an older gradless refuses the entries to come in plain words."""
        draft = self._path.with_name(JOURNAL + ".new")
        try:
            shutil.copy(self._path, draft)
            with draft.open("r+b") as file:
                file.write(opening)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self._path)
            sync_folder(self._path.parent)
        except OSError as error:
            draft.unlink(missing_ok=True)
            raise StorageError(self._path, error) from error
        self.close()
        self._upgraded_opening = None

    def _open(self) -> FrameWriter:
        if self._writer is None:
            self._writer = FrameWriter(self._path, self._length)
        return self._writer

    def append(self, body: bytes) -> None:
        if self._upgraded_opening:
            self._upgrade(self._upgraded_opening)
        (self._writer or self._open()).append(body)

    def flush(self) -> None:
        if self._writer:
            self._writer.flush()

    def sync(self) -> None:
        if self._length:
            self._open().sync()

    def save_checkpoint(self, checkpoint: Checkpoint) -> None:
        self.sync()
        checkpoint.offset = self._open().length
        replace_file(self._checkpoint_path, frame(pack(checkpoint)))

    def close(self) -> None:
        if self._writer:
            self._writer.close()
            self._writer = None
