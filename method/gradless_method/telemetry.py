"""From measurements to a method's readings, and from its summary to a report."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from pydantic import ValidationError

from gradless_method.problem import Problem
from gradless_method.steps import MethodError, Readings, Summary
from gradless_schemas.packing import Array, to_array, to_bytes
from gradless_schemas.records import GOOD, Report

DIVERGED = "the method diverged: its numbers are no longer finite"


class Measurement(NamedTuple):
    point: Array  # as really applied
    value: float  # the cost, with the user's sign; NaN unless the status is GOOD
    seconds: float = 0.0
    gradient: Array | None = None
    outputs: Array | None = None  # in the order of the agent's `Meter.outputs`; None unless the status is GOOD
    status: int = GOOD


def _output_rows(taken: Sequence[Measurement], missing: float) -> Array | None:
    width = next((len(m.outputs) for m in taken if m.outputs is not None), 0)
    return np.array([np.full(width, missing) if m.outputs is None else m.outputs for m in taken]) if width else None


def make_readings(problem: Problem, taken: Sequence[Measurement]) -> Readings:
    points = np.array([m.point for m in taken]) if taken else np.empty((0, len(problem.variables)))
    values = np.array([problem.sign * m.value for m in taken])
    if not taken or taken[0].gradient is None:
        return Readings(points, values, None, _output_rows(taken, np.nan))
    return Readings(points, values, problem.sign * np.array([m.gradient for m in taken]), _output_rows(taken, np.nan))


def measurements_of(report: Report) -> list[Measurement]:
    """What `make_report` was given, apart from the time taken."""
    width = len(report.estimate) // 8
    points, gradients = (to_array(rows).reshape(-1, width) for rows in (report.points, report.gradients))
    values = to_array(report.values).tolist()
    slopes = [gradients[i] if len(gradients) else None for i in range(len(values))]
    outputs = list(to_array(report.outputs).reshape(len(values), -1)) if report.outputs else [None] * len(values)
    statuses = report.statuses or bytes(len(values))
    return [
        Measurement(points[i], values[i], 0.0, slopes[i], outputs[i])
        if status == GOOD
        else Measurement(points[i], np.nan, status=status)
        for i, status in enumerate(statuses)
    ]


def make_report(problem: Problem, round: int, taken: Sequence[Measurement], summary: Summary) -> Report:
    try:
        return _report(problem, round, taken, summary)
    except ValidationError as error:
        raise MethodError(DIVERGED) from error


def _report(problem: Problem, round: int, taken: Sequence[Measurement], summary: Summary) -> Report:
    outputs = _output_rows(taken, 0.0)
    return Report(
        round=round,
        points=b"".join([to_bytes(m.point) for m in taken]),
        values=to_bytes(np.array([m.value if m.status == GOOD else 0.0 for m in taken])),
        outputs=b"" if outputs is None else to_bytes(outputs),
        statuses=bytes([m.status for m in taken]) if any(m.status for m in taken) else b"",
        gradients=b"".join([to_bytes(m.gradient) for m in taken if m.gradient is not None]),
        seconds=float(sum([m.seconds for m in taken])),
        estimate=to_bytes(summary.estimate),
        iterate=to_bytes(summary.iterate),
        cost=None if summary.cost is None else problem.sign * float(summary.cost),
        start_cost=None if summary.start_cost is None else problem.sign * float(summary.start_cost),
        noise=None if summary.noise is None else float(summary.noise),
        gain=summary.gain,
        estimated_outputs=b"" if summary.outputs is None else to_bytes(summary.outputs),
        limits_met=summary.limits_met,
        converged=bool(summary.converged),
        warning=summary.warning,
    )


def make_plain_reports(
    round: int,
    points: Array,
    values: Array,
    seconds: Array,
    positions: tuple[Array, Array],
    warnings: Sequence[str | None],
) -> list[dict[str, Any]]:
    """The fields of every agent's report, where each reading is only a cost, and a summary only its `positions`."""
    if not np.isfinite(positions).all():
        raise MethodError(DIVERGED)
    by_agent = [np.ascontiguousarray(each, "<f8").reshape(len(seconds), -1) for each in (points, values, *positions)]
    rows = [each.view(f"V{8 * each.shape[1]}").ravel().tolist() for each in by_agent]
    reports = [
        {"round": round, "points": probes, "values": costs, "seconds": took, "estimate": mean, "iterate": x}
        for probes, costs, mean, x, took in zip(*rows, seconds.tolist(), strict=True)
    ]
    if any(warnings):
        return [report | {"warning": warning} for report, warning in zip(reports, warnings, strict=True)]
    return reports
