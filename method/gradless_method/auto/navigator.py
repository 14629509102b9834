"""The leader's choice of the answer and the next probes, by the agents' models or by its own model of the sum.

The agents' models steer where there are limits, or where each meter feels only some of the variables, for as long as
they predict about as well as the other. Limits and failed points bound whichever steers.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from gradless_method.auto import settings
from gradless_method.auto.contest import Contest
from gradless_method.auto.messages import Fit, Gathered, Outcome, Plan
from gradless_method.auto.parts import steering
from gradless_method.auto.parts.costs import Costs
from gradless_method.auto.parts.exploring import explored, with_excursions
from gradless_method.auto.parts.limits import Limits, beyond_cliff, first_share, is_limited
from gradless_method.auto.parts.steering import Box, to_point, to_shares
from gradless_method.auto.parts.table import Table
from gradless_method.auto.search import Batch, Proposal, Search, SearchState
from gradless_method.auto.space import Space
from gradless_method.problem import Problem
from gradless_schemas.methods import AutoSettings
from gradless_schemas.packing import Array


@dataclass(frozen=True)
class Parts:
    """What the leader knows of each cost and limited output."""

    table: Table
    limits: Array  # these two have a row for each of the table's columns
    models: Array
    box: Box
    steer: bool = False
    have_lost: bool = False
    sparsity: float = 1.0
    widened: int = 0  # when the probes were last too small to show anything
    travelling: bool = True  # the last move was as long as the probes' radius
    needed: bool = False  # since earlier readings lack some agents, and give no sums
    contest: Contest = field(default_factory=Contest)

    @property
    def has_limits(self) -> bool:
        return bool(is_limited(self.limits).any())


@dataclass(frozen=True)
class Course:
    search: SearchState
    parts: Parts | None
    answer: Array
    rest: Array  # where the answer has stayed to within the tolerance while the agents' models steered
    rested: int = 0  # decisions
    rest_time: int = 0
    time: int = 0  # readings, earlier ones included
    limits_met: bool = True


class Navigator:
    def __init__(self, problem: Problem, space: Space) -> None:
        assert isinstance(problem.settings, AutoSettings)
        self._space, self._search, self._settings, self._seed = (
            space,
            Search(problem, space),
            problem.settings,
            problem.seed,
        )
        self._gentle = any(meter.outputs for meter in problem.meters)
        self._given_steps = ~np.isnan(problem.first_step[space.moving])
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
        return Course(search, parts, answer, answer)

    def _may_be_sparse(self, limits: Array) -> bool:
        costs = int((~is_limited(limits)).sum())
        return self._space.dimension >= settings.FEWEST_VARIABLES_FOR_PARTS and 1 < costs <= settings.MOST_METERS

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
        course = replace(course, answer=answer, rest=answer)
        if read[: gathered.earlier].sum() > space.dimension + 1:
            course = replace(
                course, search=self._search.follow(course.search, answer, self._latest(gathered.points[read]))
            )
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
        if (parts := course.parts) is None:
            return self._by_sum(course, left, None)
        if parts.steer and np.isnan(parts.models).all():
            return self._blind(course, parts)
        limits = Limits(parts.table, parts.limits, parts.models)
        if not (parts.steer or fit == Fit.ALL):
            return self._by_sum(course, left, limits)
        costs = Costs(parts.table, parts.limits, parts.models)
        course = self._handed_over(course, parts, costs)
        parts = course.parts
        assert parts
        if parts.steer:
            course, proposal = self._by_parts(course, parts, costs, limits, best, left)
        else:
            course, proposal = self._by_sum(course, left, limits)
        return self._contested(course, costs, proposal), proposal

    def spare_probes(self, course: Course | None, plan: Plan, count: int, key: int) -> Array:
        """Drawn around the plan's centre, as widely as its probes lie."""
        space, parts, random = self._space, course and course.parts, np.random.default_rng([self._seed, key, 2])
        if not (count and space.dimension):
            return np.tile(plan.answer, (count, 1))
        centre, limits = to_shares(space, plan.centre), None
        radii = np.sqrt(np.mean((to_shares(space, plan.probes) - centre) ** 2, axis=0))
        radii = np.maximum(radii, 0.3 * radii.max()) if radii.any() else steering.first_radii(space, self._gentle)
        if course:
            space = space.restricted(self._search.barrier(course.search, plan.answer))
        if parts and parts.has_limits:
            radii, limits = parts.box.radii, Limits(parts.table, parts.limits, parts.models)
        box = Box(centre, radii * random.uniform(0.5, 1, len(radii)))
        shares = (
            steering.safe_draws(space, box, limits, count, random)[0]
            if limits
            else steering.draws(space, box, count, random)
        )
        return self._placed(shares, plan.answer)

    def _is_eligible(self, parts: Parts, costs: Costs) -> bool:
        return parts.has_limits or parts.needed or costs.sparsity >= settings.SPARSE - 0.2 * parts.steer

    def _lead(self, parts: Parts) -> float:
        """Of the agents' models. They have a head start until they have once lost."""
        head = settings.HEAD_START_WITH_LIMITS if parts.has_limits else settings.HEAD_START
        bonus = settings.HEAD_START_PER_SPARSITY * math.log(max(parts.sparsity / settings.SPARSE, 1.0))
        return parts.contest.score + bonus + (head if parts.steer or not parts.have_lost else -head)

    def _must_widen(self, course: Course, parts: Parts, costs: Costs) -> bool:
        widest = np.minimum(settings.WIDEST, steering.radius_limits(self._space, parts.box.centre))
        early = course.time <= parts.widened + settings.FIRST_SCOUTING + self._space.round_size
        return parts.steer and not parts.has_limits and early and costs.is_faint and (2 * parts.box.radii <= widest).any()

    def _handed_over(self, course: Course, parts: Parts, costs: Costs) -> Course:
        space = self._space
        if parts.needed and parts.table.counts[-4 * space.dimension - 8 :].all():
            parts = replace(parts, needed=False)
        parts = replace(parts, sparsity=costs.sparsity)
        if self._must_widen(course, parts, costs):
            parts = replace(parts, widened=course.time)
        scouting = parts.steer and course.time <= parts.widened + self._scouting and len(costs.parts) > 1
        steer = scouting or (self._is_eligible(parts, costs) and self._lead(parts) > 0)
        if steer and not parts.steer:
            parts = replace(parts, box=self._box_around(parts, course.answer))
        elif parts.steer and not steer:
            parts = replace(parts, have_lost=self._lead(parts) <= 0)
            if (course.answer != space.start).any():
                course = replace(course, search=self._following(course, parts))
        return replace(course, parts=replace(parts, steer=steer))

    def _latest(self, points: Array) -> Array:
        """The last distinct rows, enough to show the shape in which they lie."""
        rows = list({point.tobytes(): row for row, point in enumerate(points)}.values())
        away = np.abs(points[rows] - self._space.start).any(axis=1)  # the start is read again at the end of a run
        return np.array(points[np.sort(np.array(rows)[away] if away.any() else rows)[-self._recent :]])

    def _following(self, course: Course, parts: Parts) -> SearchState:
        probes = self._space.to_x(parts.table.points @ self._space.directions)
        return self._search.follow(course.search, course.answer, self._latest(probes))

    def _radius_bounds(self, parts: Parts, rounding: Array) -> tuple[Array, Array]:
        space = self._space
        widest = settings.WIDEST_WITH_LIMITS if parts.has_limits else settings.WIDEST
        least = np.linalg.norm(space.directions @ space.pitches(rounding), axis=1)
        most = np.maximum(steering.first_radii(space, parts.has_limits), widest)
        return np.maximum(0.7 * least, 1e-9), np.minimum(most, steering.radius_limits(space, parts.box.centre))

    def _box_around(self, parts: Parts, answer: Array) -> Box:
        centre = to_shares(self._space, answer)
        offsets = np.abs(parts.table.points[-self._recent :] - centre)
        low, high = self._radius_bounds(parts, np.zeros(len(answer)))
        return Box(
            centre,
            np.maximum(
                np.minimum(np.quantile(offsets, 0.9, axis=0, method="higher"), high),
                np.maximum(low, 1e-2 * np.median(offsets.max(axis=1))),
            ),
        )

    def _random(self, course: Course) -> np.random.Generator:
        return np.random.default_rng([self._seed, course.time, 1])

    def _blind(self, course: Course, parts: Parts) -> tuple[Course, Proposal]:
        """The first probes, before there is any model."""
        table, box, limited = parts.table, parts.box, np.flatnonzero(is_limited(parts.limits))
        if len(limited):
            noises = np.array([table.noise(column) or 0.0 for column in limited.tolist()])
            values, limits = table.values[-1, limited], parts.limits[limited]
            share = first_share(values, noises, limits)
            box = Box(box.centre, np.where(self._given_steps, box.radii, share * box.radii))
            met = (values >= limits[:, 0] - 2 * noises) & (values <= limits[:, 1] + 2 * noises)
            course = replace(course, limits_met=bool(met.all()))
        probes = self._placed(
            steering.draws(self._space, box, self._space.round_size, self._random(course)), course.answer
        )
        cost = float(table.values[-1, ~is_limited(parts.limits)].sum())
        return replace(course, parts=replace(parts, box=box)), Proposal(probes, course.answer, course.answer, cost)

    def _by_sum(self, course: Course, left: int, limits: Limits | None) -> tuple[Course, Proposal]:
        space, parts = self._space, course.parts
        if not (limits and parts):
            search, proposal = self._search.propose(course.search, left, None)
            return replace(course, search=search, answer=proposal.answer), proposal
        anchor = steering.secured(
            space, Box(to_shares(space, course.answer), parts.box.radii), limits, parts.table.points
        )
        rows = steering.tangents(space, Box(anchor, parts.box.radii), limits)
        search, proposal = self._search.propose(course.search, left, rows)
        safe = to_point(space, anchor[None], course.answer)[0]
        answer = steering.confined(space, proposal.answer[None], safe, limits, as_answer=True)[0]
        probes = steering.confined(space, space.within_radius(proposal.probes, answer), answer, limits)
        course = replace(course, search=search, answer=answer, limits_met=limits.hold_at(to_shares(space, answer)))
        return course, proposal._replace(
            probes=probes, answer=answer, converged=proposal.converged and course.limits_met
        )

    def _by_parts(
        self, course: Course, parts: Parts, costs: Costs, limits: Limits, best: Array | None, left: int
    ) -> tuple[Course, Proposal]:
        box, size, random = parts.box, self._space.round_size, self._random(course)
        space = self._space.restricted(self._search.barrier(course.search, course.answer))
        repeats = 1 if best is not None else 1 + int(course.time / settings.TABLE_ROWS / settings.REPEATS_FROM)
        if parts.widened == course.time:
            bounds = self._radius_bounds(parts, course.search.rounding)
            box = Box(box.centre, np.maximum(np.minimum(2 * box.radii, bounds[1]), bounds[0]))
        elif self._is_eligible(parts, costs) and (parts.has_limits or course.time >= settings.FIRST_SCOUTING):
            centre = steering.moved(space, box, costs, limits, parts.table.points)
            bounds = self._radius_bounds(parts, course.search.rounding)
            box = steering.resized(box, centre, costs, limits, repeats, bounds)
        move = box.centre - parts.box.centre
        travelling = bool((np.abs(move) >= parts.box.radii).any())
        if limits:
            shares, used = steering.safe_draws(
                space, box, limits, size, random, move * (course.time >= settings.AHEAD_FROM)
            )
            box = Box(box.centre, max(used, settings.LEAST_KEPT) * box.radii)
        elif self._explores(course, left):
            centre, targets = explored(space, box, costs)
            box = Box(centre, box.radii)
            shares = steering.draws(space, box, size, random)
            far = with_excursions(shares, targets, random)
            shares = np.where(space.meets_rows(far)[:, None], far, shares)
        else:
            shares = steering.draws(space, box, size, random)
        centre = steering.applicable(space, box.centre, course.answer, costs, limits)
        answer = centre if best is None else best
        probes = self._placed(shares, answer)
        if best is not None and limits.allow_probe(to_shares(space, centre)):
            probes[0] = centre = space.within_radius(centre[None], answer)[0]
        if len(parts.table.differences) * len(parts.limits) < settings.FEWEST_DIFFERENCES:
            probes[-1] = probes[-2]  # only repeated points show the noise
        if limits and space.is_gridded:
            probes = steering.confined(space, probes, answer, limits)
        at = to_shares(space, answer)
        met = best is not None or limits.hold_at(at)
        course = replace(course, parts=replace(parts, box=box, travelling=travelling), answer=answer, limits_met=met)
        course, converged = self._rested(course)
        return course, Proposal(
            np.tile(probes, (repeats, 1)), answer, centre, float(costs.values(at[None])[0]), converged
        )

    def _explores(self, course: Course, left: int) -> bool:
        """Not along an equality, where no variable can move alone."""
        in_time = settings.EXPLORING_FROM <= course.time < settings.EXPLORING_UNTIL * (course.time + left)
        return in_time and course.search.restarts is not None and len(self._space.moving) == self._space.dimension

    def _placed(self, shares: Array, answer: Array) -> Array:
        return self._space.within_radius(to_point(self._space, shares, answer), answer)

    def _rested(self, course: Course) -> tuple[Course, bool]:
        if (tolerance := self._settings.tolerance) is None:
            return course, False
        if np.abs(to_shares(self._space, course.answer) - to_shares(self._space, course.rest)).max() > tolerance:
            return replace(course, rest=course.answer, rested=0, rest_time=course.time), False
        settled = course.rested >= settings.SETTLED_FITS and 2 * course.time >= 3 * course.rest_time
        return replace(course, rested=course.rested + 1), settled and course.limits_met

    def _contested(self, course: Course, costs: Costs, proposal: Proposal) -> Course:
        """Both predict the next probes, if a contest is due."""
        parts, space, search = course.parts, self._space, course.search
        assert parts
        if not (parts.steer or self._is_eligible(parts, costs)):
            return replace(course, parts=replace(parts, contest=parts.contest.postponed(course.time, np.inf)))
        ready = course.time > (parts.widened + max(self._scouting, space.dimension + space.round_size) if parts.steer else 0)
        # On the way along a limit, what counts is how far a model can be trusted, which only the agents' tell.
        busy = (
            parts.steer
            and parts.has_limits
            and (parts.travelling or course.time < settings.MOST_SCOUTING)
            and course.time < settings.TABLE_ROWS
        )
        if course.time < parts.contest.due or not ready or parts.needed or busy:
            return course
        if parts.steer:
            search = self._search.refit(self._following(course, parts))
        probes = proposal.probes[: 2 * space.round_size]
        if (by_sum := self._search.predict(search, probes)) is None:
            return course
        shares, lead = to_shares(space, probes), self._lead(parts)
        contest = replace(parts.contest, points=shares, predictions=np.column_stack([by_sum, costs.values(shares)]))
        # The model of the sum keeps its memory bounded only by being fitted.
        contest = (
            contest.postponed(course.time, lead, settings.TABLE_ROWS)
            if parts.steer
            else contest.postponed(course.time, max(-lead, 0) + 2 * settings.HEAD_START)
        )
        return replace(course, search=search, parts=replace(parts, contest=contest))
