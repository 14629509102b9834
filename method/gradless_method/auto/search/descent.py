"""One step of a local search: fit the model, move the region, and choose the answer and the next probes."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gradless_method.auto import settings
from gradless_method.auto.search import design
from gradless_method.auto.search.answer import least_reading, next_steps
from gradless_method.auto.search.descend import way_down
from gradless_method.auto.search.fences import Fence, as_rows, find_fences
from gradless_method.auto.search.fitting import most_suspect
from gradless_method.auto.search.modelling import Model, View, capacity, modelled, pruned, view_of
from gradless_method.auto.search.region import Region
from gradless_method.auto.search.state import Descent, Sensing
from gradless_method.auto.space import Space
from gradless_method.geometry.quadratic import Rows
from gradless_schemas.packing import Array


class Move(NamedTuple):
    descent: Descent
    sensing: Sensing
    probes: Array
    repeats: int = 1


def fences_of(descent: Descent, sensing: Sensing, view: View) -> list[Fence]:
    """Where failures are seen to strike at random, it takes several together to make a fence."""
    failed = view.screening.failed
    fences = find_fences(view.z, view.good, failed, view.screening.best)
    if not fences:
        return fences
    stray = failed & (np.linalg.norm(view.z, axis=1) < 2)
    stray[np.concatenate([fence.members for fence in fences])] = False
    fewest = settings.FENCE_FAILURES if sensing.misreads or stray.sum() > 1 else 1
    return [fence for fence in fences if descent.archive.counts[fence.members].sum() >= fewest]


def is_stale(fence: Fence, descent: Descent, time: int, set_size: int) -> bool:
    """Whether it is time to test a fence: the fewer failures it rests on, the sooner after the last of them."""
    archive = descent.archive
    patience = set_size * (2 * archive.counts[fence.members].sum() - 1)
    return bool(time - archive.times[fence.members].max() > patience)


class Step:
    def __init__(self, space: Space, descent: Descent, sensing: Sensing, time: int, random: np.random.Generator):
        self._space, self._sensing, self._time, self._random = space, sensing, time, random
        self._capacity = capacity(space.dimension, descent.archive, sensing.exact)
        descent = pruned(space, descent, self._capacity)
        self._view = view_of(space, descent, sensing)
        self._foretold = self._was_foretold(descent)
        self._descent, self._model = modelled(self._judged(descent), sensing, self._view, time)
        self._fences = fences_of(descent, sensing, self._view)
        self._fresh = descent.archive.stamps == descent.fits

    def take(self) -> Move:
        return self._without_model() if self._model is None else self._with_model(self._model)

    def _judged(self, descent: Descent) -> Descent:
        """How well the last fit foretold the new readings, beside how well a constant would have."""
        archive, keep = descent.archive, settings.MISFIT_MEMORY
        new = np.flatnonzero((archive.stamps == descent.fits) & self._view.good)
        if descent.prediction is None or len(new) < 2:
            return descent
        values, noise = archive.values[new], settings.SIGNIFICANT * self._sensing.noise
        errors = values - descent.prediction.values(self._space.to_u(archive.points[new]))
        misfit, variation = (max(float(np.median(np.abs(np.diff(v)))) - noise, 0.0) for v in (errors, values))
        return replace(
            descent,
            misfit=keep * min(descent.misfit, settings.MISFIT_FALL * misfit) + (1 - keep) * misfit,
            variation=keep * min(descent.variation, settings.MISFIT_FALL * variation) + (1 - keep) * variation,
        )

    def _was_foretold(self, descent: Descent) -> bool:
        """Whether the last fit predicted every new reading to within its noise."""
        archive = descent.archive
        new = (archive.stamps == descent.fits) & self._view.good
        if descent.prediction is None or self._sensing.exact or not new.any():
            return False
        errors = archive.values[new] - descent.prediction.values(self._space.to_u(archive.points[new]))
        return bool(np.abs(errors).max() <= settings.SIGNIFICANT * self._sensing.noise)

    def _without_model(self) -> Move:
        """The region draws in around the best point if probes fail. On level ground it looks on."""
        space, descent, view = self._space, self._descent, self._view
        archive, region, best = descent.archive, descent.region, view.screening.best
        row, answer = least_reading(space, archive, view.good, descent.answer)
        share = view.screening.failed[self._fresh].sum() / max(self._fresh.sum() - 1, 1)
        moved = region
        if share and not view.screening.unconfirmed.any():
            moved = region.shifted(region.to_u(view.z[best]), settings.CONTRACTION ** min(share, 1), self._pitches())
            moved = moved.forgetting(0.0)
        descent = replace(descent, answer=answer, cost=float(archive.values[best if row is None else row]))
        fenced = as_rows(self._fences, [fence.safe for fence in self._fences], region)
        again = archive.points[self._lowest_first(view.screening.unconfirmed)]
        return self._finish(descent, moved, fenced, answer, again, design.Taking(space.set_size, chance_of_twice=0.5))

    def _with_model(self, model: Model) -> Move:
        space, descent, sensing, view = self._space, self._descent, self._sensing, self._view
        archive, region, fitted, unit = descent.archive, descent.region, model.fit, descent.region.unit
        noise, lasting = math.sqrt(sensing.variance) / unit, math.sqrt(sensing.lasting_variance) / unit
        # Averaging over more readings as the run goes on lets a bounded archive hold most of them.
        due = max(2 * self._time / self._capacity, 1.0)
        error = math.hypot(noise / math.sqrt(due), lasting)
        wild = model.rows[fitted.wild]

        believed = view.good.copy()
        if sensing.misreads:
            believed[wild] = False
            believed &= view.confirmed | (np.linalg.norm(view.z, axis=1) <= settings.NEAR)
        doubt = 0.0 if sensing.exact else settings.SIGNIFICANT * sensing.noise
        row, best = least_reading(space, archive, believed, descent.answer, doubt)
        exact = sensing.exact and row is not None
        last = best if exact else descent.answer
        nearby = space.restricted(space.radius_rows(last))
        fenced = nearby.restricted(as_rows(self._fences, [fence.edge for fence in self._fences], region))
        step, guess, value = next_steps(fenced, region, fitted, model.sample, error, last)
        binding = [fence for fence in self._fences if fence.normal @ step > fence.edge - settings.NEGLIGIBLE]
        if exact:
            answer, cost = best, float(archive.values[row])
        else:
            answer, cost = self._vouched_for(model, nearby, guess, model.level + unit * value)

        ripple = fitted.sizes.ripple
        least_growth, most_growth, slope = 0.0, self._most_growth(), 0.0
        finest = max(error, settings.FINEST * abs(sensing.start_cost - cost) / unit)
        if binding:
            slope = float(np.linalg.norm(fitted.model.derivatives(step)[0]))
            # Only probes well to the side can show how the edge runs.
            least_growth = min(math.sqrt(max(fence.tilt for fence in binding)) * 2, 1.0)
        moved = region.moved(
            fitted,
            step,
            math.hypot(noise, lasting, ripple),
            math.hypot(error, settings.RIPPLE_ERROR * ripple),
            self._pitches(),
            (least_growth, max(most_growth, least_growth)),
        )

        near_wild = wild[np.linalg.norm(view.z[wild], axis=1) < settings.REREAD_WITHIN]
        again = [*self._lowest_first(view.screening.unconfirmed), *near_wild]
        if sensing.misreads:
            again += model.rows[most_suspect(fitted, model.sample)].tolist()
        if sensing.misreads >= settings.FENCE_FAILURES:  # then chance failures may be all that bars the way
            again += [row for fence in binding for row in fence.members.tolist() if archive.counts[row] == 1][:1]
        if row is not None and not ripple and row not in wild and self._has_strayed(row):
            # Back to the best point. If that is far off, or the sensor misreads, it is read again first.
            doubtful = sensing.misreads or np.linalg.norm(view.z[row]) > settings.NEAR
            if doubtful and not (view.confirmed[row] and self._fresh[row]):
                again.insert(0, row)
            else:
                moved = moved.shifted(
                    space.to_u(best), min(settings.RETREAT * region.size / moved.size, 1), self._pitches()
                )
        probes = archive.points[again]
        if any(is_stale(fence, descent, self._time, space.set_size) for fence in binding):
            beyond = way_down(fitted.model, nearby.around(region.centre, region.axes), np.zeros(space.dimension))[:1]
            probes = np.vstack([space.place(region.to_u(beyond), answer), probes])

        # At an edge, probes hold back by as much as costs less than their error.
        margin = min(finest / max(slope, 1e-300), 0.5)
        heights = [
            fence.edge - margin if any(fence is other for other in binding) else fence.safe for fence in self._fences
        ]
        taking = self._taking(_repeats(model, step, noise, due), noise)
        self._sensing = replace(sensing, drift=fitted.drift * unit)
        descent = replace(descent, answer=answer, cost=cost)
        return self._finish(descent, moved, as_rows(self._fences, heights, region), guess, probes, taking)

    def _has_strayed(self, best: int) -> bool:
        """Whether all the new readings, the centre's among them, are far above the best, and that is a surprise."""
        archive, view = self._descent.archive, self._view
        values, new = archive.values + self._sensing.drift * (self._time - archive.times), self._fresh & view.good
        if new[best] and view.confirmed[best]:
            new[best] = False
        if self._foretold or not new.any():
            return False
        rises = values[view.good & (np.linalg.norm(view.z - view.z[best], axis=1) > 0.5)] - values[best]
        usual = min(self._descent.region.unit, float(np.partition(rises, 2)[2]) if len(rises) > 2 else np.inf)
        return bool(values[new].min() - values[best] > max(usual, 0) + settings.STRAY_NOISES * self._sensing.noise)

    def _vouched_for(self, model: Model, space: Space, guess: Array, cost: float) -> tuple[Array, float]:
        """The model's answer, unless it may lie where points fail: then the best point that was read."""
        view, descent = self._view, self._descent
        z = descent.region.to_z(space.to_u(guess))
        distances = np.linalg.norm(view.z - z, axis=1)
        is_clear = all(fence.normal @ z < fence.good - settings.FENCE_ROOM for fence in self._fences)
        if is_clear and not view.screening.failed[np.argmin(distances)]:
            return guess, cost
        values = model.fit.model.values(model.sample.z)
        for index in np.argsort(values + model.fit.model.doubts(model.sample.z), kind="stable"):
            if (point := space.as_allowed(descent.archive.points[model.rows[index]])) is not None:
                return point, model.level + descent.region.unit * float(values[index])
        return guess, cost

    def _most_growth(self) -> float:
        failed = self._view.screening.failed[self._fresh]
        if (
            len(failed) > 1
            and failed.sum() >= max(len(failed) - 0.5, settings.MOSTLY_FAILED * len(failed))
            and not self._sensing.misreads
        ):
            return 0.5
        return np.inf

    def _lowest_first(self, chosen: NDArray[np.bool_]) -> NDArray[np.intp]:
        rows = np.flatnonzero(chosen)
        return rows[np.argsort(self._descent.archive.values[rows], kind="stable")]

    def _pitches(self) -> Array:
        return self._space.pitches(self._sensing.rounding, self._space.to_x(self._descent.region.centre))

    def _taking(self, repeats: int, noise: float) -> design.Taking:
        # With many variables the curvature is never well known, and only opposite probes cancel it.
        space, fits = self._space, self._descent.fits
        eager = space.has_few or (self._sensing.exact and space.dimension <= settings.FEW_EXACT_DIMENSIONS)
        mirrored = not eager and (repeats > 1 or fits >= settings.EAGER_FITS)
        # Only repeated points tell the agents their noise.
        chance = (1.0 if fits < settings.NOISE_FITS else settings.TWICE_IF_NOISY) if noise else settings.TWICE_IF_EXACT
        chance *= not (repeats > 1 or mirrored)
        return design.Taking(space.round_size if eager else space.set_size, repeats, mirrored, chance)

    def _finish(
        self, descent: Descent, region: Region, fenced: Rows | None, guess: Array, again: Array, taking: design.Taking
    ) -> Move:
        space = self._space.restricted(self._space.radius_rows(descent.answer))
        region = replace(region, centre=space.entered(region.centre, region.axes))
        allowed = [x for point in again[: settings.MOST_REREAD] if (x := space.as_allowed(point)) is not None]
        space = space.restricted(fenced)
        probing = replace(region, centre=space.entered(region.centre, region.axes))
        probes = design.following(space, probing, guess, np.array(allowed), taking, self._random)
        descent = replace(descent, region=region, fits=descent.fits + 1)
        return Move(descent, self._sensing, probes, taking.repeats)


def _repeats(model: Model, step: Array, noise: float, due: float) -> int:
    """How often to read the next points. Repeating is a waste while noise is not what limits the model."""
    here, there = model.fit.model.values(np.array([np.zeros(len(step)), step]))
    useful = (settings.SIGNIFICANT * noise / math.hypot(model.fit.sizes.rough, model.fit.sizes.ripple)) ** 2
    if here > there:
        noise_per_slope = noise * float(np.linalg.norm(step)) / (here - there)
        useful = min(useful, settings.REPEATS_PER_SLOPE * len(step) * noise_per_slope**2)
    return int(max(min(due, useful), 1))
