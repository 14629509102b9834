"""Projected descent with a surplus variable, which `dppgd` and `d-dps` share. Agent i's update is

    x⁺ = P[ Σⱼ [A_r]ᵢⱼ xⱼ + ε y − α g ]
    y⁺ = x − Σⱼ [A_r]ᵢⱼ xⱼ + Σⱼ [A_c]ᵢⱼ yⱼ − ε y
    x̂⁺ = x̂ + α⁺ / Σα · (x⁺ − x̂)

where j runs over i and its in-neighbours. A_r must be row-stochastic and A_c column-stochastic. Agent j sends
xⱼ, and yⱼ already multiplied by its column weight, so each agent needs only its own two degrees.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gradless_method.paper.descent import Runaway, describe_steps, last_iterates, newest_share, step_size
from gradless_method.paper.mixing import choose_mixing, mixing_rate
from gradless_method.paper.probes import Watch
from gradless_method.problem import Problem
from gradless_method.steps import Exchange, Method, Readings, Steps, Summary, Tuning
from gradless_schemas.errors import InputError
from gradless_schemas.methods import SurplusSettings
from gradless_schemas.packing import Array
from gradless_schemas.records import Prior


@dataclass(frozen=True)
class SurplusState:
    x: Array
    y: Array
    average: Array
    step_sum: float
    gradient: Array  # at x, once this round's readings are in
    watch: Watch


class SurplusSteps(Steps[SurplusState]):
    def __init__(self, problem: Problem, settings: SurplusSettings, epsilon: float, agent: int) -> None:
        self._problem, self._descent, self._epsilon = problem, settings, epsilon
        graph = problem.graph
        self._row_weight, self._column_weight = graph.row_weight(agent), graph.column_weight(agent)
        self._runaway = Runaway(problem)
        self._alone = len(graph.names) == 1
        exchange = Exchange(0, 2 * len(problem.start), True, graph.in_neighbours[agent], early=True)
        self.exchanges = () if self._alone else (exchange,)

    @abstractmethod
    def gradient(self, state: SurplusState, round: int, readings: Readings) -> tuple[Array, Watch]: ...

    def start(self) -> SurplusState:
        x = self._problem.start
        return SurplusState(x, np.zeros(len(x)), x, step_size(self._descent, 0), np.zeros(len(x)), Watch(x))

    def resume(self, prior: Prior) -> SurplusState:
        x, average = last_iterates(self._problem, prior)
        return SurplusState(x, np.zeros(len(x)), average, step_size(self._descent, 0), np.zeros(len(x)), Watch(x))

    def observe(self, state: SurplusState, round: int, readings: Readings) -> SurplusState:
        gradient, watch = self.gradient(state, round, readings)
        self._runaway.check(state.x, readings.values[0], watch.first_value, round)
        state = SurplusState(state.x, state.y, state.average, state.step_sum, gradient, watch)
        return self._update(state, round, ()) if self._alone else state

    def send(self, state: SurplusState, round: int, exchange: Exchange) -> Array:
        return np.concatenate([state.x, self._column_weight * state.y])

    def receive(self, state: SurplusState, round: int, exchange: Exchange, payloads: Sequence[Array]) -> SurplusState:
        return self._update(state, round, payloads)

    def _update(self, state: SurplusState, round: int, payloads: Sequence[Array]) -> SurplusState:
        n, feasible = len(state.x), self._problem.feasible
        sums = np.concatenate([state.x, self._column_weight * state.y])
        for payload in payloads:
            sums += payload
        mixed, spent = self._row_weight * sums[:n], self._epsilon * state.y
        x = feasible.project(mixed + spent - step_size(self._descent, round) * state.gradient)
        y = state.x - mixed + sums[n:] - spent
        share, step_sum = newest_share(self._descent, round, state.step_sum)
        return SurplusState(x, y, state.average + share * (x - state.average), step_sum, state.gradient, state.watch)

    def summary(self, state: SurplusState) -> Summary:
        return Summary(state.average, state.x, warning=state.watch.warning)


class SurplusMethod(Method):
    @classmethod
    def tune(cls, problem: Problem) -> Tuning:
        assert isinstance(problem.settings, SurplusSettings)
        rate = mixing_rate(problem.graph)
        best, limit = choose_mixing(rate)
        if not best:
            raise InputError('network: this graph mixes too slowly for any ε. Add edges, or use the method "auto"')
        epsilon = problem.settings.epsilon or best
        if epsilon > 2 or (mixing := rate(epsilon)) > 1 or (mixing == 1 and epsilon > best):
            raise InputError(
                f"method.epsilon: {epsilon:g} makes the method unstable on this graph. The stable range is "
                f"0 < ε < {limit:.3g}. Leave it out to get the fastest, {best:g}"
            )
        return {"epsilon": epsilon, "rate": mixing, "limit": limit}

    def explain(self) -> dict[str, str]:
        assert isinstance(self.problem.settings, SurplusSettings)
        rate = self.tuning["rate"]
        rounds = np.ceil(np.log(0.1) / np.log(np.clip(rate, 1e-9, 1 - 1e-16)))
        return {
            "ε": f"{self.tuning['epsilon']:g} (stable below {self.tuning['limit']:.3g})",
            "mixing rate": f"{rate:.6g}: disagreement falls tenfold in {rounds:,.0f} rounds",
            "steps": describe_steps(self.problem.settings),
        }
