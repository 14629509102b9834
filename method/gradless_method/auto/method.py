"""`auto`, agent by agent. In every round

1. all agents measure the same points, and each judges its own sensor's noise;
2. the readings are summed, hop by hop along the edges, at the leader;
3. the leader fits a model to the recent sums, and chooses the answer and the next points;
4. that plan spreads along the edges to everyone.

No weights are needed, only a strongly connected graph. Only the leader decides, so agents cannot drift apart.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gradless_method.auto.messages import OPENING_SIZE, Layout, Plan
from gradless_method.auto.scatter import Scatter
from gradless_method.auto.search import Batch, Search, SearchState
from gradless_method.auto.space import Space
from gradless_method.problem import Problem
from gradless_method.steps import FIRST_EPOCH, Exchange, Method, MethodError, Origin, Readings, Steps, Summary, Tuning
from gradless_method.trees import LEADER, Trees
from gradless_schemas.limits import MAX_MAGNITUDE
from gradless_schemas.packing import Array
from gradless_schemas.records import Prior

_USEFUL_FITS = 4


@dataclass(frozen=True)
class AutoState:
    plan: Plan
    scatter: Scatter
    sums: Array  # this round's, over the agent and those whose sums it has heard
    search: SearchState | None  # the leader's
    queue: Array | None = None  # the leader's probes for the rounds after this one


class AutoSteps(Steps[AutoState]):
    def __init__(self, method: "Auto", agent: int) -> None:
        self._space, self._layout, self._hops_up = method.space, method.layout, method.trees.hops_up
        self._agents = len(method.problem.graph.names)
        self._search = Search(method.problem, method.space) if agent == LEADER else None
        self.exchanges = method.trees.exchanges(agent, self._layout.sums_size, self._layout.plan_size)

    def start(self) -> AutoState:
        x = self._space.start
        plan = Plan(np.tile(x, (OPENING_SIZE, 1)), x, x)
        return AutoState(
            plan, Scatter(plan.probes[:0]), np.empty(0), self._search.start(False, False) if self._search else None
        )

    def resume(self, prior: Prior) -> AutoState:
        return self.start()

    def probes(self, state: AutoState, round: int) -> Array:
        return state.plan.probes

    def observe(self, state: AutoState, round: int, readings: Readings) -> AutoState:
        if (largest := np.abs(readings.values).max()) > MAX_MAGNITUDE:
            raise MethodError(
                f"a cost of size {largest:.2g} is too large to compute with. "
                "Choose a larger unit, narrow the bounds, or reject such readings with `valid`"
            )
        scatter = state.scatter.after(readings)
        rounding = np.abs(readings.points - state.plan.probes).max(axis=0)
        own = Batch(readings.points, readings.values, scatter.variance, scatter.lasting_variance, rounding)
        state = AutoState(state.plan, scatter, self._layout.pack_sums(own), state.search, state.queue)
        return state if self.exchanges else self._decide(state, round)

    def send(self, state: AutoState, round: int, exchange: Exchange) -> Array:
        return state.sums if exchange.number < self._hops_up else self._layout.pack_plan(state.plan)

    def receive(self, state: AutoState, round: int, exchange: Exchange, payloads: Sequence[Array]) -> AutoState:
        if exchange.number >= self._hops_up:
            return AutoState(self._layout.unpack_plan(payloads[0]), state.scatter, np.empty(0), None)
        sums = state.sums
        for payload in payloads:
            sums = self._layout.add_sums(sums, payload)
        return self._decide(replace(state, sums=sums), round)

    def _decide(self, state: AutoState, round: int) -> AutoState:
        if not (self._search and state.search):
            return state
        batch = self._layout.unpack_sums(state.sums, self._agents, len(state.plan.probes))
        size, plan, queue = self._space.round_size, state.plan, state.queue
        search = self._search.add(state.search, batch, OPENING_SIZE + round * size)
        if round < self._space.opening_rounds:
            start_cost = self._search.start_cost(search)
            plan = replace(plan, cost=start_cost, start_cost=start_cost)
        if queue is None or not len(queue):
            search, new = self._search.propose(search, 10**9, None)
            plan, queue = Plan(new.probes, new.answer, new.centre, new.cost, plan.start_cost, new.converged), new.probes
        return AutoState(replace(plan, probes=queue[:size]), state.scatter, np.empty(0), search, queue[size:])

    def summary(self, state: AutoState) -> Summary:
        plan = state.plan
        return Summary(plan.answer, plan.centre, plan.cost, plan.start_cost, state.scatter.noise, plan.converged)


class Auto(Method):
    def __init__(self, problem: Problem, tuning: Tuning, origin: Origin = FIRST_EPOCH) -> None:
        super().__init__(problem, tuning, origin)
        self.space, self.trees = Space(problem), Trees(problem.graph)
        self.layout = Layout(self.space.start, self.space.ranges, self.space.round_size)

    def steps(self, agent: int) -> AutoSteps:
        return AutoSteps(self, agent)

    def measurements_in(self, rounds: int) -> int:
        return OPENING_SIZE + (rounds - 1) * self.space.round_size if rounds else 0

    def budget_warning(self, rounds: int) -> str | None:
        needed = self.space.opening_rounds - 1 + _USEFUL_FITS if self.space.dimension else 1
        if rounds >= needed:
            return None
        return (
            f"the budget is too small to be of use: give each agent at least {self.measurements_in(needed):,} "
            f"measurements ({needed} rounds), and several times that for a good answer"
        )

    def explain(self) -> dict[str, str]:
        trees, space = self.trees, self.space
        return {
            "search": f"{space.dimension} free directions, {space.round_size} measurements in a round",
            "leader": f"{self.problem.graph.names[LEADER]}: sums reach it in {trees.hops_up} hops, "
            f"and its plan reaches everyone in {trees.hops_down}",
            "satisfies": "none of the paper's theorems, which cover dppgd only",
        }
