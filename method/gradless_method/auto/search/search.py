"""The leader's part: from summed readings to the next probes."""

import math
import statistics
from dataclasses import replace

import numpy as np
from threadpoolctl import ThreadpoolController

from gradless_method.auto.search import design
from gradless_method.auto.search.answer import next_steps
from gradless_method.auto.search.archive import Archive
from gradless_method.auto.search.fitting import Fit, Sample, fit
from gradless_method.auto.search.region import Region
from gradless_method.auto.search.state import Batch, Prediction, Proposal, Rest, SearchState
from gradless_method.auto.search.surrogate import Surrogate
from gradless_method.auto.space import Space
from gradless_method.geometry.quadratic import Rows
from gradless_method.problem import Problem
from gradless_schemas.methods import AutoSettings
from gradless_schemas.packing import Array

_SETTLED_FITS = 8
_EAGER_FITS = 16
_LARGE_ARCHIVE = 500  # points; a fit's time grows as their cube


class Search:
    def __init__(self, problem: Problem, space: Space) -> None:
        assert isinstance(problem.settings, AutoSettings)
        self._space, self._seed, self._tolerance = space, problem.seed, problem.settings.tolerance
        # Enough for a full quadratic several times over, while a fit stays cheap.
        self._least_capacity = max(min(50 + 5 * space.dimension**2 // 2, 130), 6 * space.dimension)
        self._threads = ThreadpoolController()

    def start(self, gentle: bool, explore: bool) -> SearchState:
        space = self._space
        rounding, nowhere = np.zeros(len(space.start)), np.empty((0, space.dimension))
        region = Region.first(space.first_axes(gentle), space.pitches(rounding))
        archive, start = Archive.empty(space.dimension), space.start
        return SearchState(archive, region, rounding, np.empty(0), Rest(start), start, nowhere, nowhere, explore)

    def add(self, state: SearchState, batch: Batch, time: int) -> SearchState:
        """`time` counts the measurements so far, these included."""
        noise, good = math.sqrt(batch.variance + batch.lasting_variance), np.isfinite(batch.values)
        hazards = np.zeros(len(good), dtype=bool) if batch.hazards is None else batch.hazards
        good &= ~hazards
        points = np.array([self._space.to_u(point) for point in batch.points])
        times = time - len(points) + np.arange(len(points), dtype=float)
        archive = state.archive.added(points[good], batch.values[good], times[good], state.fits, noise, state.drift)
        starts = state.start_values
        if not state.fits and len(archive.points):
            starts = np.append(starts, batch.values[good & (points == archive.points[0]).all(axis=1)])
            archive = archive.with_first_revoted(starts, noise)
        return replace(
            state,
            archive=archive,
            start_values=starts,
            failed=np.vstack([state.failed, points[~good & ~hazards]])[-self._least_capacity :],
            hazards=np.vstack([state.hazards, points[hazards]]),
            rounding=np.maximum(0.9 * state.rounding, batch.rounding),
            time=time,
            variance=batch.variance,
            lasting_variance=batch.lasting_variance,
        )

    def start_cost(self, state: SearchState) -> float:
        """The mean of the start's first readings, without wild ones."""
        noise, readings = math.sqrt(state.variance + state.lasting_variance), state.start_values
        misses = np.abs(readings - np.median(readings))
        return float(readings[misses <= max(5 * noise, misses.min())].mean())

    def propose(self, state: SearchState, left: int, rows: Rows | None = None) -> tuple[SearchState, Proposal]:
        # The last bits of a product depend on the number of threads, which must not change the run.
        with self._threads.limit(limits=1):
            space = self._space.restricted(rows).restricted(self.barrier(state, state.answer))
            if not space.dimension:
                probes, cost = np.tile(space.start, (space.round_size, 1)), float(state.archive.values[0])
                return state, Proposal(probes, space.start, space.start, cost, bool(self._tolerance))
            state = replace(state, region=replace(state.region, centre=space.entered(state.region.centre)))
            if not state.opened:
                probes = space.within_radius(design.opening(space, state.region, self._random(state)), space.start)
                cost = float(state.archive.values[0])
                return replace(state, opened=True), Proposal(probes, space.start, space.start, cost)
            return self._settle(*self._step(space, state, left))

    def refit(self, state: SearchState) -> SearchState:
        """A fit with no move."""
        with self._threads.limit(limits=1):
            return self._fit(state)[0] if self._space.dimension else state

    def predict(self, state: SearchState, points: Array) -> Array | None:
        """The last fit's values at rows of x."""
        if (last := state.prediction) is None:
            return None
        region = last.region
        model = Surrogate(
            last.z, last.weights, last.constant, last.slope, region.curvature, region.sizes, region.reach, np.empty(0)
        )
        return last.level + region.unit * model.values(region.to_z(self._space.to_u(points)))

    def follow(self, state: SearchState, answer: Array, probes: Array) -> SearchState:
        """Goes on from an answer that was found by other means, and from the latest probes around it."""
        space, centre = self._space, self._space.to_u(answer)
        if not space.dimension:
            return state
        offsets = space.to_u(probes) - centre
        spread = offsets.T @ offsets / max(len(offsets), 1) * space.dimension
        squares, vectors = np.linalg.eigh(
            spread + (0.1 * np.trace(spread) / space.dimension + 1e-12) * np.eye(len(spread))
        )
        region = Region.first(vectors * np.sqrt(squares / 1.1), space.pitches(state.rounding))
        return replace(state, region=replace(region, centre=centre), answer=answer, opened=True)

    def barrier(self, state: SearchState, centre: Array) -> Rows | None:
        """Inequalities in u that keep clear of the failed points near `centre`, which is a point of x."""
        origin = self._space.to_u(centre)
        normals = np.vstack([state.failed, state.hazards]) - origin
        normals = normals[normals.any(axis=1)]
        if not len(normals):
            return None
        return Rows(normals, np.full(len(normals), -np.inf), normals @ origin + (normals * normals).sum(axis=1) / 2)

    def _random(self, state: SearchState) -> np.random.Generator:
        return np.random.default_rng([self._seed, state.time])

    def _fit(self, state: SearchState) -> tuple[SearchState, Sample | None, Fit | None]:
        counts = statistics.median(state.archive.counts.tolist())
        archive = self._pruned(state, self._capacity(counts), state.answer)
        level = statistics.median(archive.values.tolist())
        region = state.region if state.region.unit else replace(state.region, unit=_spread(archive.values - level))
        if not (unit := region.unit):  # flat so far
            return replace(state, archive=archive), None, None
        noise, lasting = math.sqrt(state.variance) / unit, math.sqrt(state.lasting_variance) / unit
        sample = Sample(
            z=region.to_z(archive.points),
            values=(archive.values - level) / unit,
            variances=noise**2 / archive.counts + lasting**2,
            ages=np.maximum(state.time - archive.times, 1),
            doubted=archive.counts == 1,
            fresh=archive.stamps == state.fits,
        )
        # Any more drift than could hide in a point's error would blur old readings against new ones for nothing.
        sizes = replace(region.sizes, drift=max(region.sizes.drift, noise / 2 / math.sqrt(counts)))
        fitted = fit(sample, region.curvature, sizes, region.reach)
        model = fitted.model
        frame = replace(region, curvature=model.curvature, sizes=model.sizes)
        prediction = Prediction(frame, level, model.z, model.weights, model.level, model.slope)
        state = replace(state, archive=archive, region=region, drift=fitted.drift * unit, prediction=prediction)
        return state, sample, fitted

    def _step(self, space: Space, state: SearchState, left: int) -> tuple[SearchState, Proposal]:
        random, (state, sample, fitted) = self._random(state), self._fit(state)
        archive, region = state.archive, state.region
        if sample is None or fitted is None or state.prediction is None:
            probes = design.following(space, region, state.answer, archive.points[:0], design.Taking(), random)
            return state, Proposal(probes, state.answer, space.to_x(region.centre), float(np.median(archive.values)))
        noise, lasting = math.sqrt(state.variance) / region.unit, math.sqrt(state.lasting_variance) / region.unit
        # Averaging over more readings as the run goes on lets a bounded archive hold most of them.
        due = max(2 * state.time / self._capacity(statistics.median(archive.counts.tolist())), 1.0)
        error = math.hypot(noise / math.sqrt(due), lasting)

        step, answer, value = next_steps(space, region, fitted, sample, error, state.answer)
        moved = region.moved(fitted, step, math.hypot(noise, lasting), error, space.pitches(state.rounding))
        taking = self._taking(_repeats(fitted, step, noise, due), noise, state.fits)
        probes = design.following(space, moved, answer, archive.points[fitted.wild], taking, random)
        probes = probes[: max(math.ceil(left / space.round_size), 1) * space.round_size]
        probes = space.within_radius(probes, answer)
        cost = state.prediction.level + region.unit * value
        return replace(state, region=moved, answer=answer), Proposal(probes, answer, space.to_x(moved.centre), cost)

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
        age = (state.fits - archive.stamps) * self._space.set_size / capacity
        burden = np.maximum((z * z).sum(axis=1), 1) / archive.counts * (1 + age)
        burden[np.argmin(np.abs(archive.points - self._space.to_u(answer)).sum(axis=1))] = 0
        kept = np.sort(np.argsort(burden, kind="stable")[:capacity])
        return archive.only(kept[burden[kept] <= 1e6])

    def _settle(self, state: SearchState, plan: Proposal) -> tuple[SearchState, Proposal]:
        """The run may end once the answer has rested for several fits, and for a third of the run."""
        state, rest = replace(state, fits=state.fits + 1), state.rest
        if self._tolerance is None:
            return state, plan
        if (np.abs(plan.answer - rest.answer) > self._tolerance * self._space.ranges).any():
            return replace(state, rest=Rest(plan.answer, state.time, state.fits)), plan
        return state, plan._replace(
            converged=state.fits - rest.fit >= _SETTLED_FITS and 2 * state.time >= 3 * rest.time
        )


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
