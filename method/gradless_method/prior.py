"""From the agents' earlier readings to what each begins an epoch with."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gradless_method.outcome import common_answer
from gradless_method.problem import Problem
from gradless_method.telemetry import Measurement
from gradless_schemas.limits import MAX_PRIOR_READINGS
from gradless_schemas.packing import Array, to_bytes
from gradless_schemas.records import ABORTED, ABSENT, GOOD, Prior

_OPENING_ROWS = 4  # the first readings are those of the start, against which the gain is measured


class Probe(NamedTuple):
    """One point, and what each agent that the problem has now read there."""

    era: int  # as in `Prior.eras`
    readings: Sequence[Measurement | None]  # by agent; at least one is there


def bounded(probes: Sequence[Probe]) -> list[Probe]:
    """The first few, every abort, and the latest. It may be applied again as more come, to bound the memory."""
    aborts = [row for row, probe in enumerate(probes) if any(m and m.status == ABORTED for m in probe.readings)]
    ranked = dict.fromkeys([*reversed(aborts), *range(len(probes))[:_OPENING_ROWS], *reversed(range(len(probes)))])
    return [probes[row] for row in sorted(list(ranked)[:MAX_PRIOR_READINGS])]


def make_priors(problem: Problem, probes: Sequence[Probe], estimates: Array, iterates: Array) -> list[Prior]:
    """`probes` come oldest first. The two arrays have a row for each agent."""
    probes = bounded(probes)
    points = b"".join(to_bytes(_point_of(probe)) for probe in probes)
    # Where one agent failed or aborted all are told so, since they must agree on which points are safe to read again.
    troubles = [max(m.status for m in probe.readings if m) for probe in probes]
    priors = []
    for agent, meter in enumerate(problem.meters):
        own = [probe.readings[agent] for probe in probes]
        statuses = [trouble or (m.status if m else ABSENT) for m, trouble in zip(own, troubles, strict=True)]
        good = {row: m for row, m in enumerate(own) if m and statuses[row] == GOOD}
        width = next((len(m.outputs) for m in good.values() if m.outputs is not None), len(meter.outputs))
        values, outputs = np.zeros(len(own)), np.zeros((len(own), width))
        for row, measurement in good.items():
            values[row], outputs[row] = (
                measurement.value,
                np.nan if measurement.outputs is None else measurement.outputs,
            )
        unread = np.isnan(outputs)
        priors.append(
            Prior(
                points=points,
                eras=[probe.era for probe in probes],
                statuses=bytes(statuses),
                values=to_bytes(values),
                outputs=to_bytes(np.nan_to_num(outputs)),
                unread=unread.tobytes() if unread.any() else b"",
                estimate=to_bytes(common_answer(estimates)),
                iterate=to_bytes(iterates[agent]),
            )
        )
    return priors


def _point_of(probe: Probe) -> Array:
    """On separate plants each device rounds in its own way, so it is their mean."""
    points = np.array([m.point for m in probe.readings if m])
    point: Array = points[0] + (points - points[0]).mean(axis=0)
    return point
