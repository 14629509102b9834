"""The best point measured. With exact readings it is the answer of a run that has not confirmed a better one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gradless_method.problem import Problem
from gradless_method.telemetry import Measurement
from gradless_schemas.packing import to_bytes
from gradless_schemas.records import Gain, Report

Row = Sequence[Measurement]  # of one point, by agent


@dataclass(frozen=True)
class BestReading:
    first: Row = ()
    best: Row = ()  # of those within the limits
    least: float = math.inf  # its sum, negated where the goal is to maximise
    noisy: bool = False  # one of those two points has read differently a second time

    def after(self, problem: Problem, row: Row, allowed: bool) -> "BestReading":
        """`allowed` says whether the point may be an answer."""
        if self.noisy or any(measurement.status for measurement in row):
            return self
        if any(_differs(row, known) for known in (self.first, self.best) if known):
            return BestReading(noisy=True)
        total = problem.sign * sum(measurement.value for measurement in row)
        if allowed and total < self.least and _within_limits(problem, row):
            return BestReading(self.first or row, row, total)
        return self if self.first else BestReading(row)

    def as_answer(self, problem: Problem, reports: list[Report], *, ended: bool, has_prior: bool) -> list[Report]:
        """The reports with the best point in place of the method's answer, where the readings are exact."""
        if not self.best or any(report.noise for report in reports):
            return reports
        leader = reports[0]
        # A run that gives a gain has read its answer, and a prior may know a better point than this run.
        if (leader.gain or has_prior) and leader.limits_met and leader.cost is not None:
            rounding = 1e-12 * sum(abs(measurement.value) for measurement in self.best)
            if self.least >= problem.sign * leader.cost + (-rounding if leader.gain else rounding):
                return reports
        gain = None
        if leader.start_cost is not None and (leader.gain or (ended and leader.noise == 0)):
            won = problem.sign * leader.start_cost - self.least
            margin = leader.gain.high - leader.gain.estimate if leader.gain else 0.0
            gain = Gain(estimate=won, low=won - margin, high=won + margin)
        answer = {"cost": problem.sign * self.least, "gain": gain, "limits_met": True}
        return [
            report.model_copy(
                update=answer
                | {
                    "estimate": to_bytes(m.point),
                    "estimated_outputs": b"" if m.outputs is None else to_bytes(m.outputs),
                }
            )
            for report, m in zip(reports, self.best, strict=True)
        ]


def _differs(row: Row, known: Row) -> bool:
    return row[0].point.tobytes() == known[0].point.tobytes() and any(
        new.value != old.value or np.any(new.outputs != old.outputs) for new, old in zip(row, known, strict=True)
    )


def _within_limits(problem: Problem, row: Row) -> bool:
    return all(
        (output.lower is None or value >= output.lower) and (output.upper is None or value <= output.upper)
        for meter, measurement in zip(problem.meters, row, strict=True)
        if measurement.outputs is not None
        for output, value in zip(meter.outputs, measurement.outputs.tolist(), strict=True)
    )
