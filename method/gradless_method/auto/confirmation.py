"""A run's last readings, which put the answer to the test and measure its gain over the start."""

import math
from dataclasses import replace

import numpy as np

from gradless_method.auto import settings
from gradless_method.auto.gain import Series, compare, is_answers_turn
from gradless_method.auto.leader_state import Confirmation, LeaderState, LimitedOutputs
from gradless_method.auto.messages import Fit, Gathered, Plan
from gradless_method.auto.schedule import Schedule
from gradless_method.auto.space import Space
from gradless_schemas.packing import Array

REFUTED = "the last readings did not bear out the models' answer, so the answer is the best point that was measured"
WORSE = "the last readings showed the models' answer to be worse than the start, so the answer is the start"


class Confirmer:
    def __init__(self, space: Space, schedule: Schedule, *, told: bool) -> None:
        """`told` is as for `Problem`."""
        self._space, self._schedule, self._told = space, schedule, told

    def begin(self, state: LeaderState, plan: Plan, taken: int, until: int, exact: bool) -> tuple[LeaderState, Plan]:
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

    def advance(
        self, state: LeaderState, plan: Plan, gathered: Gathered, sums: Array, taken: int
    ) -> tuple[LeaderState, Plan]:
        check = state.confirmation
        assert check
        asked = gathered.points if self._told else plan.probes[: len(sums)]
        at_answer, times = (asked == plan.answer).all(axis=1), np.arange(taken - len(sums), taken, dtype=np.float64)
        at_other = (asked == (self._space.start if check.rival is None else check.rival)).all(axis=1) & ~at_answer
        if check.rival is not None:
            sums = np.where(LimitedOutputs.of(state.course, gathered).within(0.0), sums, np.nan)
        outputs = LimitedOutputs.of(state.course, gathered).values[at_answer]
        check = replace(
            check,
            answer=check.answer.added(sums[at_answer], times[at_answer]),
            start=check.start.added(sums[at_other], times[at_other]),
            outputs=np.vstack([*check.outputs, outputs])[-settings.MOST_CONFIRMING_READINGS :],
        )
        state = replace(state, confirmation=check)
        if check.rival is None and plan.limits_met and self._is_refuted(state, plan, gathered):
            state, plan = self._fallen_back(state, plan, check)
        if taken >= (check.until or self._schedule.budget):
            conclude = self._conclude_noisy if check.rival is None else self._conclude_exact
            plan = replace(conclude(state, plan, gathered), converged=bool(check.until) or state.settled)
        return self._ask(state, plan, taken)

    def _fallen_back(self, state: LeaderState, plan: Plan, check: Confirmation) -> tuple[LeaderState, Plan]:
        """To the best point that was measured, and if that fails too, to the start."""
        start, no_outputs = self._space.start, check.outputs[:0]
        if (best := state.best) is not None and plan.warning != REFUTED and (best != plan.answer).any():
            check = replace(check, answer=Series(), outputs=no_outputs)
            plan = replace(plan, answer=best, cost=state.least, warning=REFUTED)
        elif state.start_is_safe and (plan.answer != start).any():
            check = replace(check, answer=check.start, start=Series(), outputs=no_outputs)
            plan = replace(plan, answer=start, cost=plan.start_cost, warning=WORSE)
        else:
            plan = replace(plan, limits_met=not no_outputs.shape[1])
        return replace(state, confirmation=check), plan

    def _is_refuted(self, state: LeaderState, plan: Plan, gathered: Gathered) -> bool:
        """The answer cannot be measured, reads as a penalty, or is plainly past a limit."""
        check, noise = state.confirmation, math.sqrt(gathered.variance + gathered.lasting_variance)
        assert check
        if len(check.outputs) < 2 + min(state.sensing.misreads, settings.MOST_VOTES - 1):
            return False
        if 2 * len(check.answer.values) < len(check.outputs):
            return True
        if check.answer.values.min() - plan.cost > settings.GROSS * (noise + abs(plan.start_cost - plan.cost)):
            return True
        _, limits, noises = LimitedOutputs.of(state.course, gathered)
        outputs = check.outputs[np.isfinite(check.outputs).all(axis=1)]
        middle = np.median(outputs, axis=0)
        error = settings.REFUTING_ERRORS * np.maximum(noises, outputs.std(axis=0)) / math.sqrt(len(outputs))
        return bool(((middle < limits[:, 0] - error) | (middle > limits[:, 1] + error)).any())

    def _conclude_noisy(self, state: LeaderState, plan: Plan, gathered: Gathered) -> Plan:
        check, noise = state.confirmation, math.sqrt(gathered.variance + gathered.lasting_variance)
        assert check
        level, misreads = state.sensing.glitch_level, state.sensing.misreads > 0
        answer = check.answer.above(level).tame(noise, plan.cost, misreads=misreads)
        starts = (check.start if len(check.start.values) else state.start).above(level)
        start = starts.tame(noise, plan.start_cost, misreads=misreads)
        if misreads and len(start.values):  # its first readings may have been the wild ones, so claim the lesser gain
            start = min(start, starts.tame(noise, plan.cost), key=lambda kept: abs(kept.values.mean() - plan.cost))
        if not len(answer.values):
            return plan
        cost = float(answer.values.mean())
        if (plan.answer == self._space.start).all():
            return replace(plan, cost=cost, start_cost=cost, gain=np.zeros(3))
        if not len(start.values):
            return replace(plan, cost=cost)
        compared = compare(answer, start, gathered.lasting_variance)
        if len(compared.gain) and compared.gain[2] < 0 and state.start_is_safe:
            x, cost = self._space.start, float(start.values.mean())
            return replace(plan, answer=x, cost=cost, start_cost=cost, gain=np.zeros(3), warning=WORSE)
        start_cost = compared.start if len(check.start.values) else float(start.values.mean())
        return replace(plan, cost=compared.answer, start_cost=start_cost, gain=compared.gain)

    def _conclude_exact(self, state: LeaderState, plan: Plan, gathered: Gathered) -> Plan:
        """The better of the two points. Of readings that disagree, one was wild, and the expected one counts."""
        check = state.confirmation
        assert check and check.rival is not None
        read = []
        for series, point in ((check.answer, plan.answer), (check.start, check.rival)):
            earlier = [state.least] if state.best is not None and (state.best == point).all() else []
            if len(series.values):
                read.append((min([*series.values.tolist(), *earlier], key=lambda value: abs(value - plan.cost)), point))
        if state.best is not None and not any((state.best == point).all() for _, point in read):
            read.append((state.least, state.best))
        if state.sensing.misreads and len(check.answer.values):  # a wild reading must not outvote the whole search
            archive = state.course.search.best.archive
            usual = [value for value in check.answer.values.tolist() if archive.is_usual(value, plan.cost)]
            own = usual[0] if usual else plan.cost
            others = [*read[1:], *([] if state.best is None else [(state.least, state.best)])]
            read = [(own, plan.answer), *(pair for pair in others if archive.is_usual(pair[0], own))]
        if not read:
            return replace(plan, limits_met=not LimitedOutputs.of(state.course, gathered).limits.size)
        cost, answer = min(read, key=lambda pair: pair[0])
        plan = replace(plan, answer=answer, cost=cost, limits_met=True)
        if gathered.noise or not len(state.start.values):  # it seemed exact until now, and too few readings are left
            return plan
        agreeing = state.start.above(state.sensing.glitch_level).tame(0.0, plan.start_cost)
        if 2 * len(agreeing.values) <= len(state.start.values):
            return plan  # one reading of the start was wild, and nothing shows which
        error = 2 * math.sqrt(2 * gathered.lasting_variance) * bool((answer != self._space.start).any())
        return replace(plan, gain=plan.start_cost - cost + np.array([0, -error, error]))
