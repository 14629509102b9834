"""Where the probes went, and each output against its limit. These are the readings as they are, with no fit."""

from dataclasses import dataclass

import numpy as np

from gradless_method.survey.plant import Plant
from gradless_method.survey.sample import Mask, Probes, ProbeSample, find_wild, without_wild
from gradless_schemas.meter import Output
from gradless_schemas.packing import Array
from gradless_schemas.records import ABORTED, FAILED

SHOWN = 40  # variables, agents or outputs in one picture


@dataclass(frozen=True)
class ProbedVariable:
    name: str
    unit: str | None
    logarithmic: bool
    lower: float  # infinite where there is no bound
    upper: float
    start: float
    answer: float
    values: Array  # by probe


@dataclass(frozen=True)
class OutputTrace:
    name: str
    limits: Output
    at_answer: float  # the method's estimate, or NaN
    breaches: int  # among all the run's readings
    values: Array  # by probe
    wild: Mask


@dataclass(frozen=True)
class ProbeSurvey:
    count: int  # of all the run's probes, as are the next two
    failed: int
    aborted: int
    numbers: Array  # of those that are shown
    kinds: list[str]  # "aborted", "failed", "wild", "past" a limit, or "good"
    variables: list[ProbedVariable]
    outputs: list[OutputTrace]
    output_count: int


def survey_probes(plant: Plant, sample: ProbeSample, answer: Array, outputs_at_answer: Array) -> ProbeSurvey | None:
    """Of too many variables it gives those that moved furthest, and of too many outputs those nearest a limit."""
    probes = sample.probes()
    if probes is None:
        return None
    wild = (np.isnan(without_wild(probes.values)) & np.isfinite(probes.values)).any(axis=1)
    marks = {"aborted": probes.statuses == ABORTED, "failed": probes.statuses == FAILED}
    marks |= {"wild": wild, "past": probes.past_limit}
    spans = np.ptp(plant.spaced(np.vstack([probes.points, answer, plant.start])), axis=0)
    moved = np.abs(plant.spaced(answer) - plant.spaced(plant.start)) / np.where(spans > 0, spans, 1.0)
    return ProbeSurvey(
        count=sample.count,
        failed=sample.failed,
        aborted=sample.aborted,
        numbers=probes.numbers,
        kinds=np.select(list(marks.values()), list(marks), "good").tolist(),
        variables=[
            ProbedVariable(
                name=plant.variables[column],
                unit=plant.units[column],
                logarithmic=bool(plant.logarithmic[column]),
                lower=float(plant.feasible.lower[column]),
                upper=float(plant.feasible.upper[column]),
                start=float(plant.start[column]),
                answer=float(answer[column]),
                values=probes.points[:, column],
            )
            for column in greatest(moved, SHOWN)
        ],
        outputs=[
            OutputTrace(
                name=plant.name_output(column),
                limits=plant.outputs[column][1],
                at_answer=float(outputs_at_answer[column]),
                breaches=int(sample.breaches[column]),
                values=probes.outputs[:, column],
                wild=find_wild(probes.outputs[:, column]),
            )
            for column in greatest(nearness_to_limits(sample, probes), SHOWN)
        ],
        output_count=len(plant.outputs),
    )


def nearness_to_limits(sample: ProbeSample, probes: Probes) -> Array:
    """By output: how far its worst reading is past a limit, in ranges of its readings. With no limit, -inf."""
    high = np.fmax.reduce(probes.outputs, initial=-np.inf)
    low = np.fmin.reduce(probes.outputs, initial=np.inf)
    with np.errstate(all="ignore"):
        nearness = np.maximum(high - sample.upper, sample.lower - low) / (high - low)
    return np.where(np.isnan(nearness), -np.inf, nearness)


def greatest(scores: Array, count: int) -> list[int]:
    """The places of the greatest scores, in their own order."""
    return sorted(np.argsort(-scores, kind="stable")[:count].tolist())
