"""The leader's part of a round: from the gathered readings to the next plan."""

import math
from dataclasses import replace

import numpy as np

from gradless_method.auto import settings
from gradless_method.auto.confirmation import Confirmer
from gradless_method.auto.earlier import Earlier
from gradless_method.auto.gain import Series
from gradless_method.auto.leader_state import LeaderState, LimitedOutputs
from gradless_method.auto.messages import Fit, Gathered, Outcome, Plan
from gradless_method.auto.navigator import Navigator
from gradless_method.auto.parts.steering import to_shares
from gradless_method.auto.schedule import Schedule
from gradless_method.auto.space import Space
from gradless_method.problem import Problem
from gradless_schemas.packing import Array


class Leader:
    def __init__(self, problem: Problem, space: Space, schedule: Schedule) -> None:
        self._space, self._schedule = space, schedule
        self._navigator, self._confirmer = Navigator(problem, space), Confirmer(space, schedule, told=problem.told)

    def advance(
        self, state: LeaderState | None, plan: Plan, gathered: Gathered, taken: int, earlier: Earlier | None
    ) -> tuple[LeaderState, Plan]:
        """`taken` counts this round's readings too. `earlier` are the leader's own, as they were before this round."""
        navigator, schedule = self._navigator, self._schedule
        sums, opening = np.where(gathered.outcomes == Outcome.READ, gathered.sums, np.nan), state is None
        state = state or LeaderState(navigator.start(gathered, plan.answer, earlier is not None), plan.probes[:0])
        state = replace(state, course=navigator.add(state.course, gathered, sums))
        outputs = LimitedOutputs.of(state.course, gathered)
        state = self._with_best(state, gathered.points, np.where(outputs.within(1.0), sums, np.nan))
        if opening:
            state = self._with_start(state, gathered, sums, outputs, taken)
        elif state.start_point is not None and len(state.start.values) < settings.START_READINGS:
            there = (gathered.points == state.start_point).all(axis=1) & (state.confirmation is None)
            state = replace(state, start=state.start.added(sums[there], _times(sums, taken)[there]))
        # The noise becomes known only later, and with it which of the first readings was wild.
        believed = state.start.above(state.sensing.glitch_level)
        believed = believed if len(believed.values) else state.start
        first = believed.tame(math.sqrt(gathered.variance), 0.0 if opening else plan.cost).values
        start_cost = float(first.mean()) if len(first) else 0.0
        plan = replace(plan, cost=start_cost if opening else plan.cost, start_cost=start_cost)
        if earlier and not plan.recalls:
            return self._before_recall(state, plan, earlier)
        if earlier:
            state = replace(state, course=navigator.recalled(state.course, gathered, earlier.answer))

        left, exact = schedule.budget - taken, not gathered.noise
        wanted = 2 if exact else schedule.confirming
        if state.confirmation and (state.confirmation.until or left < wanted + 2 * self._space.round_size):
            return self._confirmer.advance(state, plan, gathered, sums, taken)
        closing = left - schedule.next_size(taken) < wanted or left <= 0
        surprised = (~outputs.within(-settings.SURPRISING_EXCESS) & np.isfinite(sums)).any()
        if closing or not len(state.queue) or state.confirmation or surprised:
            state, plan = self._propose(state, plan, left - wanted, exact)
        if left > 0 and (closing or state.settled):
            until = taken + max(wanted, 2) if state.settled and not closing else 0
            return self._confirmer.begin(state, plan, taken, until, exact)
        return self._next_round(state, plan, taken, wanted)

    def spare_probes(self, state: LeaderState | None, plan: Plan, count: int, key: int) -> Array:
        """Those that are planned for later rounds come first."""
        queue = state.queue[key : key + count] if state and not state.confirmation else plan.probes[:0]
        return np.vstack(
            [queue, self._navigator.spare_probes(state.course if state else None, plan, count - len(queue), key)]
        )

    def _propose(self, state: LeaderState, plan: Plan, left: int, exact: bool) -> tuple[LeaderState, Plan]:
        best = state.best if exact else None
        course, new = self._navigator.propose(state.course, max(left, 0), plan.fit, best)
        is_least = best is not None and np.array_equal(best, new.answer) and not state.sensing.misreads
        cost = state.least if is_least else new.cost
        plan = Plan(plan.probes, new.answer, new.centre, cost, plan.start_cost, False, course.limits_met)
        state = replace(state, course=course, queue=new.probes, settled=new.converged, confirmation=None)
        return state, replace(plan, shares_costs=course.parts is not None, warning=new.warning or "")

    def _next_round(self, state: LeaderState, plan: Plan, taken: int, wanted: int) -> tuple[LeaderState, Plan]:
        size = self._schedule.next_size(taken)
        probes, queue = state.queue[np.arange(size) % len(state.queue)], state.queue[size:]
        after = self._schedule.budget - taken - size
        decides = not len(queue) or after - self._schedule.next_size(taken + size) < wanted or after <= 0
        fit = self._navigator.fit_wanted(state.course, size) if decides else Fit.NONE
        return replace(state, queue=queue), replace(plan, probes=probes, fit=fit)

    def _before_recall(self, state: LeaderState, plan: Plan, earlier: Earlier) -> tuple[LeaderState, Plan]:
        """Some of another run's points are read again, to find each sensor's offset. With limits, only the start."""
        space, parts = self._space, state.course.parts
        if parts and parts.has_limits:
            return state, replace(
                plan, probes=np.tile(space.start, (space.round_size + 1, 1)), recalls=True, fit=Fit.ALL
            )
        probes = space.within_radius(earlier.known_good(space, space.round_size + 1, spread=True), earlier.answer)
        return state, replace(
            plan, probes=probes, answer=earlier.answer, centre=earlier.answer, recalls=True, fit=Fit.ALL
        )

    def _with_best(self, state: LeaderState, points: Array, sums: Array) -> LeaderState:
        if state.least < state.sensing.glitch_level:
            state = replace(state, best=None, least=math.inf)
        sums = np.where(sums < state.sensing.glitch_level, np.nan, sums)
        for row in np.argsort(sums, kind="stable").tolist():
            if not sums[row] < state.least:
                break
            if self._space.feasible.contains(points[row], 1e-9):  # an earlier reading may be outside today's bounds
                return replace(state, best=np.array(points[row]), least=float(sums[row]))
        return state

    def _with_start(
        self, state: LeaderState, gathered: Gathered, sums: Array, outputs: LimitedOutputs, taken: int
    ) -> LeaderState:
        """The start, as the devices round it, is the point read that is nearest to it."""
        distances = np.abs(to_shares(self._space, gathered.points)).max(axis=1, initial=0)
        is_read = not gathered.earlier or distances.min() < settings.SAME_POINT
        there = (distances == distances.min()) & np.isfinite(sums) & is_read
        safe = outputs.within(-settings.START_TOLERANCE)[there]
        return replace(
            state,
            start=Series().added(sums[there], _times(sums, taken)[there]),
            start_point=np.array(gathered.points[there][0]) if there.any() else None,
            start_is_safe=2 * int(safe.sum()) >= max(len(safe), 1),
        )


def _times(sums: Array, taken: int) -> Array:
    return np.arange(taken - len(sums), taken, dtype=np.float64)
