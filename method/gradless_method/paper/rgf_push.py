"""The paper's gradient-free baseline: push-sum with a one-sided Gaussian estimate. Agent i's update is

    g = [f(z + μξ) − f(z)] ξ / μ
    u = φ · P[z − α g / φ]
    φ⁺ = Σⱼ [A_c]ᵢⱼ φⱼ
    z⁺ = Σⱼ [A_c]ᵢⱼ uⱼ / φ⁺

A_c must be column-stochastic. With no constraints, u = φz − αg, as published.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gradless_method.paper.descent import Runaway, describe_steps, last_iterates, newest_share, power_law, step_size
from gradless_method.paper.probes import Directions, Pairs, Watch, slope
from gradless_method.problem import Problem
from gradless_method.steps import Exchange, Method, Readings, Steps, Summary
from gradless_schemas.methods import RgfPushSettings
from gradless_schemas.packing import Array
from gradless_schemas.records import Prior


def smoothing(settings: RgfPushSettings, round: int) -> float:
    return max(power_law(settings, settings.mu, settings.mu_exponent, round), 1e-300)


@dataclass(frozen=True)
class PushState:
    z: Array
    mass: Array  # u, then φ
    average: Array
    step_sum: float
    watch: Watch


class RgfPushSteps(Steps[PushState]):
    def __init__(self, problem: Problem, settings: RgfPushSettings, agent: int) -> None:
        self._problem, self._settings = problem, settings
        self._weight = problem.graph.column_weight(agent)
        self._directions = Directions(problem, agent, "gaussian")
        self._pairs = Pairs(problem, inside=settings.probes == "inside")
        self._runaway = Runaway(problem)
        senders = problem.graph.in_neighbours[agent]
        self.exchanges = (Exchange(0, len(problem.start) + 1, True, senders),) if senders else ()

    def start(self) -> PushState:
        z = self._problem.start
        return PushState(z, np.append(z, 1.0), z, step_size(self._settings, 0), Watch(z))

    def resume(self, prior: Prior) -> PushState:
        z, average = last_iterates(self._problem, prior)
        return PushState(z, np.append(z, 1.0), average, step_size(self._settings, 0), Watch(z))

    def _place(self, z: Array, round: int) -> tuple[Array, float]:
        return self._pairs.place(z, self._directions[round][1], smoothing(self._settings, round))

    def probes(self, state: PushState, round: int) -> Array:
        return self._place(state.z, round)[0]

    def observe(self, state: PushState, round: int, readings: Readings) -> PushState:
        watch, weight = state.watch.after(round, readings), state.mass[-1]
        self._runaway.check(state.z, readings.values[0], watch.first_value, round)
        gradient = slope(readings, self._place(state.z, round)[1]) * self._directions[round][1]
        moved = self._problem.feasible.project(state.z - step_size(self._settings, round) / weight * gradient)
        state = replace(state, mass=weight * np.append(moved, 1.0), watch=watch)
        return state if self.exchanges else self._mix(state, round, ())

    def send(self, state: PushState, round: int, exchange: Exchange) -> Array:
        return self._weight * state.mass

    def receive(self, state: PushState, round: int, exchange: Exchange, payloads: Sequence[Array]) -> PushState:
        return self._mix(state, round, payloads)

    def _mix(self, state: PushState, round: int, payloads: Sequence[Array]) -> PushState:
        mass = self._weight * state.mass
        for payload in payloads:
            mass += payload
        z = self._problem.feasible.clip(mass[:-1] / mass[-1])
        share, step_sum = newest_share(self._settings, round, state.step_sum)
        return PushState(z, mass, state.average + share * (z - state.average), step_sum, state.watch)

    def summary(self, state: PushState) -> Summary:
        return Summary(state.average, state.z, warning=state.watch.warning)


class RgfPush(Method):
    def steps(self, agent: int) -> RgfPushSteps:
        assert isinstance(self.problem.settings, RgfPushSettings)
        return RgfPushSteps(self.problem, self.problem.settings, agent)

    def measurements_in(self, rounds: int) -> int:
        return 2 * rounds

    def explain(self) -> dict[str, str]:
        assert isinstance(self.problem.settings, RgfPushSettings)
        return {"steps": describe_steps(self.problem.settings)}
