"""A run's result, from the agents' latest reports."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from gradless_method.problem import Problem
from gradless_method.steps import Method
from gradless_schemas.packing import Array, to_array
from gradless_schemas.records import AgentResult, Ending, Report, RunResult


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


def finish_message(method: Method, reports: Sequence[Report]) -> str:
    """Why a run that nobody stopped came to its end."""
    if any(report.converged for report in reports):
        return "the answer settled within the tolerance"
    return method.budget_warning(method.total_rounds()) or "the budget is spent"


def make_result(
    problem: Problem,
    reports: Sequence[Report],
    measurements: Sequence[int],
    status: Ending | Literal["running"],
    message: str,
) -> RunResult:
    """`reports` are those of the last whole round, or none. `measurements` counts each agent's so far."""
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
        warnings=[text if len(who) == len(names) else f"{', '.join(who)}: {text}" for text, who in warned.items()],
        agents={
            name: AgentResult(
                x=by_variable(problem, estimates[agent]),
                measurements=measurements[agent],
                noise=reports[agent].noise if reports else None,
            )
            for agent, name in enumerate(names)
        },
    )
