"""The leader's part of a round: from the gathered readings to the next plan."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from gradless_method.auto import settings
from gradless_method.auto.confirmation import Series, compare, is_answers_turn
from gradless_method.auto.earlier import Earlier
from gradless_method.auto.messages import Fit, Gathered, Outcome, Plan
from gradless_method.auto.navigator import Course, Navigator
from gradless_method.auto.parts.limits import is_limited, tightest
from gradless_method.auto.parts.steering import to_shares
from gradless_method.auto.schedule import Schedule
from gradless_method.auto.space import Space
from gradless_method.problem import Problem
from gradless_schemas.packing import Array

REFUTED = "the last readings did not bear out the models' answer, so the answer is the best point that was measured"
WORSE = "the last readings showed the models' answer to be worse than the start, so the answer is the start"


@dataclass(frozen=True)
class Confirmation:
    answer: Series = field(default_factory=Series)
    start: Series = field(default_factory=Series)
    outputs: Array = field(default_factory=lambda: np.empty((0, 0)))  # the limited ones at the answer, by reading
    asked: int = 0
    until: int = 0  # the count of readings at which it ends, where the answer has settled before the budget's end
    rival: Array | None = None  # with exact readings: a point that is read beside the answer, and may replace it


@dataclass(frozen=True)
class LeaderState:
    course: Course
    queue: Array  # probes for the rounds after the one that is planned
    best: Array | None = None  # the point with the least reading, of those that read within the limits
    least: float = math.inf
    start: Series = field(default_factory=Series)  # its first readings
    start_is_safe: bool = False
    settled: bool = False
    confirmation: Confirmation | None = None


class Leader:
    def __init__(self, problem: Problem, space: Space, schedule: Schedule) -> None:
        self._space, self._schedule, self._told = space, schedule, problem.told
        self._navigator = Navigator(problem, space)

    def advance(
        self, state: LeaderState | None, plan: Plan, gathered: Gathered, taken: int, earlier: Earlier | None
    ) -> tuple[LeaderState, Plan]:
        """`taken` counts this round's readings too. `earlier` are the leader's own, as they were before this round."""
        navigator, sums = self._navigator, np.where(gathered.outcomes == Outcome.READ, gathered.sums, np.nan)
        opening = state is None
        state = state or LeaderState(navigator.start(gathered, plan.answer, earlier is not None), plan.probes[:0])
        state = replace(state, course=navigator.add(state.course, gathered, sums))
        safe = self._read_within_limits(state.course, gathered)
        state = self._with_best(state, gathered.points, np.where(safe, sums, np.nan))
        if opening:
            state = self._with_start(state, gathered, sums, taken)
            start_cost = (
                float(state.start.tame(math.sqrt(gathered.variance), 0.0).values.mean())
                if len(state.start.values)
                else 0.0
            )
            plan = replace(plan, cost=start_cost, start_cost=start_cost)
        if earlier and not plan.recalls:
            return self._before_recall(state, plan, earlier)
        if earlier:
            state = replace(state, course=navigator.recalled(state.course, gathered, earlier.answer))

        left, exact = self._schedule.budget - taken, not gathered.noise
        wanted = (
            2
            if exact
            else self._schedule.confirming * (self._schedule.confirming >= settings.FEWEST_CONFIRMING_READINGS)
        )
        if state.confirmation and (state.confirmation.until or left < wanted + 2 * self._space.round_size):
            return self._confirm(state, plan, gathered, sums, taken)
        closing = left - self._schedule.next_size(taken) < wanted or left <= 0
        surprised = (~self._read_within_limits(state.course, gathered, -4.0) & np.isfinite(sums)).any()
        if closing or not len(state.queue) or state.confirmation or surprised:
            state, plan = self._propose(state, plan, left - wanted, exact)
        if left > 0 and (closing or state.settled):
            until = taken + max(wanted, 2) if state.settled and not closing else 0
            return self._begin_confirmation(state, plan, taken, until, exact)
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
        cost = state.least if best is not None and np.array_equal(best, new.answer) else new.cost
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

    def _limited(self, course: Course, gathered: Gathered) -> tuple[Array, Array, Array]:
        """The limited outputs' readings by probe, their limits, and their noise."""
        if not (course.parts and course.parts.has_limits):
            channels = gathered.channels  # with no variable free there are no models, but there may be limits
            columns = np.flatnonzero(is_limited(channels.limits))
            values = channels.values[columns].T if len(columns) else np.empty((len(gathered.sums), 0))
            return values, channels.limits[columns], np.zeros(len(columns))
        columns = np.flatnonzero(is_limited(course.parts.limits))
        noises = np.array([course.parts.table.noise(column) or 0.0 for column in columns.tolist()])
        return gathered.channels.values[columns].T, course.parts.limits[columns], noises

    def _read_within_limits(self, course: Course, gathered: Gathered, room: float = 1.0) -> np.ndarray:
        """By probe: with `room` times the noise to spare."""
        values, limits, noises = self._limited(course, gathered)
        if not len(noises):
            return np.ones(len(values), dtype=bool)
        lower, upper = tightest(limits, noises)
        return np.asarray(((values >= lower + room * noises) & (values <= upper - room * noises)).all(axis=1))

    def _with_best(self, state: LeaderState, points: Array, sums: Array) -> LeaderState:
        for row in np.argsort(sums, kind="stable").tolist():
            if not sums[row] < state.least:
                break
            if self._space.feasible.contains(points[row], 1e-9):  # an earlier reading may be outside today's bounds
                return replace(state, best=np.array(points[row]), least=float(sums[row]))
        return state

    def _with_start(self, state: LeaderState, gathered: Gathered, sums: Array, taken: int) -> LeaderState:
        """The start, as the devices round it, is the point read that is nearest to it."""
        distances = np.abs(to_shares(self._space, gathered.points)).max(axis=1, initial=0)
        there = (distances == distances.min()) & np.isfinite(sums) & (not gathered.earlier or distances.min() < 0.05)
        times = np.arange(taken - len(sums), taken, dtype=np.float64)
        safe = self._read_within_limits(state.course, gathered, -2.0)[there]
        return replace(
            state,
            start=Series().added(sums[there], times[there]),
            start_is_safe=2 * int(safe.sum()) >= max(len(safe), 1),
        )

    # The last readings

    def _begin_confirmation(
        self, state: LeaderState, plan: Plan, taken: int, until: int, exact: bool
    ) -> tuple[LeaderState, Plan]:
        rival = None
        if exact:
            rival = state.best if state.best is not None and (state.best != plan.answer).any() else plan.centre
            rival = self._space.within_radius(rival[None], plan.answer)[0]
            if state.course.parts and state.course.parts.has_limits and (rival == plan.centre).all():
                rival = state.queue[0]  # the centre, if the limits' models vouch for it
        return self._ask(replace(state, confirmation=Confirmation(until=until, rival=rival)), plan, taken)

    def _ask(self, state: LeaderState, plan: Plan, taken: int) -> tuple[LeaderState, Plan]:
        check, space = state.confirmation, self._space
        assert check
        size = self._schedule.next_size(taken)
        if check.rival is not None:
            probes = np.array([plan.answer, check.rival])[np.arange(size) % 2]
        else:
            in_reach = state.start_is_safe and (np.abs(space.start - plan.answer) <= space.probe_radii).all()
            turns = [is_answers_turn(check.asked + index) or not in_reach for index in range(size)]
            probes = np.where(np.array(turns)[:, None], plan.answer, space.start)
        state = replace(state, confirmation=replace(check, asked=check.asked + size))
        return state, replace(plan, probes=probes, fit=Fit.NONE, recalls=False)

    def _confirm(
        self, state: LeaderState, plan: Plan, gathered: Gathered, sums: Array, taken: int
    ) -> tuple[LeaderState, Plan]:
        check = state.confirmation
        assert check
        asked = gathered.points if self._told else plan.probes[: len(sums)]
        at_answer, times = (asked == plan.answer).all(axis=1), np.arange(taken - len(sums), taken, dtype=np.float64)
        at_other = (asked == (self._space.start if check.rival is None else check.rival)).all(axis=1) & ~at_answer
        if check.rival is not None:
            sums = np.where(self._read_within_limits(state.course, gathered, 0.0), sums, np.nan)
        outputs = self._limited(state.course, gathered)[0][at_answer]
        check = replace(
            check,
            answer=check.answer.added(sums[at_answer], times[at_answer]),
            start=check.start.added(sums[at_other], times[at_other]),
            outputs=np.vstack([check.outputs, outputs])[-settings.MOST_CONFIRMING_READINGS :]
            if len(check.outputs)
            else outputs,
        )
        state = replace(state, confirmation=check)
        if check.rival is None and plan.limits_met and self._is_refuted(state, plan, gathered):
            if (best := state.best) is not None and plan.warning != REFUTED and (best != plan.answer).any():
                state = replace(state, confirmation=replace(check, answer=Series(), outputs=outputs[:0]))
                plan = replace(plan, answer=best, cost=state.least, warning=REFUTED)
            elif state.start_is_safe and (plan.answer != self._space.start).any():
                state = replace(
                    state, confirmation=replace(check, answer=check.start, start=Series(), outputs=outputs[:0])
                )
                plan = replace(plan, answer=self._space.start, cost=plan.start_cost, warning=WORSE)
            else:
                plan = replace(plan, limits_met=not outputs.shape[1])
        if taken >= (check.until or self._schedule.budget):
            conclude = self._conclude_noisy if check.rival is None else self._conclude_exact
            plan = replace(conclude(state, plan, gathered), converged=bool(check.until) or state.settled)
        return self._ask(state, plan, taken)

    def _is_refuted(self, state: LeaderState, plan: Plan, gathered: Gathered) -> bool:
        """The answer cannot be measured, reads as a penalty, or is plainly past a limit."""
        check, noise = state.confirmation, math.sqrt(gathered.variance + gathered.lasting_variance)
        assert check
        if len(check.outputs) < 2:
            return False
        if 2 * len(check.answer.values) < len(check.outputs):
            return True
        if check.answer.values.min() - plan.cost > settings.GROSS * (noise + abs(plan.start_cost - plan.cost)):
            return True
        _, limits, noises = self._limited(state.course, gathered)
        outputs = check.outputs[np.isfinite(check.outputs).all(axis=1)]
        middle, error = (
            np.median(outputs, axis=0),
            4 * np.maximum(noises, outputs.std(axis=0)) / math.sqrt(len(outputs)),
        )
        return bool(((middle < limits[:, 0] - error) | (middle > limits[:, 1] + error)).any())

    def _conclude_noisy(self, state: LeaderState, plan: Plan, gathered: Gathered) -> Plan:
        check, noise = state.confirmation, math.sqrt(gathered.variance + gathered.lasting_variance)
        assert check
        answer = check.answer.tame(noise, plan.cost)
        start = (check.start if len(check.start.values) else state.start).tame(noise, plan.start_cost)
        if not len(answer.values):
            return plan
        cost = float(answer.values.mean())
        if (plan.answer == self._space.start).all():
            return replace(plan, cost=cost, start_cost=cost, gain=np.zeros(3))
        if not len(start.values):
            return replace(plan, cost=cost)
        compared = compare(answer, start, gathered.lasting_variance)
        if len(compared.gain) and compared.gain[2] < 0 and state.start_is_safe:
            x, cost = self._space.start, compared.start
            return replace(plan, answer=x, cost=cost, start_cost=cost, gain=np.zeros(3), warning=WORSE)
        start_cost = compared.start if len(check.start.values) else float(start.values.mean())
        return replace(plan, cost=compared.answer, start_cost=start_cost, gain=compared.gain)

    def _conclude_exact(self, state: LeaderState, plan: Plan, gathered: Gathered) -> Plan:
        """The better of the two points. Of readings that disagree, one was wild, and the expected one counts."""
        check = state.confirmation
        assert check and check.rival is not None
        read = [
            (float(min(series.values, key=lambda value: abs(value - plan.cost))), point)
            for series, point in ((check.answer, plan.answer), (check.start, check.rival))
            if len(series.values)
        ]
        if state.best is not None and not any((state.best == point).all() for _, point in read):
            read.append((state.least, state.best))
        if not read:
            return replace(plan, limits_met=not self._limited(state.course, gathered)[1].size)
        cost, answer = min(read, key=lambda pair: pair[0])
        plan = replace(plan, answer=answer, cost=cost, limits_met=True)
        if gathered.noise or not len(state.start.values):  # it seemed exact until now, and too few readings are left
            return plan
        error = 2 * math.sqrt(2 * gathered.lasting_variance) * bool((answer != self._space.start).any())
        return replace(plan, gain=plan.start_cost - cost + np.array([0, -error, error]))
