"""One decision by the agents' models: where the centre goes, how wide the probes lie, and what the answer is."""

from dataclasses import replace

import numpy as np

from gradless_method.auto import settings
from gradless_method.auto.course import Course, Parts
from gradless_method.auto.parts import steering
from gradless_method.auto.parts.costs import Costs
from gradless_method.auto.parts.exploring import explored, with_excursions
from gradless_method.auto.parts.limits import Limits, first_share, is_limited
from gradless_method.auto.parts.steering import Box, to_point, to_shares
from gradless_method.auto.search import Proposal
from gradless_method.auto.space import Space
from gradless_method.geometry.quadratic import Rows
from gradless_method.problem import Problem
from gradless_schemas.packing import Array


class PartsSearch:
    def __init__(self, problem: Problem, space: Space) -> None:
        self._space, self._seed = space, problem.seed
        self._given_steps = ~np.isnan(problem.first_step[space.moving])

    def first(self, course: Course, parts: Parts) -> tuple[Course, Proposal]:
        """The probes before there is any model."""
        space, table, box, limited = self._space, parts.table, parts.box, np.flatnonzero(is_limited(parts.limits))
        if len(limited):
            noises = np.array([table.noise(column) or 0.0 for column in limited.tolist()])
            values, limits = table.values[-1, limited], parts.limits[limited]
            share, room = first_share(values, noises, limits), settings.START_TOLERANCE * noises
            box = Box(box.centre, np.where(self._given_steps, box.radii, share * box.radii))
            met = (values >= limits[:, 0] - room) & (values <= limits[:, 1] + room)
            course = replace(course, limits_met=bool(met.all()))
        probes = self.placed(steering.draws(space, box, space.round_size, self._random(course)), course.answer)
        cost = float(table.values[-1, ~is_limited(parts.limits)].sum())
        return replace(course, parts=replace(parts, box=box)), Proposal(probes, course.answer, course.answer, cost)

    def propose(
        self, course: Course, costs: Costs, limits: Limits, barrier: Rows | None, best: Array | None, left: int
    ) -> tuple[Course, Proposal]:
        """`barrier` keeps clear of failed points. With exact readings, `best` is the best point measured."""
        space, parts = self._space.restricted(barrier), course.parts
        assert parts
        repeats = 1 if best is not None else 1 + int(course.time / settings.TABLE_ROWS / settings.REPEATS_FROM)
        box, bounds = parts.box, self._radius_bounds(parts, course.search.rounding)
        if parts.widened == course.time:
            box = Box(box.centre, np.maximum(np.minimum(2 * box.radii, bounds[1]), bounds[0]))
        elif parts.may_steer and (parts.has_limits or course.time >= settings.FIRST_SCOUTING):
            centre = steering.moved(space, box, costs, limits, parts.table.points)
            box = steering.resized(box, centre, costs, limits, repeats, bounds)
        move = box.centre - parts.box.centre
        travelling = bool((np.abs(move) >= parts.box.radii).any())
        box, shares = self._drawn(space, course, box, move, costs, limits, left)
        centre = steering.applicable(space, box.centre, course.answer, costs, limits)
        answer = centre if best is None else best
        probes = self.placed(shares, answer)
        if best is not None and limits.allow_probe(to_shares(space, centre)):
            probes[0] = centre = space.within_radius(centre[None], answer)[0]
        if len(parts.table.differences) * len(parts.limits) < settings.FEWEST_DIFFERENCES:
            probes[-1] = probes[-2]  # only repeated points show the noise
        if limits and space.is_gridded:
            probes = steering.confined(space, probes, answer, limits)
        at = to_shares(space, answer)
        met = best is not None or limits.hold_at(at)
        course = replace(course, parts=replace(parts, box=box, travelling=travelling), answer=answer, limits_met=met)
        return course, Proposal(np.tile(probes, (repeats, 1)), answer, centre, float(costs.values(at[None])[0]))

    def box_around(self, parts: Parts, answer: Array, recent: int) -> Box:
        """One that holds so many of the latest probes, to take over from another search."""
        centre = to_shares(self._space, answer)
        offsets = np.abs(parts.table.points[-recent:] - centre)
        low, high = self._radius_bounds(parts, np.zeros(len(answer)))
        radii = np.minimum(np.quantile(offsets, settings.COVERED, axis=0, method="higher"), high)
        return Box(centre, np.maximum(radii, np.maximum(low, settings.THINNEST * np.median(offsets.max(axis=1)))))

    def placed(self, shares: Array, answer: Array) -> Array:
        return self._space.within_radius(to_point(self._space, shares, answer), answer)

    def _drawn(
        self, space: Space, course: Course, box: Box, move: Array, costs: Costs, limits: Limits, left: int
    ) -> tuple[Box, Array]:
        size, random = space.round_size, self._random(course)
        if limits:
            ahead = move * (course.time >= settings.AHEAD_FROM)
            shares, used = steering.safe_draws(space, box, limits, size, random, ahead)
            return Box(box.centre, max(used, settings.LEAST_KEPT) * box.radii), shares
        if not self._explores(course, left):
            return box, steering.draws(space, box, size, random)
        centre, targets = explored(space, box, costs)
        box = Box(centre, box.radii)
        shares = steering.draws(space, box, size, random)
        far = with_excursions(shares, targets, random)
        return box, np.where(space.meets_rows(far)[:, None], far, shares)

    def _explores(self, course: Course, left: int) -> bool:
        """Not along an equality, where no variable can move alone."""
        in_time = settings.EXPLORING_FROM <= course.time < settings.EXPLORING_UNTIL * (course.time + left)
        return in_time and course.search.restarts is not None and len(self._space.moving) == self._space.dimension

    def _radius_bounds(self, parts: Parts, rounding: Array) -> tuple[Array, Array]:
        space = self._space
        widest = settings.WIDEST_WITH_LIMITS if parts.has_limits else settings.WIDEST
        least = settings.SHARE_OF_PITCH * np.linalg.norm(space.directions @ space.pitches(rounding), axis=1)
        most = np.maximum(steering.first_radii(space, parts.has_limits), widest)
        return np.maximum(least, 1e-9), np.minimum(most, steering.radius_limits(space, parts.box.centre))

    def _random(self, course: Course) -> np.random.Generator:
        return np.random.default_rng([self._seed, course.time, 1])
