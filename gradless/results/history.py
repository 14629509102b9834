"""A run's history as NumPy arrays."""

import math
import os
from array import array
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from gradless_coordinator.record.probes import collect, probe_numbers
from gradless_coordinator.record.reader import check_fit, checked_rounds, read_header, reading
from gradless_method.identity import models_readings
from gradless_method.outcome import common_answer
from gradless_method.prior import Probe, make_priors
from gradless_method.problem import Problem
from gradless_method.telemetry import Measurement
from gradless_schemas.errors import InputError
from gradless_schemas.meter import Meter
from gradless_schemas.packing import Array
from gradless_schemas.records import FAILED, GOOD, STATUS_NAMES, Prior, Report

__all__ = [
    "History",
    "HistoryBuilder",
    "check_fit",
    "checked_rounds",
    "priors_of",
    "probes_of",
    "read_history",
    "reading",
]


@dataclass(frozen=True, eq=False)
class History:
    """R rounds of A agents in n variables, with M measurements in all. Costs have the sign that the sensors gave."""

    agents: tuple[str, ...]
    variables: tuple[str, ...]
    time: Array
    """(R,): the Unix time at which each round was recorded."""
    estimates: Array
    """(R, A, n): each agent's answer after each round."""
    iterates: Array
    """(R, A, n): each agent's working point after each round."""
    estimated_cost: Array
    """(R,): the estimated sum of all costs at the answer, or NaN where the method gave none."""
    points: Array
    """(M, n): where each measurement was taken, as really applied."""
    values: Array
    """(M,): the cost that it read. NaN unless its status is "good", and for an agent that has no cost."""
    measured_in: NDArray[np.int64]
    """(M,): its round, from 0."""
    measured_by: NDArray[np.int64]
    """(M,): its agent, as an index into `agents`."""
    outputs: dict[str, Array] = field(default_factory=dict)
    """By name, (M,): what it read of that output, or NaN."""
    statuses: NDArray[np.str_] = field(default_factory=lambda: np.array([], str))
    """(M,): "good", "failed" (the point cannot be measured) or "aborted" (an abort threshold was passed there)."""
    probe: NDArray[np.int64] = field(default_factory=lambda: np.array([], np.int64))
    """(M,): measurements that the agents were asked to take at one point together have the same number."""


