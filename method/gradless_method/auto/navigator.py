"""The leader's choice of the answer and the next probes, by the agents' models or by its own model of the sum.

The agents' models steer where there are limits, or where each meter feels only some of the variables, for as long as
they predict about as well as the other. Limits and failed points bound whichever steers.
"""

from dataclasses import replace

import numpy as np

from gradless_method.auto import settings
from gradless_method.auto.course import Course, Parts
from gradless_method.auto.messages import Fit, Gathered, Outcome, Plan
from gradless_method.auto.parts import steering
from gradless_method.auto.parts.costs import Costs
from gradless_method.auto.parts.limits import Limits, beyond_cliff, is_limited
from gradless_method.auto.parts.steering import Box, to_point, to_shares
from gradless_method.auto.parts.table import Table
from gradless_method.auto.parts_search import PartsSearch
from gradless_method.auto.rest import Rest
from gradless_method.auto.search import Batch, Proposal, Search, SearchState
from gradless_method.auto.space import Space
from gradless_method.problem import Problem
from gradless_schemas.methods import AutoSettings
from gradless_schemas.packing import Array


class Navigator:
    def __init__(self, problem: Problem, space: Space) -> None:
        assert isinstance(problem.settings, AutoSettings)
        self._space, self._settings, self._seed = space, problem.settings, problem.seed
        self._search, self._parts_search = Search(problem, space), PartsSearch(problem, space)
        self._gentle = any(meter.outputs for meter in problem.meters)
        self._recent = max(settings.FIRST_SCOUTING, 2 * space.dimension)  # probes that show the search's shape
        self._scouting = min(max(space.dimension, settings.FIRST_SCOUTING), settings.MOST_SCOUTING)

    def start(self, first: Gathered, answer: Array, recalls: bool) -> Course:
        """From an epoch's first round, before `add`. `recalls` if earlier readings have come or will."""
        space, channels = self._space, first.channels
        limited = is_limited(channels.limits)
        explore = not first.equipment if self._settings.explore is None else self._settings.explore
        search, parts = self._search.start(bool(limited.any()), explore), None
        if space.dimension and (limited.any() or recalls or self._may_be_sparse(channels.limits)):
            table = Table.empty(len(space.moving), len(limited))
            # A meter that reads exactly 0 is likely to be a placeholder, and no reason to look for structure.
            scouts = not space.has_few and channels.values.any(axis=1).sum() > 1
            box = Box(to_shares(space, answer), steering.first_radii(space, bool(limited.any())))
            parts = Parts(table, channels.limits, channels.models, box, steer=bool(limited.any() or scouts))
        return Course(search, parts, answer, Rest(answer))

    def add(self, course: Course, gathered: Gathered, sums: Array) -> Course:
        """`sums` are NaN where there is none."""
        time, parts, search = course.time + len(sums), course.parts, course.search
        if parts:
            shares, channels = to_shares(self._space, gathered.points), gathered.channels
            models = np.where(np.isnan(channels.models), parts.models, channels.models)
            contest = parts.contest.judged(shares, sums) if len(parts.contest.points) else parts.contest
            parts = replace(parts, table=parts.table.added(shares, channels.values.T), models=models, contest=contest)
            sums = np.where(beyond_cliff(parts.table, parts.limits, shares, channels.values), np.nan, sums)
        if (whole := gathered.outcomes != Outcome.INCOMPLETE).any():
            hazards = gathered.outcomes[whole] == Outcome.ABORTED
            variances = gathered.variance, gathered.lasting_variance
            batch = Batch(gathered.points[whole], sums[whole], *variances, gathered.rounding, hazards)
            search = self._search.add(search, batch, time)
        return replace(course, search=search, parts=parts, time=time)

    def recalled(self, course: Course, gathered: Gathered, answer: Array) -> Course:
        """After `add` of the earlier readings. `answer` was theirs."""
        space, parts = self._space, course.parts
        if parts is None:
            return course
        read = gathered.outcomes == Outcome.READ
        needed = bool(read[: gathered.earlier].sum() < (gathered.outcomes == Outcome.INCOMPLETE).sum())
        answer = course.answer if parts.has_limits else answer  # the models must first vouch for it
        course = replace(course, answer=answer, rest=Rest(answer))
        if read[: gathered.earlier].sum() > space.dimension + 1:
            probes = self._latest(gathered.points[read])
            course = replace(course, search=self._search.follow(course.search, answer, probes))
        elif (answer != space.start).any():
            needed = True
        if not (needed or parts.has_limits or self._may_be_sparse(parts.limits)):
            return replace(course, parts=None)
        box = Box(to_shares(space, answer), parts.box.radii) if needed else self._box_around(parts, answer)
        return replace(course, parts=replace(parts, box=box, needed=needed, steer=needed or parts.steer))

    def fit_wanted(self, course: Course, readings: int) -> Fit:
        """Of the agents, before a decision that comes after so many more readings."""
        if (parts := course.parts) is None:
            return Fit.NONE
        return Fit.ALL if parts.steer or course.time + readings >= parts.contest.due else Fit.OUTPUTS

    def propose(self, course: Course, left: int, fit: int, best: Array | None) -> tuple[Course, Proposal]:
        """`fit` is what the agents have just fitted. With exact readings, `best` is the best point measured."""
        course, proposal = self._decided(course, left, fit, best)
        if (tolerance := self._settings.tolerance) is None:
            return course, proposal
        rest = course.rest.after(self._space, proposal.answer, course.time, tolerance)
        settled = rest.has_settled(course.time) or not self._space.dimension
        return replace(course, rest=rest), proposal._replace(converged=settled and course.limits_met)

    def spare_probes(self, course: Course | None, plan: Plan, count: int, key: int) -> Array:
        """Drawn around the plan's centre, as widely as its probes lie."""
        space, parts, random = self._space, course and course.parts, np.random.default_rng([self._seed, key, 2])
        if not (count and space.dimension):
            return np.tile(plan.answer, (count, 1))
        centre, limits = to_shares(space, plan.centre), None
        radii = np.sqrt(np.mean((to_shares(space, plan.probes) - centre) ** 2, axis=0))
        radii = np.maximum(radii, settings.THINNEST_SPARE * radii.max())
        radii = radii if radii.any() else steering.first_radii(space, self._gentle)
        if course:
            space = space.restricted(self._search.barrier(course.search, plan.answer))
        if course and parts and parts.has_limits:
            radii, limits = parts.box.radii, self._limits(course, parts)
        box = Box(centre, radii * random.uniform(0.5, 1, len(radii)))
        if limits:
            return self._parts_search.placed(steering.safe_draws(space, box, limits, count, random)[0], plan.answer)
        return self._parts_search.placed(steering.draws(space, box, count, random), plan.answer)

    def _decided(self, course: Course, left: int, fit: int, best: Array | None) -> tuple[Course, Proposal]:
        if (parts := course.parts) is None:
            return self._by_sum(course, left, None)
        if parts.steer and np.isnan(parts.models).all():
            return self._parts_search.first(course, parts)
        limits = self._limits(course, parts)
        if not (parts.steer or fit == Fit.ALL):
            return self._by_sum(course, left, limits)
        costs = Costs(parts.table, parts.limits, parts.models)
        course = self._handed_over(course, replace(parts, sparsity=costs.sparsity), costs)
        if course.parts and course.parts.steer:
            barrier = self._search.barrier(course.search, course.answer)
            course, proposal = self._parts_search.propose(course, costs, limits, barrier, best, left)
        else:
            course, proposal = self._by_sum(course, left, limits)
        return self._contested(course, costs, proposal), proposal

    def _limits(self, course: Course, parts: Parts) -> Limits:
        rounding = self._space.as_shares(course.search.rounding, course.answer)
        return Limits(parts.table, parts.limits, parts.models, rounding)

    def _by_sum(self, course: Course, left: int, limits: Limits | None) -> tuple[Course, Proposal]:
        space, parts = self._space, course.parts
        if not (limits and parts):
            search, proposal = self._search.propose(course.search, left, None)
            return replace(course, search=search, answer=proposal.answer), proposal
        box = Box(to_shares(space, course.answer), parts.box.radii)
        anchor = steering.secured(space, box, limits, parts.table.points)
        rows = steering.tangents(space, Box(anchor, box.radii), limits)
        search, proposal = self._search.propose(course.search, left, rows)
        safe = to_point(space, anchor[None], course.answer)[0]
        answer = steering.confined(space, proposal.answer[None], safe, limits, as_answer=True)[0]
        probes = steering.confined(space, space.within_radius(proposal.probes, answer), answer, limits)
        course = replace(course, search=search, answer=answer, limits_met=limits.hold_at(to_shares(space, answer)))
        return course, proposal._replace(probes=probes, answer=answer)

    def _may_be_sparse(self, limits: Array) -> bool:
        costs = int((~is_limited(limits)).sum())
        return self._space.dimension >= settings.FEWEST_VARIABLES_FOR_PARTS and 1 < costs <= settings.MOST_METERS

    def _handed_over(self, course: Course, parts: Parts, costs: Costs) -> Course:
        space = self._space
        if parts.needed and parts.table.counts[-settings.SUMS_PER_DIMENSION * (space.dimension + 2) :].all():
            parts = replace(parts, needed=False)
        if parts.steer and costs.is_faint and self._may_widen(course, parts):
            parts = replace(parts, widened=course.time)
        scouting = parts.steer and course.time <= parts.widened + self._scouting and len(costs.parts) > 1
        steer = scouting or (parts.may_steer and parts.lead > 0)
        if steer and not parts.steer:
            parts = replace(parts, box=self._box_around(parts, course.answer))
        elif parts.steer and not steer:
            parts = replace(parts, have_lost=parts.lead <= 0)
            if (course.answer != space.start).any():
                course = replace(course, search=self._following(course, parts))
        return replace(course, parts=replace(parts, steer=steer))

    def _may_widen(self, course: Course, parts: Parts) -> bool:
        widest = np.minimum(settings.WIDEST, steering.radius_limits(self._space, parts.box.centre))
        early = course.time <= parts.widened + settings.FIRST_SCOUTING + self._space.round_size
        return early and not parts.has_limits and bool((2 * parts.box.radii <= widest).any())

    def _box_around(self, parts: Parts, answer: Array) -> Box:
        return self._parts_search.box_around(parts, answer, self._recent)

    def _latest(self, points: Array) -> Array:
        """The last distinct rows, enough to show the shape in which they lie."""
        rows = list({point.tobytes(): row for row, point in enumerate(points)}.values())
        away = np.abs(points[rows] - self._space.start).any(axis=1)  # the start is read again at the end of a run
        return np.array(points[np.sort(np.array(rows)[away] if away.any() else rows)[-self._recent :]])

    def _following(self, course: Course, parts: Parts) -> SearchState:
        probes = self._space.to_x(parts.table.points @ self._space.directions)
        return self._search.follow(course.search, course.answer, self._latest(probes))

    def _contested(self, course: Course, costs: Costs, proposal: Proposal) -> Course:
        """Both predict the next probes, if a contest is due."""
        parts, space, search = course.parts, self._space, course.search
        assert parts
        if not (parts.steer or parts.may_steer):
            return replace(course, parts=replace(parts, contest=parts.contest.postponed(course.time, np.inf)))
        if course.time < parts.contest.due or parts.needed or (parts.steer and self._is_too_early(course, parts)):
            return course
        if parts.steer:
            search = self._search.refit(self._following(course, parts))
        probes = proposal.probes[: 2 * space.round_size]
        if (by_sum := self._search.predict(search, probes)) is None:
            return course
        shares = to_shares(space, probes)
        contest = replace(parts.contest, points=shares, predictions=np.column_stack([by_sum, costs.values(shares)]))
        if parts.steer:  # the model of the sum keeps its memory bounded only by being fitted
            contest = contest.postponed(course.time, parts.lead, settings.TABLE_ROWS)
        else:
            contest = contest.postponed(course.time, max(-parts.lead, 0) + 2 * settings.HEAD_START)
        return replace(course, search=search, parts=replace(parts, contest=contest))

    def _is_too_early(self, course: Course, parts: Parts) -> bool:
        """On the way along a limit, what counts is how far a model can be trusted, which only the agents' tell."""
        space, time = self._space, course.time
        on_the_way = (parts.travelling or time < settings.MOST_SCOUTING) and time < settings.TABLE_ROWS
        ready = time > parts.widened + max(self._scouting, space.dimension + space.round_size)
        return not ready or (parts.has_limits and on_the_way)
