"""Projected descent with a surplus variable, which `dppgd` and `d-dps` share. Agent i's update is

    x⁺ = P[ Σⱼ [A_r]ᵢⱼ xⱼ + ε y − α g ]
    y⁺ = x − Σⱼ [A_r]ᵢⱼ xⱼ + Σⱼ [A_c]ᵢⱼ yⱼ − ε y
    x̂⁺ = x̂ + α⁺ / Σα · (x⁺ − x̂)

where j runs over i and its in-neighbours. A_r must be row-stochastic and A_c column-stochastic. Agent j sends
xⱼ, and yⱼ already multiplied by its column weight, so each agent needs only its own two degrees.
"""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from gradless_method.paper.descent import DescentSteps, describe_steps, newest_share, step_size
from gradless_method.paper.guard import Watches
from gradless_method.paper.mixing import fastest_epsilon, mixing_rate, stable_limit
from gradless_method.paper.stacked import DescentMethod
from gradless_method.problem import Problem
from gradless_method.steps import Method, Readings, Tuning
from gradless_schemas.errors import InputError
from gradless_schemas.methods import SurplusSettings
from gradless_schemas.packing import Array


def surplus_update(
    x: Array, y: Array, mixed_x: Array, mixed_y: Array, epsilon: float, step: float, gradient: Array
) -> tuple[Array, Array]:
    """x⁺ before its projection, and y⁺. `mixed_x` is Σⱼ [A_r]ᵢⱼ xⱼ, and `mixed_y` is Σⱼ [A_c]ᵢⱼ yⱼ."""
    spent = epsilon * y
    return mixed_x + spent - step * gradient, x - mixed_x + mixed_y - spent


@dataclass(frozen=True)
class SurplusState:
    x: Array
    y: Array
    average: Array
    step_sum: float
    gradient: Array  # at x, once this round's readings are in
    watch: Watches


class SurplusSteps(DescentSteps[SurplusState]):
    def __init__(self, method: Method, agent: int | None) -> None:
        super().__init__(method, agent, size=2 * len(method.problem.start), early=True)
        self._epsilon = method.tuning["epsilon"]

    @abstractmethod
    def gradient(self, state: SurplusState, round: int, readings: Readings) -> tuple[Array, Watches]:
        """g, from readings that the guard has passed."""

    def first_state(self, x: Array, average: Array, step_sum: float, watch: Watches) -> SurplusState:
        return SurplusState(x, np.zeros(x.shape), average, step_sum, np.zeros(x.shape), watch)

    def take_readings(self, state: SurplusState, round: int, readings: Readings) -> SurplusState:
        return SurplusState(state.x, state.y, state.average, state.step_sum, *self.gradient(state, round, readings))

    def outgoing(self, state: SurplusState) -> Array:
        return np.concatenate([state.x, self._column_weight * state.y], axis=-1)

    def update(self, state: SurplusState, round: int, sums: Array) -> SurplusState:
        n, step = state.x.shape[-1], step_size(self._descent, round)
        mixed_x, mixed_y = self._row_weight * sums[..., :n], sums[..., n:]
        moved, y = surplus_update(state.x, state.y, mixed_x, mixed_y, self._epsilon, step, state.gradient)
        x = self.project(moved)
        share, step_sum = newest_share(self._descent, round, state.step_sum)
        return SurplusState(x, y, state.average + share * (x - state.average), step_sum, state.gradient, state.watch)

    def standing(self, state: SurplusState) -> tuple[Array, Array, Watches]:
        return state.average, state.x, state.watch


class SurplusMethod(DescentMethod):
    @classmethod
    def tune(cls, problem: Problem) -> Tuning:
        assert isinstance(problem.settings, SurplusSettings)
        rate = mixing_rate(problem.graph)
        best = fastest_epsilon(rate)
        if not best:
            raise InputError('network: this graph mixes too slowly for any ε. Add edges, or use the method "auto"')
        epsilon = problem.settings.epsilon or best
        if epsilon > 2 or (mixing := rate(epsilon)) > 1 or (mixing == 1 and epsilon > best):
            raise InputError(
                f"method.epsilon: {epsilon:g} makes the method unstable on this graph. The stable range is "
                f"0 < ε < {stable_limit(rate):.3g}. Leave it out to get the fastest, {best:g}"
            )
        return {"epsilon": epsilon, "rate": mixing}

    def explain(self) -> dict[str, str]:
        assert isinstance(self.problem.settings, SurplusSettings)
        rate = self.tuning["rate"]
        rounds = np.ceil(np.log(0.1) / np.log(np.clip(rate, 1e-9, 1 - 1e-16)))
        return {
            "ε": f"{self.tuning['epsilon']:g} (stable below {stable_limit(mixing_rate(self.problem.graph)):.3g})",
            "mixing rate": f"{rate:.6g}: disagreement falls tenfold in {rounds:,.0f} rounds",
            "steps": describe_steps(self.problem.settings),
        }
