"""A selection of a run's probes, whose size is bounded however long the run is."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gradless_schemas.meter import Meter
from gradless_schemas.packing import Array, to_array
from gradless_schemas.records import ABORTED, FAILED, GOOD, Report

Mask = NDArray[np.bool_]

_FIRST = 8
_LATEST = 128
_EVEN = 256
_INCIDENTS = 64
_OPENING = 12  # readings that show the cost's range before the search closes in
_LARGEST = 1e100  # so that squares stay finite
_WILD_RATIO = 100.0
_PENALTY_RATIO = 3.0


class Probes(NamedTuple):
    """A row for each probe, oldest first. NaN stands where an agent has no good reading."""

    numbers: Array  # its place in the run, from 1
    points: Array
    values: Array  # a column for each agent, with the user's sign
    outputs: Array  # a column for each output of each agent
    statuses: Array  # the worst of any agent
    past_limit: Mask


class _Row(NamedTuple):
    point: Array
    values: Array
    outputs: Array
    status: int
    past_limit: np.bool_


class ProbeSample:
    """It keeps the first probes, the latest, an even spread, and those that went wrong. Its counts cover them all.

    It is for methods under which all agents measure the same points.
    """

    def __init__(self, meters: Sequence[Meter]) -> None:
        outputs = [output for meter in meters for output in meter.outputs]
        self.lower = np.array([-np.inf if output.lower is None else output.lower for output in outputs])
        self.upper = np.array([np.inf if output.upper is None else output.upper for output in outputs])
        self.count = self.failed = self.aborted = 0
        self.breaches = np.zeros(len(outputs), dtype=np.int64)  # by output: readings past its limit
        self._columns = np.cumsum([0, *(len(meter.outputs) for meter in meters)]).tolist()
        self._rows: dict[int, _Row] = {}

    def add(self, reports: Sequence[Report]) -> None:
        """A round that was cut short has fewer readings from some agents."""
        count, width = max(len(report.values) for report in reports) // 8, len(reports[0].estimate) // 8
        values, outputs = np.full((count, len(reports)), np.nan), np.full((count, len(self.lower)), np.nan)
        points, statuses = np.zeros((count, width)), np.full(count, -1)
        for agent, report in enumerate(reports):
            taken = len(report.values) // 8
            own = np.frombuffer(report.statuses or bytes(taken), np.uint8)
            worse, good = np.flatnonzero(own > statuses[:taken]), np.flatnonzero(own == GOOD)
            points[worse], statuses[worse] = to_array(report.points).reshape(taken, width)[worse], own[worse]
            values[good, agent] = to_array(report.values)[good]
            first, end = self._columns[agent : agent + 2]
            if report.outputs and len(report.outputs) == 8 * taken * (end - first):
                outputs[good, first:end] = to_array(report.outputs).reshape(taken, -1)[good]
        past = (outputs < self.lower) | (outputs > self.upper)
        self.breaches += past.sum(axis=0)
        self.failed += int((statuses == FAILED).sum())
        self.aborted += int((statuses == ABORTED).sum())
        for row in map(_Row, points, values, outputs, statuses.tolist(), map(np.any, past)):
            self._rows[self.count] = row
            self.count += 1
        if len(self._rows) > 2 * (_FIRST + _LATEST + _EVEN + _INCIDENTS):
            self._thin()

    def _thin(self) -> None:
        rows, stride = self._rows, 1 << (max(self.count - 1, 0) // _EVEN).bit_length()
        incidents = [number for number, row in rows.items() if row.status != GOOD or row.past_limit]
        kept = set(sorted(incidents, key=lambda number: (rows[number].status, number))[-_INCIDENTS:])
        self._rows = {
            number: row
            for number, row in rows.items()
            if not _FIRST <= number < self.count - _LATEST or number % stride == 0 or number in kept
        }

    def probes(self) -> Probes | None:
        self._thin()
        if not self._rows:
            return None
        return Probes(np.array(list(self._rows)) + 1.0, *map(np.array, zip(*self._rows.values(), strict=True)))


def find_wild(readings: Array) -> Mask:
    """Which of one meter's readings, oldest first, are overloads or penalties that would dwarf all the others."""
    wild: Mask = np.abs(readings) > _LARGEST
    usable = readings[np.abs(readings) <= _LARGEST]
    # A penalty counts once, however many probes met it.
    distinct, firsts, repeats = np.unique(usable, return_index=True, return_counts=True)
    if len(distinct) < 5:
        return wild
    middle = np.median(distinct)
    distances = np.abs(distinct - middle)
    usual = max(np.quantile(distances, 0.75, method="lower"), np.median(distances[np.argsort(firsts)[:_OPENING]]))
    wild |= np.abs(readings - middle) > _WILD_RATIO * usual
    others = max(distances[repeats == 1].max(initial=usual), abs(usable[0] - middle))
    return wild | np.isin(readings, distinct[(repeats > 1) & (distances > _PENALTY_RATIO * others)])


def without_wild(table: Array) -> Array:
    """The table of readings, with NaN for those that are wild in their column."""
    tame = table.copy()
    for column in tame.T:
        column[find_wild(column)] = np.nan
    return tame
