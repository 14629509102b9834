"""`auto`, agent by agent. In every round

1. all agents measure the same points. Each judges its own sensor's noise, and models its own cost and outputs;
2. the readings are summed, hop by hop along the edges, at the leader, and the models travel with them;
3. the leader chooses the answer and the next points;
4. that plan spreads along the edges to everyone.

No weights are needed, only a strongly connected graph. Only the leader decides, so agents cannot drift apart.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from importlib import import_module

import numpy as np

from gradless_method.auto import settings
from gradless_method.auto.earlier import Earlier
from gradless_method.auto.leader import Leader
from gradless_method.auto.leader_state import LeaderState
from gradless_method.auto.messages import Fit, Layout, Plan
from gradless_method.auto.own import OwnMeter, OwnState
from gradless_method.auto.parts.meter import MeterModel
from gradless_method.auto.scatter import Scatter
from gradless_method.auto.schedule import OPENING_SIZE, Schedule
from gradless_method.auto.space import Space
from gradless_method.auto.threads import one_thread
from gradless_method.problem import Problem
from gradless_method.steps import FIRST_EPOCH, Exchange, Method, Origin, Readings, Steps, Summary, Tuning
from gradless_method.trees import LEADER, Trees
from gradless_schemas.packing import Array
from gradless_schemas.records import Gain, Prior

_NOTHING = np.empty(0)


@dataclass(frozen=True)
class AutoState:
    plan: Plan
    own: OwnState
    taken: int = 0  # readings in this epoch
    message: Array = field(default_factory=lambda: _NOTHING)  # this round's, over the agent and those that it has heard
    leader: LeaderState | None = None
    earlier: Earlier | None = None  # the leader's copy, until it has recalled everyone's


class AutoSteps(Steps[AutoState]):
    def __init__(self, method: "Auto", agent: int) -> None:
        problem, space = self._problem, self._space = method.problem, method.space
        self._layout, self._schedule, self._hops_up = method.layout, method.schedule, method.trees.hops_up
        self._own = OwnMeter(problem, space, method.layout, agent)
        self._leader = Leader(problem, space, method.schedule) if agent == LEADER else None
        exchanges = method.trees.exchanges(agent, self._layout.sums_size, self._layout.plan_size)
        self.exchanges = tuple(exchange._replace(exact=False) for exchange in exchanges)

    def start(self) -> AutoState:
        x, meters = self._space.start, self._problem.meters
        if self._leader and len(meters) > 1 and not self._space.has_few:
            import_module("scipy.optimize")  # the agents' models will steer, and the plant should not wait for this
        return AutoState(Plan(np.tile(x, (OPENING_SIZE, 1)), x, x), OwnState(Scatter(x[None][:0])))

    def resume(self, prior: Prior) -> AutoState:
        """Another run's readings wait until the start and some of their points have been read. This run's do not."""
        state, earlier = self.start(), Earlier.from_prior(prior, self._problem, self._space)
        plan, size = state.plan, self._space.round_size
        if not earlier.is_foreign:
            x = earlier.known_good(self._space, 1)[0]
            plan = Plan(np.tile(x, (OPENING_SIZE, 1)), x, x)
        if not earlier.is_foreign or self._schedule.budget < OPENING_SIZE + 2 * size + self._schedule.confirming:
            plan = replace(plan, recalls=True, fit=Fit.ALL)
        return AutoState(plan, replace(state.own, earlier=earlier), earlier=earlier if self._leader else None)

    def probes(self, state: AutoState, round: int) -> Array:
        return state.plan.probes[: self._schedule.next_size(state.taken)]

    def observe(self, state: AutoState, round: int, readings: Readings) -> AutoState:
        own, gathered = self._own.observe(state.own, state.plan, readings)
        taken, message = state.taken + len(readings.values), self._layout.pack_gathered(gathered)
        state = AutoState(state.plan, own, taken, message, state.leader, state.earlier)
        return state if self.exchanges else self._take_in(state, ())

    def send(self, state: AutoState, round: int, exchange: Exchange) -> Array:
        return state.message

    def receive(self, state: AutoState, round: int, exchange: Exchange, payloads: Sequence[Array]) -> AutoState:
        if exchange.number < self._hops_up:
            return self._take_in(state, payloads)
        return AutoState(self._layout.unpack_plan(payloads[0]), state.own, state.taken, payloads[0])

    def _take_in(self, state: AutoState, payloads: Sequence[Array]) -> AutoState:
        gathered = self._layout.unpack_gathered(state.message)
        for payload in payloads:
            gathered = gathered.joined(self._layout.unpack_gathered(payload))
        if not self._leader:
            return AutoState(state.plan, state.own, state.taken, self._layout.pack_gathered(gathered))
        with one_thread():
            leader, plan = self._leader.advance(state.leader, state.plan, gathered, state.taken, state.earlier)
        message = self._layout.pack_plan(plan) if self.exchanges else _NOTHING
        return AutoState(plan, state.own, state.taken, message, leader, None if state.plan.recalls else state.earlier)

    def summary(self, state: AutoState) -> Summary:
        plan, noise = state.plan, state.own.scatter.noise
        gain = (
            Gain(**dict(zip(("estimate", "low", "high"), plan.gain.tolist(), strict=True))) if len(plan.gain) else None
        )
        outputs, warning = self._own.outputs_at(state.own, plan.answer), plan.warning or None
        return Summary(
            plan.answer,
            plan.centre,
            plan.cost,
            plan.start_cost,
            noise,
            plan.converged,
            warning,
            gain,
            outputs,
            plan.limits_met,
        )


class Auto(Method):
    learns_failures = plans_by_budget = True
    revision = 2

    def __init__(self, problem: Problem, tuning: Tuning, origin: Origin = FIRST_EPOCH) -> None:
        super().__init__(problem, tuning, origin)
        self.space = space = Space(problem)
        self.trees, self.schedule = Trees(problem.graph), Schedule(problem, origin, space.round_size)
        self.layout = Layout(space.start, space.ranges, len(problem.graph.names), MeterModel.size(len(space.moving)))

    def steps(self, agent: int) -> AutoSteps:
        return AutoSteps(self, agent)

    def measurements_in(self, rounds: int) -> int:
        return self.schedule.measurements_in(rounds)

    def total_rounds(self) -> int:
        return self.origin.round + self.schedule.rounds if self.problem.rounds is None else self.problem.rounds

    def spare_probes(self, state: AutoState, count: int, key: int) -> Array:
        """Further points, for a caller that asks for more than the round has. `state` is the leader's."""
        leader = Leader(self.problem, self.space, self.schedule)
        with one_thread():
            return leader.spare_probes(state.leader, state.plan, count, key)

    def budget_warning(self, rounds: int) -> str | None:
        space, origin = self.space, self.origin
        fits = (settings.USEFUL_FITS - 1) * space.set_size
        useful = space.opening_rounds + fits // space.round_size if space.dimension else 1
        if len(self.problem.meters) > 1 and not space.has_few:  # the agents' models may make up for many variables
            scouting = min(space.dimension, settings.MOST_SCOUTING) + settings.CONFIRMING_READINGS
            useful = min(useful, 1 + settings.USEFUL_FITS // 2 + scouting // space.round_size)
        needed = OPENING_SIZE + (useful - 1) * space.round_size
        if origin.spent + origin.earlier + self.measurements_in(rounds - origin.round) >= needed:
            return None
        return (
            f"the budget is too small to be of use: give each agent at least {needed:,} "
            f"measurements ({useful} rounds), and several times that for a good answer"
        )

    def explain(self) -> dict[str, str]:
        trees, space, confirming = self.trees, self.space, self.schedule.confirming
        return {
            "search": f"{space.dimension} free directions, {space.round_size} measurements in a round",
            "leader": f"{self.problem.graph.names[LEADER]}: sums reach it in {trees.hops_up} hops, "
            f"and its plan reaches everyone in {trees.hops_down}",
            "gain": f"with noisy readings, the last {confirming} or so go to the start and the answer in turn"
            if confirming
            else "the budget is too small to measure it with noisy readings",
        }
