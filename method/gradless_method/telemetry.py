"""From measurements to a method's readings, and from its summary to a report."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pydantic import ValidationError

from gradless_method.problem import Problem
from gradless_method.steps import MethodError, Readings, Summary
from gradless_schemas.packing import Array, to_array, to_bytes
from gradless_schemas.records import Report

DIVERGED = "the method diverged: its numbers are no longer finite"


class Measurement(NamedTuple):
    point: Array  # as really applied
    value: float  # the cost, with the user's sign
    seconds: float = 0.0
    gradient: Array | None = None


def make_readings(problem: Problem, taken: Sequence[Measurement]) -> Readings:
    points = np.array([m.point for m in taken]) if taken else np.empty((0, len(problem.variables)))
    values = np.array([problem.sign * m.value for m in taken])
    if not taken or taken[0].gradient is None:
        return Readings(points, values)
    return Readings(points, values, problem.sign * np.array([m.gradient for m in taken]))


def measurements_of(report: Report) -> list[Measurement]:
    """What `make_report` was given, apart from the time taken."""
    width = len(report.estimate) // 8
    points, gradients = (to_array(rows).reshape(-1, width) for rows in (report.points, report.gradients))
    return [
        Measurement(points[i], value, gradient=gradients[i] if len(gradients) else None)
        for i, value in enumerate(to_array(report.values).tolist())
    ]


def make_report(problem: Problem, round: int, taken: Sequence[Measurement], summary: Summary) -> Report:
    try:
        return _report(problem, round, taken, summary)
    except ValidationError as error:
        raise MethodError(DIVERGED) from error


def _report(problem: Problem, round: int, taken: Sequence[Measurement], summary: Summary) -> Report:
    return Report(
        round=round,
        points=b"".join([to_bytes(m.point) for m in taken]),
        values=to_bytes(np.array([m.value for m in taken])),
        gradients=b"".join([to_bytes(m.gradient) for m in taken if m.gradient is not None]),
        seconds=float(sum([m.seconds for m in taken])),
        estimate=to_bytes(summary.estimate),
        iterate=to_bytes(summary.iterate),
        cost=None if summary.cost is None else problem.sign * float(summary.cost),
        start_cost=None if summary.start_cost is None else problem.sign * float(summary.start_cost),
        noise=None if summary.noise is None else float(summary.noise),
        converged=bool(summary.converged),
        warning=summary.warning,
    )
