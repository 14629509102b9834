"""What is done with the budget once a descent has settled: further descents, in search of a better optimum.

They are of two kinds. One follows the cost's trend from a wide region, and takes ripples for noise. The other begins
far from every optimum found. The answer changes only for one that reads better, and the last readings refine it.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from gradless_method.auto import settings
from gradless_method.auto.gain import is_answers_turn
from gradless_method.auto.search.archive import Archive
from gradless_method.auto.search.landmarks import far_from, is_terrace, ruggedness, with_landmarks
from gradless_method.auto.search.region import Region
from gradless_method.auto.search.state import Descent, Restarts, SearchState
from gradless_method.auto.space import Space
from gradless_schemas.packing import Array

_NO_PROGRESS = np.empty((0, 2))


def no_restarts_yet(space: Space) -> Restarts:
    return Restarts(Archive.empty(len(space.start)), np.empty((0, space.dimension)), _NO_PROGRESS)


def resumed(state: SearchState) -> SearchState:
    """With the descent that holds the answer under way again."""
    restarts = state.restarts
    if not (restarts and restarts.incumbent):
        return state
    wasted = restarts.wasted + state.time - restarts.began
    restarts = replace(restarts, incumbent=None, trial=None, progress=_NO_PROGRESS, wasted=wasted)
    return replace(state, descent=state.best, restarts=restarts, cycles_left=0, opened=True)


class Explorer:
    def __init__(self, space: Space, left: int, random: np.random.Generator) -> None:
        self._space, self._left, self._random = space, left, random
        self._corners = space.dimension + 1

    def advanced(self, state: SearchState, restarts: Restarts) -> SearchState:
        """After a step. Where the descent under way is changed for another, no cycle of probes is left."""
        descent = state.descent
        if restarts.trial is not None and not len(descent.archive.points):
            return self._from_best_scattered(state, restarts, restarts.trial)
        if restarts.trial is not None:
            return self._restarted(self._after_duel(state, restarts, restarts.trial))
        restarts, gained = self._watched(state, restarts)
        state = replace(state, restarts=restarts)
        if restarts.incumbent is None:
            return self._restarted(state) if self._has_settled(state, restarts, gained) else state
        if descent.region.sizes.ripple:
            return self._following_trend(state, restarts)
        if state.sensing.exact and descent.fits and descent.cost < restarts.incumbent.cost:
            return replace(state, restarts=replace(restarts, incumbent=None))
        ends = self._room(state, restarts) <= 0 or self._is_hopeless(state, restarts, gained)
        return self._concluded(state, restarts) if ends or self._has_settled(state, restarts, gained) else state

    def _watched(self, state: SearchState, restarts: Restarts) -> tuple[Restarts, float]:
        """Also gives what the descent has gained of late, which is infinite while it is young."""
        descent, landmarks, evidence = state.descent, restarts.landmarks, restarts.ruggedness
        window = (settings.EXACT_WINDOW if state.sensing.exact else settings.NOISY_WINDOW) * self._corners
        window = max(window, settings.LEAST_WINDOW)
        progress = np.vstack([restarts.progress, [descent.cost, state.time]]) if descent.fits else _NO_PROGRESS
        earlier = np.flatnonzero(progress[:, 1] <= state.time - window)
        progress = progress[earlier[-1] if len(earlier) else 0 :]
        if descent.region.widths.max() > settings.LANDMARK_SPACING:
            landmarks = with_landmarks(self._space, landmarks, descent.archive)
        if not _is_rugged(restarts):
            evidence = (evidence + ruggedness(self._space, landmarks, descent, state.sensing.noise)) / 2
        gained = abs(progress[0, 0] - descent.cost) if len(earlier) else math.inf
        return replace(restarts, progress=progress, landmarks=landmarks, ruggedness=evidence), gained

    def _room(self, state: SearchState, restarts: Restarts) -> float:
        """The readings that exploring may still take. Under noise, each of them would also have refined the answer."""
        whole = state.time + self._left
        room = self._left - max(settings.REFINING_READINGS * self._corners, settings.REFINING_SHARE * whole)
        if state.sensing.exact:
            return room
        allowed, corners = settings.NOISY_EXPLORING_SHARE * whole, self._corners
        if _is_rugged(restarts):
            allowed = min(allowed, settings.MOST_RUGGED_READINGS * corners) + settings.RUGGED_READINGS * corners
            allowed = min(allowed, settings.RUGGED_EXPLORING_SHARE * whole)
        else:
            allowed = min(allowed, settings.MOST_NOISY_READINGS * corners)
        under_way = state.time - restarts.began if restarts.incumbent else 0
        return min(room, allowed - restarts.wasted - under_way)

    def _has_settled(self, state: SearchState, restarts: Restarts, gained: float) -> bool:
        region, sensing = state.descent.region, state.sensing
        if not sensing.exact:
            return gained <= sensing.noise and region.unit <= settings.NOISE_LIMITED * sensing.noise
        gain, width = abs(sensing.start_cost - state.descent.cost), region.widths.max()
        if not gained and width < settings.VANISHED_WIDTH:
            return True
        if region.pace > settings.SETTLED_PACE and gained:
            return False
        if _is_rugged(restarts) and not (restarts.wasted and restarts.incumbent is None):
            small = settings.SETTLED_RUGGED_GAIN * gain
            return max(gained, region.unit) < small and not self._may_have_stalled(state.descent, restarts, gain)
        travelled = settings.FAR_WIDTH if restarts.count else np.linalg.norm(region.centre)
        return max(gained, region.unit) <= settings.SETTLED_GAIN * gain and width <= settings.SETTLED_WIDTH * travelled

    def _may_have_stalled(self, descent: Descent, restarts: Restarts, gain: float) -> bool:
        """A poor fit close to a bound or the start, or between steep walls, suggests a range that is far too wide."""
        if descent.misfit <= settings.GOOD_FIT * descent.variation or is_terrace(self._space, descent):
            return False
        rises = restarts.landmarks.values - descent.cost
        if gain and len(rises) and np.median(rises) > settings.OFF_SCALE * gain:
            return True
        shares, (lowest, highest) = self._space.directions @ descent.region.centre, self._space.extent()
        room = min(np.minimum(shares - lowest, highest - shares).min(), np.abs(shares).max())
        return bool(room < settings.CLOSE_BY)

    def _is_hopeless(self, state: SearchState, restarts: Restarts, gained: float) -> bool:
        """It cannot be measured, gains too slowly to catch up, or has come to a known optimum."""
        descent, region = state.descent, state.descent.region
        if not np.isfinite(descent.archive.values).any():
            return True
        behind = descent.cost - state.best.cost - 2 * state.sensing.noise
        is_known = np.linalg.norm(region.to_z(restarts.optima), axis=1).min() < settings.SAME_OPTIMUM
        if is_known and region.widths.max() < settings.LANDMARK_SPACING and behind > 0:
            return True
        return behind > settings.HOPE * (gained + region.unit)

    def _following_trend(self, state: SearchState, restarts: Restarts) -> SearchState:
        """In the end the ripples count, and the descent goes down the one that the trend has led to."""
        descent, spent = state.descent, state.time - restarts.began
        allowed = settings.TREND_SHARE * (spent + self._room(state, restarts))
        if spent < min(allowed, settings.TREND_READINGS * self._corners):
            return state
        region = replace(descent.region, sizes=replace(descent.region.sizes, ripple=0.0))
        known = self._space.to_u(descent.archive.points)
        apart = np.abs(known[:, None] - restarts.optima).max(axis=2).min(axis=1) > 1e-9
        descent = replace(descent, region=region, archive=descent.archive.only(np.flatnonzero(apart)))
        return replace(state, descent=descent, restarts=replace(restarts, progress=_NO_PROGRESS))

    def _concluded(self, state: SearchState, restarts: Restarts) -> SearchState:
        """With noise, only fresh readings of both can show that the other answer is better."""
        descent, best, size = state.descent, state.best, self._whole_rounds(settings.DUEL_READINGS)
        restarts = replace(restarts, optima=self._with_optimum(restarts, descent))
        hopeful = descent.fits and descent.cost < best.cost
        if state.sensing.exact or not hopeful or self._left < size:
            state = resumed(replace(state, restarts=restarts))
            # A descent that was broken off early may have had further to go, so it comes before the next.
            return self._restarted(state) if self._has_settled(state, state.restarts or restarts, 0.0) else state
        cycle = np.where(_incumbents_turns(size)[:, None], best.answer, descent.answer)
        return replace(state, restarts=replace(restarts, trial=np.empty(0)), cycle=cycle, cycles_left=1)

    def _after_duel(self, state: SearchState, restarts: Restarts, readings: Array) -> SearchState:
        if len(readings) == len(state.cycle):
            turns = _incumbents_turns(len(readings))
            error = 2 * state.sensing.noise / math.sqrt(len(readings))
            lead = np.median(readings[turns]) - np.median(readings[~turns])
            if lead > settings.DUEL_LEAD * error:
                # A narrow win may be chance. If it renewed the allowance, a long run would never stop exploring.
                restarts = replace(restarts, incumbent=state.descent)
                if lead > settings.SIGNIFICANT * error:
                    restarts = replace(restarts, wasted=0, began=state.time)
                state = replace(state, restarts=restarts)
        return resumed(state)

    def _restarted(self, state: SearchState) -> SearchState:
        """With another descent under way, if the budget has room for one."""
        space, restarts, best, exact = self._space, state.restarts, state.descent, state.sensing.exact
        assert restarts
        least = settings.LEAST_EXACT_RESTART if exact else settings.LEAST_NOISY_RESTART
        if self._room(state, restarts) < least * self._corners:
            return state
        optima, follows_trend = self._with_optimum(restarts, best), restarts.count % 2 == (not _is_rugged(restarts))
        centre, landmarks = space.to_u(best.answer), restarts.landmarks
        restarts = replace(restarts, optima=optima, progress=_NO_PROGRESS, incumbent=best)
        restarts = replace(restarts, began=state.time, count=restarts.count + 1)
        if follows_trend:
            region = self._region(state, centre, settings.TREND_WIDTH)
            region = replace(region, sizes=replace(region.sizes, ripple=settings.FIRST_SIZE))
            archive = replace(landmarks, stamps=np.full(len(landmarks.stamps), -1.0))
            descent, opened = Descent(archive, region, best.answer, best.cost), len(archive.points) > 2 * self._corners
            return replace(state, descent=descent, restarts=restarts, cycles_left=0, opened=opened)
        size = self._whole_rounds(settings.SCATTERED * self._corners)
        cycle = space.place(far_from(space, optima, size, self._random), best.answer)
        descent = Descent(Archive.empty(len(space.start)), best.region, best.answer, best.cost)
        return replace(
            state, descent=descent, restarts=replace(restarts, trial=np.empty(0)), cycle=cycle, cycles_left=1
        )

    def _from_best_scattered(self, state: SearchState, restarts: Restarts, readings: Array) -> SearchState:
        if len(readings) != len(state.cycle) or not np.isfinite(readings).any():
            return resumed(state)
        point = state.cycle[np.argmin(readings)]
        centre = self._space.to_u(point)
        descent = Descent(state.descent.archive, self._region(state, centre, settings.FAR_WIDTH), point, readings.min())
        restarts = replace(restarts, trial=None)
        return replace(state, descent=descent, restarts=restarts, cycles_left=0, opened=False)

    def _region(self, state: SearchState, centre: Array, width: float) -> Region:
        axes = width * np.eye(self._space.dimension)
        return replace(Region.first(axes, self._space.pitches(state.sensing.rounding)), centre=centre)

    def _whole_rounds(self, readings: int) -> int:
        return math.ceil(readings / self._space.round_size) * self._space.round_size

    def _with_optimum(self, restarts: Restarts, descent: Descent) -> Array:
        return np.vstack([restarts.optima, self._space.to_u(descent.answer)])[-settings.MOST_OPTIMA :]


def _is_rugged(restarts: Restarts) -> bool:
    return restarts.ruggedness >= settings.RUGGED


def _incumbents_turns(count: int) -> NDArray[np.bool_]:
    return np.array([is_answers_turn(reading) for reading in range(count)])
