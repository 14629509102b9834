"""The leader's part: from a round's summed readings to the next plan."""

import math
import statistics
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import ThreadpoolController

from gradless_method.auto import design
from gradless_method.auto.answer import next_steps
from gradless_method.auto.archive import Archive
from gradless_method.auto.fitting import Fit, Sample, fit
from gradless_method.auto.messages import Batch, Plan
from gradless_method.auto.region import Region
from gradless_method.auto.space import Space
from gradless_method.problem import Problem
from gradless_schemas.methods import AutoSettings
from gradless_schemas.packing import Array

_SETTLED_FITS = 8
_EAGER_FITS = 16
_LARGE_ARCHIVE = 500  # points; a fit's time grows as their cube


@dataclass(frozen=True)
class Rest:
    """Where the answer has stayed, to within the tolerance, and since when."""

    answer: Array
    round: int = 0
    fit: int = 0


@dataclass(frozen=True)
class SearchState:
    archive: Archive
    region: Region
    rounding: Array  # by variable, the furthest that any device has lately moved a probe
    start_values: Array
    rest: Rest
    fits: int = 0
    repeats_left: int = 0  # rounds that measure the same points again before the next fit
    mirrored: Array | None = None  # the probes that take turns with the plan's
    drift: float = 0.0  # of the summed cost, per round


