"""What the plots show: a sample of the rounds, whose size is bounded however long or wide the run is."""

import base64
import math
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gradless_coordinator.record.reader import HISTORY, decode_round
from gradless_schemas.framelog import read_frames
from gradless_schemas.packing import to_array, to_bytes
from gradless_schemas.records import GOOD, Report, RoundRecord

PLOTTED_AGENTS = 10
PLOTTED_VARIABLES = 12
_EVEN_SAMPLES = 512
_LEADING_BITS = 4  # eight samples for each doubling, so that a logarithmic axis still shows the beginning


class Series:
    """A sample is a row of float64, which static/plots.js reads.

    It holds the rounds done, Unix time, the sum of the readings, the estimated cost, and the widest gap in any
    variable; then for each plotted variable the agents' mean, least and greatest answer, and the answer of each
    plotted agent. NaN stands for a value that is missing.
    """

    def __init__(self) -> None:
        self.latest: RoundRecord | None = None
        self._rows: dict[int, bytes] = {}
        self._stride = 1
        self._read = self._offset = 0
        self._edition = secrets.token_hex(4)

    def add(self, record: RoundRecord) -> None:
        self.latest = record
        if self._wants(record.round):
            self._rows[record.round] = _row(record)

    def follow(self, folder: Path) -> Iterator[None]:
        """Add the rounds stored since the last call. It yields after each, so that the caller can do other work."""
        if not (folder / HISTORY).exists():
            return
        payload = None
        for payload, end in read_frames(folder / HISTORY, self._offset):
            self._read, self._offset = self._read + 1, end
            if self._wants(self._read - 1):
                self.add(decode_round(payload))
            yield
        if payload and self.rounds < self._read:
            self.add(decode_round(payload))

    @property
    def rounds(self) -> int:
        return self.latest.round + 1 if self.latest else 0

    def _wants(self, round: int) -> bool:
        while round >= self._stride * _EVEN_SAMPLES:
            self._stride *= 2
            self._rows = {old: row for old, row in self._rows.items() if self._is_sampled(old)}
            self._edition = secrets.token_hex(4)
        return self._is_sampled(round)

    def _is_sampled(self, round: int) -> bool:
        return round % self._stride == 0 or round.bit_length() - (round & -round).bit_length() < _LEADING_BITS

    def encode(self, edition: str = "", known_rounds: int = 0) -> dict[str, Any]:
        """For a page that holds the samples of this edition up to `known_rounds`, only those that it lacks."""
        first = known_rounds if edition == self._edition else 0
        rows = [self._rows[round] for round in sorted(self._rows) if round >= first]
        latest = self.latest
        return {
            "edition": self._edition,
            "stride": self._stride,
            "rows": base64.b64encode(b"".join(rows)).decode(),
            "latest": base64.b64encode(_row(latest) if latest and latest.round not in self._rows else b"").decode(),
        }


def _row(record: RoundRecord) -> bytes:
    reports = record.reports
    estimates = to_array(b"".join([report.estimate for report in reports])).reshape(len(reports), -1)
    plotted, cost = estimates[:, :PLOTTED_VARIABLES], reports[0].cost
    with np.errstate(over="ignore", invalid="ignore"):  # a run may diverge, and the plots leave out what is not finite
        low, high = estimates.min(axis=0), estimates.max(axis=0)
        readings = sum(_mean(report) for report in reports)
        totals = [record.round + 1, record.time, readings, math.nan if cost is None else cost, (high - low).max()]
        low, high = low[:PLOTTED_VARIABLES], high[:PLOTTED_VARIABLES]
        columns = np.vstack([plotted.mean(axis=0).clip(low, high), low, high, plotted[:PLOTTED_AGENTS]])
    return to_bytes(np.array(totals)) + to_bytes(columns.T)


def _mean(report: Report) -> float:
    readings: list[float] = to_array(report.values).tolist()
    if report.statuses:
        readings = [value for value, status in zip(readings, report.statuses, strict=True) if status == GOOD]
    return sum(readings) / len(readings) if readings else math.nan
