"""A run's history as CSV, written a round at a time."""

import contextlib
import csv
import errno
import re
import secrets
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime
from itertools import chain
from pathlib import Path

from gradless_coordinator.record.reader import checked_rounds, read_events, read_header, reading
from gradless_method.telemetry import measurements_of
from gradless_schemas.errors import InputError
from gradless_schemas.folders import StorageError
from gradless_schemas.packing import to_array
from gradless_schemas.records import GOOD, STATUS_NAMES, RoundRecord, RunHeader

_COLUMNS = {
    "measurements.csv": ["round", "time", "agent", "measurement", "value"],
    "iterates.csv": ["round", "time", "agent", "estimated_cost", "measuring_seconds"],
    "events.csv": ["round", "time", "agent", "level", "kind", "text"],
}
_ENCODING = "utf-8-sig"  # without the mark, Excel garbles every letter outside ASCII
# Where a cell may begin: some spreadsheets split at semicolons or tabs, and then take no notice of our quotes.
_FORMULA = re.compile(r"""(^|[;\t\r\n])(?=[ "]*[=+\-@＝＋－＠])|^(?=[\t\r\n'])""")

WriteRow = Callable[[Iterable[object]], object]


def as_text(text: str) -> str:
    """An apostrophe goes before whatever a spreadsheet would run as a formula."""
    return _FORMULA.sub(r"\1'", text)


def export_run(folder: Path, out: Path) -> list[Path]:
    """An earlier export is replaced only once the new one is whole."""
    header = read_header(folder)
    paths = [out / name for name in _COLUMNS]
    drafts = [path.with_name(f"{path.name}.{secrets.token_hex(4)}.new") for path in paths]
    try:
        for path in paths:
            _refuse_to_overwrite(path)
        out.mkdir(parents=True, exist_ok=True)
        with _table(drafts[0]) as measurements, _table(drafts[1]) as iterates, _table(drafts[2]) as events:
            _write_rounds(header, checked_rounds(folder, header), measurements, iterates)
            _write_events(folder, events)
        for draft, path in zip(drafts, paths, strict=True):
            draft.replace(path)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise StorageError(out, error) from error
        raise InputError(f"cannot write in {out}: {error.strerror}. Choose another folder with --out") from error
    finally:
        for draft in drafts:
            with contextlib.suppress(OSError):
                draft.unlink()
    return paths


def _refuse_to_overwrite(path: Path) -> None:
    if path.exists():
        ours = ",".join(_COLUMNS[path.name]).encode(_ENCODING)
        with path.open("rb") as file:
            if file.read(len(ours)) != ours:
                raise InputError(f"{path} exists, and is not an export. Move it, or choose another folder with --out")


@contextlib.contextmanager
def _table(path: Path) -> Iterator[WriteRow]:
    with path.open("x", encoding=_ENCODING, newline="") as file:
        yield csv.writer(file).writerow


def _write_rounds(header: RunHeader, rounds: Iterator[RoundRecord], measurements: WriteRow, iterates: WriteRow) -> None:
    def columns(*prefixes: str) -> list[str]:
        return [as_text(f"{prefix}.{variable}") for prefix in prefixes for variable in header.variables]

    first = _through_first_whole_round(rounds)
    gradients = any(report.gradients for record in first for report in record.reports)
    meters = header.all_meters()
    outputs = list(dict.fromkeys(output.name for meter in meters for output in meter.outputs))
    measurements(
        _COLUMNS["measurements.csv"]
        + (columns("x", "gradient") if gradients else columns("x"))
        + ["status", *(as_text(f"output.{name}") for name in outputs)]
    )
    iterates(_COLUMNS["iterates.csv"] + columns("estimate", "iterate"))
    names, width = [as_text(name) for name in header.agents], len(header.variables)
    taken = [0] * len(names)
    for record in chain(first, rounds):
        time = _timestamp(record.time)
        for agent, report in enumerate(record.reports):
            key = (record.round, time, names[agent])
            iterates([*key, report.cost, report.seconds, *to_array(report.estimate + report.iterate).tolist()])
            meter = meters[agent]
            for measurement in measurements_of(report):
                value = measurement.value if measurement.status == GOOD and meter.has_cost else None
                slopes = [None] * width * gradients if measurement.gradient is None else measurement.gradient.tolist()
                read = [] if measurement.outputs is None else measurement.outputs.tolist()
                by_name = {output.name: number for output, number in zip(meter.outputs, read, strict=False)}
                row = [*key, taken[agent], value, *measurement.point.tolist(), *slopes]
                measurements([*row, STATUS_NAMES[measurement.status], *map(by_name.get, outputs)])
                taken[agent] += 1


def _through_first_whole_round(rounds: Iterator[RoundRecord]) -> list[RoundRecord]:
    """They show whether the run reads gradients, which a closing round alone may not."""
    first = []
    for record in rounds:
        first.append(record)
        if not record.closing:
            break
    return first


def _write_events(folder: Path, write: WriteRow) -> None:
    with reading(folder):
        events = read_events(folder)
    write(_COLUMNS["events.csv"])
    for event in events:
        texts = (event.agent or "", event.level, event.kind, event.text)
        write([event.round, _timestamp(event.time), *map(as_text, texts)])


def _timestamp(unix_time: float) -> str:
    return datetime.fromtimestamp(unix_time, UTC).isoformat(timespec="microseconds")