class Search:
    def __init__(self, problem: Problem, space: Space) -> None:
        assert isinstance(problem.settings, AutoSettings)
        self._space, self._seed, self._tolerance = space, problem.seed, problem.settings.tolerance
        # Enough for a full quadratic several times over, while a fit stays cheap.
        self._least_capacity = max(min(50 + 5 * space.dimension**2 // 2, 130), 6 * space.dimension)
        self._threads = ThreadpoolController()

    def start(self) -> SearchState:
        space = self._space
        rounding = np.zeros(len(space.start))
        region = Region.first(space.dimension, space.pitches(rounding))
        return SearchState(Archive.empty(space.dimension), region, rounding, np.empty(0), Rest(space.start))

    def advance(self, state: SearchState, plan: Plan, batch: Batch, round: int) -> tuple[SearchState, Plan]:
        # The last bits of a product depend on the number of threads, which must not change the run.
        with self._threads.limit(limits=1):
            noise = math.sqrt(batch.variance + batch.lasting_variance)
            points = np.array([self._space.to_u(point) for point in batch.points])
            archive = state.archive.added(points, batch.values, round, state.fits, noise, state.drift)
            state = replace(state, archive=archive, rounding=np.maximum(0.9 * state.rounding, batch.rounding))
            if round < self._space.opening_rounds:
                starts = np.append(state.start_values, batch.values[(plan.probes == self._space.start).all(axis=1)])
                state = replace(state, start_values=starts, archive=archive.with_first_revoted(starts, noise))
                cost = float(state.archive.values[0])
                plan = replace(plan, cost=cost, start_cost=cost)
            if not self._space.dimension:
                return state, replace(plan, converged=bool(self._tolerance))
            if round < self._space.opening_rounds - 1:
                probes = design.opening(self._space, state.region, round + 1, self._random(round))
                return state, replace(plan, probes=probes)
            if not state.repeats_left:
                return self._settle(*self._refit(state, plan, batch, round), round)
            state = replace(state, repeats_left=state.repeats_left - 1)
            if state.mirrored is None:
                return state, plan
            return replace(state, mirrored=plan.probes), replace(plan, probes=state.mirrored)

    def _random(self, round: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, round])

    def _refit(self, state: SearchState, plan: Plan, batch: Batch, round: int) -> tuple[SearchState, Plan]:
        space, random = self._space, self._random(round)
        counts = statistics.median(state.archive.counts.tolist())
        capacity = self._capacity(counts)
        state = replace(state, archive=self._pruned(state, capacity, plan.answer))
        archive, level = state.archive, statistics.median(state.archive.values.tolist())
        region = state.region if state.region.unit else replace(state.region, unit=_spread(archive.values - level))
        if not (unit := region.unit):  # flat so far
            probes = design.following(space, region, plan.answer, archive.points[:0], design.Taking(), random)
            return state, replace(plan, probes=probes.now)

        noise, lasting = math.sqrt(batch.variance) / unit, math.sqrt(batch.lasting_variance) / unit
        sample = Sample(
            z=region.to_z(archive.points),
            values=(archive.values - level) / unit,
            variances=noise**2 / archive.counts + lasting**2,
            ages=round + 1 - archive.times,
            doubted=archive.counts == 1,
            fresh=archive.stamps == state.fits,
        )
        # Any more drift than could hide in a point's error would blur old readings against new ones for nothing.
        sizes = replace(region.sizes, drift=max(region.sizes.drift, noise / 2 / math.sqrt(counts)))
        fitted = fit(sample, region.curvature, sizes, region.reach)
        # Averaging over more rounds as the run goes on lets a bounded archive hold most of the run's readings.
        due = max(2 * round * space.round_size / capacity, 1.0)
        error = math.hypot(noise / math.sqrt(due), lasting)

        step, answer, value = next_steps(space, region, fitted, sample, error, plan.answer)
        moved = region.moved(fitted, step, math.hypot(noise, lasting), error, space.pitches(state.rounding))
        taking = self._taking(_repeats(fitted, step, noise, due), noise, state.fits)
        probes = design.following(space, moved, answer, archive.points[fitted.wild], taking, random)
        rounds = taking.repeats * (2 if taking.mirrored else 1)
        state = replace(
            state, region=moved, repeats_left=rounds - 1, mirrored=probes.mirrored, drift=fitted.drift * unit
        )
        return state, Plan(probes.now, answer, space.to_x(moved.centre), level + unit * value, plan.start_cost)

    def _capacity(self, counts: float) -> int:
        """Where points are read many times, fits are rare, and can afford more points."""
        least = self._least_capacity
        return int(min(least * min(counts ** (1 / 3), 2.5), max(_LARGE_ARCHIVE, 1.5 * least)))

    def _taking(self, repeats: int, noise: float, fits: int) -> design.Taking:
        # With many variables the curvature is never well known, and only opposite probes cancel it.
        # Early on, fitting twice as often gains more.
        mirrored = not self._space.has_few and (repeats > 1 or fits >= _EAGER_FITS)
        # Only repeated points tell the agents their noise.
        chance = 0.0 if repeats > 1 or mirrored else 0.05 if not noise else 1.0 if fits < 4 else 0.3
        return design.Taking(repeats, mirrored, chance)

    def _pruned(self, state: SearchState, capacity: int, answer: Array) -> Archive:
        """Far, old and seldom read points go first. The one nearest the answer stays, for the next to be held to."""
        archive = state.archive
        z = state.region.to_z(archive.points)
        age = (state.fits - archive.stamps) * self._space.round_size / capacity
        burden = np.maximum((z * z).sum(axis=1), 1) / archive.counts * (1 + age)
        burden[np.argmin(np.abs(archive.points - self._space.to_u(answer)).sum(axis=1))] = 0
        kept = np.sort(np.argsort(burden, kind="stable")[:capacity])
        return archive.only(kept[burden[kept] <= 1e6])

    def _settle(self, state: SearchState, plan: Plan, round: int) -> tuple[SearchState, Plan]:
        """The run may end once the answer has rested for several fits, and for a third of the run."""
        state, rest = replace(state, fits=state.fits + 1), state.rest
        if self._tolerance is None:
            return state, plan
        if (np.abs(plan.answer - rest.answer) > self._tolerance * self._space.ranges).any():
            return replace(state, rest=Rest(plan.answer, round, state.fits)), plan
        return state, replace(plan, converged=state.fits - rest.fit >= _SETTLED_FITS and 2 * round >= 3 * rest.round)


def _repeats(fitted: Fit, step: Array, noise: float, due: float) -> int:
    """For how many rounds to read the next points. Repeating is a waste while noise is not what limits the model."""
    here, there = fitted.model.values(np.array([np.zeros(len(step)), step]))
    useful = (3 * noise / fitted.sizes.rough) ** 2
    if here > there:
        useful = min(useful, 5 * len(step) * (noise * float(np.linalg.norm(step)) / (here - there)) ** 2)
    return int(max(min(due, useful), 1))


def _spread(deviations: Array) -> float:
    sizes = np.abs(deviations)
    return float(np.quantile(sizes, 0.75) or sizes.max())
