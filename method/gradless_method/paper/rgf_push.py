"""The paper's gradient-free baseline: push-sum with a one-sided Gaussian estimate. Agent i's update is

    g = [f(z + μξ) − f(z)] ξ / μ
    u = φ · P[z − α g / φ]
    φ⁺ = Σⱼ [A_c]ᵢⱼ φⱼ
    z⁺ = Σⱼ [A_c]ᵢⱼ uⱼ / φ⁺

A_c must be column-stochastic. With no constraints, u = φz − αg, as published.
"""

from dataclasses import dataclass, replace

import numpy as np

from gradless_method.paper.descent import DescentSteps, describe_steps, newest_share, power_law, step_size
from gradless_method.paper.guard import Watches
from gradless_method.paper.oracle import Directions, Pair, Pairs
from gradless_method.paper.stacked import DescentMethod
from gradless_method.steps import Method, Readings
from gradless_schemas.methods import RgfPushSettings
from gradless_schemas.packing import Array


def smoothing(settings: RgfPushSettings, round: int) -> float:
    return max(power_law(settings, settings.mu, settings.mu_exponent, round), 1e-300)


@dataclass(frozen=True)
class PushState:
    z: Array
    mass: Array  # u, then φ
    average: Array
    step_sum: float
    watch: Watches


def _with_one(z: Array) -> Array:
    return np.concatenate([z, np.ones((*z.shape[:-1], 1))], axis=-1)


class RgfPushSteps(DescentSteps[PushState]):
    def __init__(self, method: Method, settings: RgfPushSettings, agent: int | None) -> None:
        super().__init__(method, agent, size=len(method.problem.start) + 1, early=False)
        self._settings = settings
        self._directions = Directions(method.problem, agent, "gaussian")
        self._pairs = Pairs(method.problem, inside=settings.probes == "inside")

    def first_state(self, x: Array, average: Array, step_sum: float, watch: Watches) -> PushState:
        return PushState(x, _with_one(x), average, step_sum, watch)

    def _pair(self, z: Array, round: int) -> Pair:
        return self._pairs.place(z, self._directions[round][1], smoothing(self._settings, round))

    def probes(self, state: PushState, round: int) -> Array:
        return self._pair(state.z, round).points

    def take_readings(self, state: PushState, round: int, readings: Readings) -> PushState:
        pair, phi = self._pair(state.z, round), state.mass[..., -1:]
        watch = self._guard.check(state.watch, round, state.z, readings, pair.distance)
        moved = self.project(state.z - step_size(self._settings, round) / phi * pair.gradient(readings.values))
        return replace(state, mass=phi * _with_one(moved), watch=watch)

    def outgoing(self, state: PushState) -> Array:
        return self._column_weight * state.mass

    def update(self, state: PushState, round: int, sums: Array) -> PushState:
        z = self._problem.feasible.clip(sums[..., :-1] / sums[..., -1:])
        share, step_sum = newest_share(self._settings, round, state.step_sum)
        return PushState(z, sums, state.average + share * (z - state.average), step_sum, state.watch)

    def standing(self, state: PushState) -> tuple[Array, Array, Watches]:
        return state.average, state.z, state.watch


class RgfPush(DescentMethod):
    def steps(self, agent: int | None) -> RgfPushSteps:
        assert isinstance(self.problem.settings, RgfPushSettings)
        return RgfPushSteps(self, self.problem.settings, agent)

    def measurements_in(self, rounds: int) -> int:
        return 2 * rounds

    def explain(self) -> dict[str, str]:
        assert isinstance(self.problem.settings, RgfPushSettings)
        return {"steps": describe_steps(self.problem.settings)}
