"""A run's result, from the agents' latest reports."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from gradless_method.problem import Problem
from gradless_method.steps import Method, Summary
from gradless_method.telemetry import Measurement, make_report
from gradless_schemas.meter import Meter
from gradless_schemas.packing import Array, to_array
from gradless_schemas.records import ABORTED, AgentResult, Ending, Gain, Report, RunResult

LIMITS_NOT_MET = "no point was found that meets the limits on outputs"
_ABORTED_AT_THE_END = (
    "an abort threshold was passed with no budget left to take it into account, so the answer may not be safe. "
    "Raise the budget to go on"
)


def estimates_of(problem: Problem, reports: Sequence[Report]) -> Array:
    """One row per agent. Before any round, everyone's answer is the start."""
    if not reports:
        return np.tile(problem.start, (len(problem.graph.names), 1))
    return np.array([to_array(report.estimate) for report in reports])


def common_answer(estimates: Array) -> Array:
    """The agents' mean. Rounding cannot carry it past any of them, so agreed values and bounds stay exact."""
    answer: Array = np.clip(estimates.mean(axis=0), estimates.min(axis=0), estimates.max(axis=0))
    return answer


def by_variable(problem: Problem, x: Array) -> dict[str, float]:
    return dict(zip(problem.variables, x.tolist(), strict=True))


def closing_reports(
    problem: Problem, round: int, leftovers: Sequence[Sequence[Measurement]], last: Sequence[Report]
) -> list[Report]:
    """Readings that the method never saw, with each agent's answer as it stood after the `last` round."""
    start = Summary(problem.start, problem.start)
    reports = [make_report(problem, round, taken, start) for taken in leftovers]
    read = ("round", "points", "values", "gradients", "outputs", "statuses", "seconds")
    if not last:
        return reports
    return [
        before.model_copy(update={field: getattr(report, field) for field in read})
        for before, report in zip(last, reports, strict=True)
    ]


def finish_message(method: Method, reports: Sequence[Report]) -> str:
    """Why a run that nobody stopped came to its end."""
    if any(report.converged for report in reports):
        return "the answer settled within the tolerance"
    return method.budget_warning(method.total_rounds()) or "the budget is spent"


def ending_of(method: Method, reports: Sequence[Report]) -> tuple[Ending, str]:
    """How a run ends that nobody stopped. Equipment is left at the answer only if it is "finished"."""
    if any(ABORTED in report.statuses for report in reports):
        return "failed", _ABORTED_AT_THE_END
    return ("finished", finish_message(method, reports)) if limits_met(reports) else ("failed", LIMITS_NOT_MET)


def limits_met(reports: Sequence[Report]) -> bool:
    return all(report.limits_met for report in reports)


def gain_text(gain: Gain) -> str:
    """The one wording of the terminal, the report and Python's result."""
    figures = f"{gain.estimate:.4g} (95% interval {gain.low:.4g} to {gain.high:.4g})"
    if gain.low > 0:
        return f"Gain over the start: {figures}."
    if gain.high < 0:
        return f"The answer measured worse than the start: the gain is {figures}. Keep the start."
    return (
        f"No gain was shown: the gain over the start is {figures}, which includes zero. Do the setpoints reach the "
        "plant? If they do, the start may already be the best, or the noise may need more measurements."
    )


def make_result(
    problem: Problem,
    reports: Sequence[Report],
    measurements: Sequence[int],
    status: Ending | Literal["running"],
    message: str,
    meters: Sequence[Meter] | None = None,
) -> RunResult:
    """`reports` are those of the last whole round, or none. `measurements` counts each agent's so far.

    `meters` stand in for the problem's, where the run file lacks some sensors.
    """
    meters = meters or problem.meters
    if status == "finished" and not limits_met(reports):
        status, message = "failed", LIMITS_NOT_MET
    names = problem.graph.names
    estimates = estimates_of(problem, reports)
    warned: dict[str, list[str]] = {}
    for name, report in zip(names, reports, strict=False):
        if report.warning:
            warned.setdefault(report.warning, []).append(name)
    return RunResult(
        status=status,
        message=message,
        rounds=reports[0].round + 1 if reports else 0,
        x=by_variable(problem, common_answer(estimates)),
        disagreement=by_variable(problem, np.ptp(estimates, axis=0)),
        estimated_cost=reports[0].cost if reports else None,
        estimated_start_cost=reports[0].start_cost if reports else None,
        gain=reports[0].gain if reports else None,
        limits_met=limits_met(reports),
        warnings=[text if len(who) == len(names) else f"{', '.join(who)}: {text}" for text, who in warned.items()],
        agents={
            name: AgentResult(
                x=by_variable(problem, estimates[agent]),
                measurements=measurements[agent],
                noise=reports[agent].noise if reports and meters[agent].has_cost else None,
                outputs=_outputs(meters[agent], reports[agent]) if reports else {},
            )
            for agent, name in enumerate(names)
        },
    )


def _outputs(meter: Meter, report: Report) -> dict[str, float]:
    """Empty where the method estimates none."""
    values = to_array(report.estimated_outputs).tolist()
    return {output.name: value for output, value in zip(meter.outputs, values, strict=False)}