class HistoryBuilder:
    """Gathers rounds of reports, in about the memory that their numbers need."""

    def __init__(
        self, agents: Sequence[str], variables: Sequence[str], meters: Sequence[Meter], method_name: str
    ) -> None:
        self._agents, self._variables, self._meters = tuple(agents), tuple(variables), meters
        self._same_points = models_readings(method_name)
        self._time, self._costs, self._counts, self._probes = array("d"), array("d"), array("q"), array("q")
        self._estimates, self._iterates, self._points = bytearray(), bytearray(), bytearray()
        self._values, self._statuses = bytearray(), bytearray()
        self._outputs = [bytearray() for _ in agents]
        self._probe_count = 0

    def add(self, reports: Sequence[Report], time: float) -> None:
        self._time.append(time)
        self._costs.append(math.nan if reports[0].cost is None else reports[0].cost)
        for report, meter, outputs in zip(reports, self._meters, self._outputs, strict=True):
            count = len(report.values) // 8
            self._counts.append(count)
            self._estimates += report.estimate
            self._iterates += report.iterate
            self._points += report.points
            self._values += report.values
            self._statuses += report.statuses or bytes(count)
            if meter.outputs:
                outputs.extend(report.outputs or bytes(8 * count * len(meter.outputs)))
        if self._same_points:
            statuses = [report.statuses or bytes(len(report.values) // 8) for report in reports]
            numbers = [self._probe_count + number for own in probe_numbers(statuses, True) for number in own]
            self._probes.extend(numbers)
            self._probe_count = max(numbers, default=self._probe_count - 1) + 1

    def build(self) -> History:
        agents, width = len(self._agents), len(self._variables)
        counts = np.array(self._counts, np.int64)
        measured_in, measured_by = np.divmod(np.repeat(np.arange(len(counts)), counts), agents)
        statuses, values = np.frombuffer(bytes(self._statuses), np.uint8), _floats(self._values)
        has_cost = np.array([meter.has_cost for meter in self._meters])
        values[(statuses != GOOD) | ~has_cost[measured_by]] = np.nan
        return History(
            agents=self._agents,
            variables=self._variables,
            time=np.array(self._time),
            estimates=_floats(self._estimates).reshape(-1, agents, width),
            iterates=_floats(self._iterates).reshape(-1, agents, width),
            estimated_cost=np.array(self._costs),
            points=_floats(self._points).reshape(-1, width),
            values=values,
            measured_in=measured_in,
            measured_by=measured_by,
            outputs=self._outputs_by_name(measured_by, statuses == GOOD),
            statuses=np.array(STATUS_NAMES)[statuses],
            probe=np.array(self._probes, np.int64) if self._same_points else np.arange(len(values)),
        )

    def _outputs_by_name(self, measured_by: NDArray[np.int64], good: NDArray[np.bool_]) -> dict[str, Array]:
        names = dict.fromkeys(output.name for meter in self._meters for output in meter.outputs)
        outputs = {name: np.full(len(good), np.nan) for name in names}
        for agent, meter in enumerate(self._meters):
            if meter.outputs:
                own, rows = measured_by == agent, _floats(self._outputs[agent]).reshape(-1, len(meter.outputs))
                for output, column in zip(meter.outputs, rows.T, strict=True):
                    outputs[output.name][own] = np.where(good[own], column, np.nan)
        return outputs


def _floats(data: bytearray) -> Array:
    """A copy, since a buffer with a view on it cannot grow."""
    return np.frombuffer(data, "<f8").copy()


def read_history(folder: str | os.PathLike[str]) -> History:
    """Every whole round in a run's folder. The run may be unfinished, or still going on.

    Raises ValueError if the folder holds no run, or a damaged one.
    """
    header = read_header(Path(folder))
    builder = HistoryBuilder(header.agents, header.variables, header.all_meters(), header.method_name)
    for record in checked_rounds(Path(folder), header):
        builder.add(record.reports, record.time)
    return builder.build()


def priors_of(history: History, problem: Problem) -> list[Prior]:
    """What each agent of `problem` begins from: the history's readings, and its last estimates and iterates."""
    columns, agents = _match_variables(history, problem), _match_agents(history, problem)
    estimates = iterates = np.tile(problem.start, (len(agents), 1))
    if len(history.estimates):
        last = history.estimates[-1][:, columns], history.iterates[-1][:, columns]
        answer = common_answer(last[0])
        estimates, iterates = (np.array([answer if old is None else rows[old] for old in agents]) for rows in last)
    probes = probes_of(history, problem) if models_readings(problem.settings.name) else []
    return make_priors(problem, probes, estimates, iterates)


def probes_of(history: History, problem: Problem) -> list[Probe]:
    """The history's readings, as those of an earlier run of `problem`."""
    points, count = history.points[:, _match_variables(history, problem)], len(history.values)
    new_agent = {old: new for new, old in enumerate(_match_agents(history, problem))}
    numbers = history.probe if len(history.probe) == count else _numbers_by_point(history)
    order = np.argsort(numbers, kind="stable")

    def probe(rows: NDArray[np.int64]) -> Probe:
        readings: list[Measurement | None] = [None] * len(problem.meters)
        for row in rows.tolist():
            if (agent := new_agent.get(int(history.measured_by[row]))) is not None:
                readings[agent] = _measurement(history, row, points[row], problem.meters[agent])
        return Probe(1, readings)

    if not np.isfinite(points).all():
        raise InputError("prior has a point that is not finite")
    probes = map(probe, np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1))
    return collect(each for each in probes if any(each.readings))


def _measurement(history: History, row: int, point: Array, meter: Meter) -> Measurement | None:
    value = float(history.values[row]) if meter.has_cost else 0.0
    if len(history.statuses):
        status = STATUS_NAMES.index(history.statuses[row])
    else:
        status = GOOD if math.isfinite(value) else FAILED
    if status != GOOD:
        return Measurement(point, math.nan, status=status)
    outputs = [history.outputs[each.name][row] if each.name in history.outputs else np.nan for each in meter.outputs]
    return Measurement(point, value, outputs=np.array(outputs) if outputs else None) if math.isfinite(value) else None


def _numbers_by_point(history: History) -> NDArray[np.int64]:
    """For a History made without `probe`: each agent's first reading of a point go together, then the second."""
    repeats: dict[tuple[int, bytes], int] = {}
    numbers: dict[tuple[bytes, int], int] = {}
    rows = []
    for agent, point in zip(history.measured_by.tolist(), history.points, strict=True):
        repeat = repeats[agent, point.tobytes()] = repeats.get((agent, point.tobytes()), 0) + 1
        rows.append(numbers.setdefault((point.tobytes(), repeat), len(numbers)))
    return np.array(rows, np.int64)


def _match_variables(history: History, problem: Problem) -> list[int]:
    """By name where the names are the same, and otherwise by position."""
    if len(history.variables) != len(problem.variables):
        raise InputError(f"prior has {len(history.variables)} variables, and this problem has {len(problem.variables)}")
    if set(history.variables) == set(problem.variables):
        return [history.variables.index(name) for name in problem.variables]
    return list(range(len(problem.variables)))


def _match_agents(history: History, problem: Problem) -> list[int | None]:
    """For each of the problem's agents, its number in the history."""
    names = problem.graph.names
    if set(names) & set(history.agents):
        return [history.agents.index(name) if name in history.agents else None for name in names]
    if len(names) != len(history.agents):
        raise InputError(
            f"prior has the readings of {len(history.agents)} agents, and this problem has {len(names)} of other "
            "names, so it is not known whose they are"
        )
    return list(range(len(names)))
