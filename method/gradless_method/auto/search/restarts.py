"""What is done with the budget once a descent has settled: further descents, in search of a better optimum.

They are of two kinds. One follows the cost's trend from a wide region, and takes ripples for noise. The other begins
far from every optimum found. The answer changes only for one that reads better, and the last readings refine it.
"""

import math
from dataclasses import replace

import numpy as np

from gradless_method.auto import settings
from gradless_method.auto.search.archive import Archive
from gradless_method.auto.search.modelling import capacity
from gradless_method.auto.search.region import Region
from gradless_method.auto.search.state import Descent, Restarts, SearchState
from gradless_method.auto.space import Space
from gradless_schemas.packing import Array

_NO_PROGRESS = np.empty((0, 2))
LOG = []
STAT = []


def no_restarts_yet(space: Space) -> Restarts:
    origin = np.zeros(space.dimension)
    return Restarts(Archive.empty(len(space.start)), origin[None][:0], origin, _NO_PROGRESS)


def resumed(state: SearchState) -> SearchState:
    """With the descent that holds the answer under way again."""
    if not (state.restarts and state.restarts.incumbent):
        return state
    restarts = replace(state.restarts, incumbent=None, duel=None, progress=_NO_PROGRESS)
    return replace(state, descent=state.best, restarts=restarts, cycles_left=0, opened=True)


