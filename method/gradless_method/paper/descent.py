"""What the paper's method and its baselines share: step sizes, the running average, and the test for divergence."""

import math

import numpy as np

from gradless_method.problem import Problem
from gradless_method.steps import MethodError
from gradless_schemas.methods import DescentSettings
from gradless_schemas.packing import Array, to_array
from gradless_schemas.records import Prior

_RECENCY = 4  # the recent average weights round k by about k³


def power_law(settings: DescentSettings, first: float, exponent: float, round: int) -> float:
    return first * math.pow(round + settings.offset, -exponent)


def step_size(settings: DescentSettings, round: int) -> float:
    if settings.horizon:
        return settings.step / math.sqrt(settings.horizon + 2)
    return power_law(settings, settings.step, settings.step_exponent, round)


def describe_steps(settings: DescentSettings) -> str:
    if settings.horizon:
        return f"α = {settings.step:g}/√({settings.horizon} + 2)"
    return f"α = {settings.step:g}/(k + {settings.offset})^{settings.step_exponent:g}"


def newest_share(settings: DescentSettings, round: int, step_sum: float) -> tuple[float, float]:
    """The weight in the average of the iterate that `round` ends with, and the new sum of step sizes."""
    step = step_size(settings, round + 1)
    share = step / (step_sum + step) if settings.average == "paper" else _RECENCY / (round + 1 + _RECENCY)
    return share, step_sum + step


def last_iterates(problem: Problem, prior: Prior) -> tuple[Array, Array]:
    """The working point and the average that an epoch begins with."""
    return problem.feasible.project(to_array(prior.iterate)), problem.feasible.project(to_array(prior.estimate))


class Runaway:
    """Tells divergence from a long journey: x is far from the start, and the cost has risen enormously."""

    def __init__(self, problem: Problem) -> None:
        limits = np.abs([problem.feasible.lower, problem.feasible.upper, problem.start, problem.scale])
        self._bounded = bool(np.isfinite(limits[:2]).all())
        self._far = 1e3 * (1 + limits[np.isfinite(limits)].max())

    def check(self, x: Array, value: float, first_value: float, round: int) -> None:
        if self._bounded:
            return
        size = float(np.abs(x).max())
        if not size < 1e9 * self._far or (size > self._far and value > 1e8 * abs(first_value)):
            raise MethodError(
                f"the method diverged: x reached {size:.2g} in round {round}. "
                'Lower method.step, bound the variables, or use the method "auto"'
            )
