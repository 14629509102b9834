"""Reading a run folder. It is safe while the run goes on."""

import contextlib
import json
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import TypeVar

import msgpack
from pydantic import ValidationError

from gradless_schemas.errors import InputError
from gradless_schemas.framelog import read_frames
from gradless_schemas.records import RUN_FORMAT, Document, Event, Progress, Report, RoundRecord, RunHeader, RunResult

HEADER = "run.json"
HISTORY = "history.bin"
EVENTS = "events.jsonl"
RESULT = "result.json"
PROGRESS = "progress.json"
INHERITED = "inherited.bin"

Stored = TypeVar("Stored", bound=Document)


def read_document(path: Path, model: type[Stored]) -> Stored:
    try:
        data = json.loads(path.read_bytes())
        if isinstance(data, dict) and data.get("format", RUN_FORMAT) not in range(1, RUN_FORMAT + 1):
            raise InputError(
                f"{path} has format {data['format']}, and this gradless reads formats up to {RUN_FORMAT}. "
                "Upgrade gradless"
            )
        return model.model_validate(data)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except (json.JSONDecodeError, UnicodeDecodeError, ValidationError) as error:
        raise InputError(f"{path} is damaged, or was not written by gradless") from error


def read_header(folder: Path) -> RunHeader:
    if not (folder / HEADER).is_file():
        raise InputError(f"{folder} holds no run: it has no {HEADER}. Name the folder that --out was given")
    return read_document(folder / HEADER, RunHeader)


def has_begun(folder: Path) -> bool:
    """Until a round is released the folder holds nothing of worth, and may be used for a changed run file."""
    if not (folder / HEADER).is_file():
        return False
    read_header(folder)
    if (folder / HISTORY).is_file() and (folder / HISTORY).stat().st_size > 0:
        return True
    return (folder / PROGRESS).exists() and read_document(folder / PROGRESS, Progress).started


def read_result(folder: Path) -> RunResult | None:
    """While a run goes on, or after a crash, this may be some rounds behind the history."""
    return read_document(folder / RESULT, RunResult) if (folder / RESULT).exists() else None


def encode_round(record: RoundRecord) -> bytes:
    """Reports leave out their empty fields, which under the paper's methods are half of the bytes."""
    empty = _empty_fields()
    reports = [
        {key: value for key, value in vars(report).items() if value is not empty[key]} for report in record.reports
    ]
    packed: bytes = msgpack.packb(vars(record) | {"reports": reports}, default=vars)
    return packed


@cache
def _empty_fields() -> dict[str, object]:
    return {name: field.default for name, field in Report.model_fields.items()}


def decode_round(payload: bytes) -> RoundRecord:
    return RoundRecord.model_validate(msgpack.unpackb(payload))


def read_rounds(folder: Path, keep: Callable[[int], bool] | None = None) -> Iterator[RoundRecord]:
    """Every whole round in order, or those whose number `keep` accepts."""
    if (folder / HISTORY).exists():
        for round, (payload, _) in enumerate(read_frames(folder / HISTORY)):
            if keep is None or keep(round):
                yield decode_round(payload)


def read_events(folder: Path) -> list[Event]:
    events = []
    if (folder / EVENTS).exists():
        for line in (folder / EVENTS).read_bytes().splitlines():
            try:
                events.append(Event.model_validate_json(line))
            except ValidationError:
                continue  # torn by a crash
    return events


def checked_rounds(folder: Path, header: RunHeader) -> Iterator[RoundRecord]:
    with reading(folder):
        for record in read_rounds(folder):
            check_fit(folder, header, record)
            yield record


def check_fit(folder: Path, header: RunHeader, record: RoundRecord) -> None:
    if len(record.reports) != len(header.agents) or len(record.reports[0].estimate) != 8 * len(header.variables):
        raise InputError(f"{folder / HISTORY} belongs to another run than its folder does. Restore it from a copy")


@contextlib.contextmanager
def reading(folder: Path, name: str = HISTORY) -> Iterator[None]:
    """Whatever goes wrong in reading the folder's logs becomes an InputError."""
    try:
        yield
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {error.filename or folder}: {error.strerror}") from error
    except ValueError as error:
        raise InputError(f"{folder / name} is damaged, or was not written by gradless") from error