class Explorer:
    def __init__(self, space: Space, left: int, random: np.random.Generator) -> None:
        self._space, self._left, self._random = space, left, random
        self._corners = space.dimension + 1

    def advanced(self, state: SearchState) -> SearchState:
        """After a step. Where the descent under way is changed for another, no cycle of probes is left."""
        restarts, descent = state.restarts, state.descent
        assert restarts
        if restarts.duel is not None:
            return self._next(self._after_duel(state))
        if restarts.over:
            return state
        progress = np.vstack([restarts.progress, [descent.cost, state.time]]) if descent.fits else _NO_PROGRESS
        earlier = np.flatnonzero(progress[:, 1] <= state.time - self._window(state))
        restarts = replace(restarts, progress=progress[earlier[-1] if len(earlier) else 0 :])
        if descent.region.widths.max() > settings.APART:
            restarts = replace(restarts, landmarks=self._landmarks(restarts.landmarks, descent.archive))
        state = replace(state, restarts=restarts)
        if not restarts.rugged and self._ruggedness(state) >= settings.RUGGED:
            state = replace(state, restarts=(restarts := replace(restarts, rugged=True)))
        gained = abs(restarts.progress[0, 0] - descent.cost) if len(earlier) else math.inf
        if restarts.incumbent is None:
            return self._next(state) if self._has_settled(state, gained) else state
        if descent.region.sizes.ripple:
            return self._following_trend(state)
        if state.sensing.exact and descent.fits and descent.cost < restarts.incumbent.cost:
            return replace(state, restarts=replace(restarts, incumbent=None))
        ends = self._left <= self._reserve(state) or self._is_hopeless(state, gained)
        return self._concluded(state) if ends or self._has_settled(state, gained) else state

    def _ruggedness(self, state: SearchState) -> float:
        """The share of far readings that lie much lower than any convex cost would allow, given the rise nearby."""
        assert state.restarts
        fit, landmarks, noise = state.descent.prediction, state.restarts.landmarks, state.sensing.noise
        if fit is None:
            return 0.0
        centre = state.descent.region.centre
        offsets = self._space.to_u(landmarks.points) - centre
        distances = np.linalg.norm(fit.region.to_z(offsets + fit.region.centre), axis=1)
        if (far := distances > 3).sum() < self._corners:
            return 0.0
        level = fit.values(centre[None])
        rises = fit.values(centre + offsets[far] / distances[far, None]) - level - noise
        return float(np.mean(landmarks.values[far] - level + 3 * noise < 0.5 * distances[far] * rises))

    def _window(self, state: SearchState) -> int:
        return (settings.WINDOW if state.sensing.exact else settings.NOISY_WINDOW) * self._corners

    def _reserve(self, state: SearchState) -> float:
        """The readings that are kept to refine the answer."""
        share = settings.POLISH_SHARE if state.sensing.exact else 1 - settings.NOISY_SHARE
        return max(settings.POLISH * self._corners, share * (state.time + self._left))

    def _has_settled(self, state: SearchState, gained: float) -> bool:
        region, sensing, restarts = state.descent.region, state.sensing, state.restarts
        assert restarts
        if not sensing.exact:
            first = Region.first(self._space.first_axes(False), self._space.pitches(sensing.rounding))
            limited = gained <= sensing.noise and region.unit <= settings.NOISE_LIMITED * sensing.noise
            return limited and (restarts.rugged or region.widths.max() < settings.COLLAPSED * first.size)
        if restarts.rugged:
            return gained < settings.RUGGED_DONE * abs(sensing.start_cost - state.descent.cost)
        travelled = float(np.linalg.norm(region.centre - restarts.origin))
        small = settings.DONE * abs(sensing.start_cost - state.descent.cost)
        if not gained and region.widths.max() < settings.DONE**2:
            return True
        return max(gained, region.unit) <= small and region.widths.max() <= settings.DONE_WIDTH * travelled

    def _is_hopeless(self, state: SearchState, gained: float) -> bool:
        """It cannot be measured, gains too slowly to catch up, or is on its way to a known optimum."""
        descent, restarts = state.descent, state.restarts
        assert restarts
        if not np.isfinite(descent.archive.values).any():
            return True
        behind = descent.cost - state.best.cost - 2 * state.sensing.noise
        homing = np.linalg.norm(descent.region.to_z(restarts.optima), axis=1).min() < settings.HOMING
        return behind > settings.HOPE * (gained + descent.region.unit) or (
            bool(homing) and descent.region.widths.max() < settings.APART and behind > 0
        )

    def _following_trend(self, state: SearchState) -> SearchState:
        """In the end the ripples count, and the descent goes down the one that the trend has led to."""
        descent, restarts = state.descent, state.restarts
        assert restarts
        spent = state.time - restarts.began
        room = settings.TREND_SHARE * (spent + self._left - self._reserve(state))
        if spent < min(room, settings.TREND_READINGS * self._corners):
            return state
        region = replace(descent.region, sizes=replace(descent.region.sizes, ripple=0.0))
        known = self._space.to_u(descent.archive.points)
        apart = np.abs(known[:, None] - restarts.optima).max(axis=2).min(axis=1) > 1e-9
        descent = replace(descent, region=region, archive=descent.archive.only(np.flatnonzero(apart)))
        return replace(state, descent=descent, restarts=replace(restarts, progress=_NO_PROGRESS))

    def _concluded(self, state: SearchState) -> SearchState:
        """With noise, only fresh readings of both can show that the other answer is better."""
        descent, best, restarts = state.descent, state.best, state.restarts
        assert restarts
        LOG.append((state.time, "end", descent.cost, best.cost))
        restarts = replace(restarts, optima=self._with_optimum(restarts, descent))
        size = math.ceil(settings.DUEL_READINGS / self._space.round_size) * self._space.round_size
        hopeful = descent.fits and descent.cost < best.cost + state.sensing.noise
        if state.sensing.exact or not hopeful or self._left < size:
            return self._next(resumed(replace(state, restarts=restarts)))
        cycle = np.array([best.answer, descent.answer])[_turns(size)]
        return replace(state, restarts=replace(restarts, duel=np.empty(0)), cycle=cycle, cycles_left=1)

    def _after_duel(self, state: SearchState) -> SearchState:
        restarts = state.restarts
        assert restarts and restarts.duel is not None
        readings, turns = restarts.duel, _turns(len(restarts.duel))
        if len(readings) == len(state.cycle):
            held, other = (float(np.median(readings[turns == turn])) for turn in (0, 1))
            if other < held - state.sensing.noise * math.sqrt(4 / len(readings)):
                state = replace(state, restarts=replace(restarts, incumbent=state.descent))
        return resumed(state)

    def _next(self, state: SearchState) -> SearchState:
        """Another descent, if the budget has room for one."""
        space, restarts, best = self._space, state.restarts, state.descent
        assert restarts
        if self._left < self._reserve(state) + settings.LEAST_RESTART * self._corners:
            return replace(state, restarts=replace(restarts, over=True))
        optima, archive = self._with_optimum(restarts, best), Archive.empty(len(space.start))
        follows_trend = restarts.rugged or restarts.count % 2 == state.sensing.exact
        LOG.append((state.time, "T" if follows_trend else "F", best.cost))
        centre = space.to_u(best.answer) if follows_trend else self._far_from(optima)
        width = settings.TREND_WIDTH if follows_trend else settings.FAR_WIDTH
        axes = width * settings.FIRST_STEP * np.eye(space.dimension)
        region = replace(Region.first(axes, space.pitches(state.sensing.rounding)), centre=centre)
        if follows_trend:
            region = replace(region, sizes=replace(region.sizes, ripple=settings.TREND_RIPPLE))
            archive = replace(restarts.landmarks, stamps=np.full(len(restarts.landmarks.stamps), -1.0))
        descent = Descent(archive, region, space.place(centre[None], best.answer)[0], best.cost)
        restarts = Restarts(
            restarts.landmarks, optima, centre, _NO_PROGRESS, state.time, restarts.count + 1, best, rugged=restarts.rugged
        )
        opened = len(archive.points) > 2 * self._corners
        return replace(state, descent=descent, restarts=restarts, cycles_left=0, opened=opened)

    def _with_optimum(self, restarts: Restarts, descent: Descent) -> Array:
        return np.vstack([restarts.optima, self._space.to_u(descent.answer)])[-64:]

    def _far_from(self, optima: Array) -> Array:
        space, feasible = self._space, self._space.feasible
        lowest = space.to_u(np.maximum(feasible.lower, space.start - space.ranges)) @ space.directions.T
        highest = space.to_u(np.minimum(feasible.upper, space.start + space.ranges)) @ space.directions.T
        shares = self._random.uniform(0.1, 0.9, (settings.FAR_DRAWS, len(lowest)))
        origin = optima[-1]
        draws = (lowest + shares * (highest - lowest)) @ space.directions
        draws = origin + space.around(origin, np.eye(space.dimension)).inside(draws - origin)
        return np.array(draws[np.argmax(np.linalg.norm(draws[:, None] - optima, axis=2).min(axis=1))])

    def _landmarks(self, known: Archive, archive: Archive) -> Archive:
        """The older of two near readings stays, since the least of many would make a ripple look like the trend."""
        new = archive.only(np.flatnonzero(np.isfinite(archive.values) & (archive.stamps == archive.stamps.max(initial=0))))
        u, rows = self._space.to_u(known.points), []
        for row, point in enumerate(self._space.to_u(new.points)):
            if np.linalg.norm(u - point, axis=1).min(initial=np.inf) > settings.APART:
                u, rows = np.vstack([u, point]), [*rows, row]
        if not rows:
            return known
        joined = known.joined(new.only(np.array(rows)))
        return joined.only(np.sort(np.argsort(joined.values, kind="stable")[: capacity(self._space.dimension, joined)]))


def _turns(count: int) -> np.ndarray:
    """0 1 1 0 0 1 1 0, which a steady drift cannot favour."""
    return (np.arange(count) + 1) // 2 % 2
