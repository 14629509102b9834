"""The search as the leader sees it: readings go in, and probes and an answer come out."""

import math
from dataclasses import replace

import numpy as np

from gradless_method.auto import settings
from gradless_method.auto.search import design
from gradless_method.auto.search.archive import Archive
from gradless_method.auto.search.descent import Step, fences_of, is_stale
from gradless_method.auto.search.fences import as_rows, hazard_plane
from gradless_method.auto.search.modelling import capacity, modelled, pruned, view_of
from gradless_method.auto.search.region import Region
from gradless_method.auto.search.rereading import with_readings
from gradless_method.auto.search.restarts import Explorer, no_restarts_yet, resumed
from gradless_method.auto.search.state import Batch, Descent, Proposal, SearchState, Sensing
from gradless_method.auto.space import Space, joined
from gradless_method.geometry.quadratic import Rows
from gradless_method.problem import Problem
from gradless_schemas.packing import Array

MISFIT = (
    "the model does not fit the readings near the answer, so a better point may lie close by. "
    "The cost may jump, or vary on a finer scale than the probes"
)
TOO_LARGE = "the costs are too large to compute with, even at the answer. Choose a larger unit"


class Search:
    def __init__(self, problem: Problem, space: Space) -> None:
        self._space, self._seed = space, problem.seed

    def start(self, gentle: bool, explore: bool) -> SearchState:
        space = self._space
        sensing, archive = Sensing(np.zeros(len(space.start)), np.empty(0)), Archive.empty(len(space.start))
        region = Region.first(space.first_axes(gentle), space.pitches(sensing.rounding))
        hazards = np.empty((0, space.dimension + 1))
        descent = Descent(archive, region, space.start)
        restarts = no_restarts_yet(space) if explore else None
        return SearchState(descent, sensing, hazards, archive.points, restarts=restarts)

    def add(self, state: SearchState, batch: Batch, time: int) -> SearchState:
        """`time` counts the measurements so far, these included."""
        space, descent, points = self._space, state.descent, batch.points
        sensing = replace(
            state.sensing,
            rounding=np.maximum(settings.ROUNDING_MEMORY * state.sensing.rounding, batch.rounding),
            variance=batch.variance,
            lasting_variance=batch.lasting_variance,
        )
        hazards = np.zeros(len(points), dtype=bool) if batch.hazards is None else batch.hazards
        values = np.where(np.isfinite(batch.values) & ~hazards, batch.values, np.inf)
        sensing = replace(sensing, exact=self._is_exact(sensing, values))
        planes = state.hazards
        for row in np.flatnonzero(hazards).tolist():
            planes = np.vstack([planes, *self._hazard_plane(state, points, values, row)])
        if state.restarts and state.restarts.trial is not None:
            restarts = replace(state.restarts, trial=np.append(state.restarts.trial, values))
            return replace(state, sensing=sensing, hazards=planes, restarts=restarts, time=time)
        times = time - len(points) + np.arange(len(points), dtype=float)
        archive, sensing = with_readings(descent, sensing, points, values, times)
        if not descent.fits and len(archive.points) and descent is state.best:
            first = values[np.isfinite(values) & (points == archive.points[0]).all(axis=1)]
            if len(starts := np.append(sensing.start_values, first)[-settings.MOST_BATCH :]):
                archive = archive.with_first_revoted(starts, sensing.noise)
                sensing = replace(sensing, start_values=starts, start_cost=float(archive.values[0]))
                descent = replace(descent, cost=sensing.start_cost)
        descent = replace(descent, archive=archive)
        if len(archive.points) > (most := settings.MOST_BATCH + capacity(space.dimension, archive, sensing.exact)):
            descent = pruned(space, descent, most)
        return replace(state, descent=descent, sensing=sensing, hazards=planes, time=time)

    def propose(self, state: SearchState, left: int, rows: Rows | None = None) -> tuple[SearchState, Proposal]:
        """`left` is the number of measurements that remain. `rows` are further inequalities in u."""
        space, descent = self._space.restricted(rows).restricted(self._hazard_rows(state)), state.descent
        if not space.dimension:
            cost = float(descent.archive.values.min(initial=np.inf))
            probes, cost = np.tile(space.start, (space.round_size, 1)), cost if math.isfinite(cost) else 0.0
            return state, Proposal(probes, space.start, space.start, cost)
        if rows is not None:  # only the agents' models can say where else the limits hold
            state = resumed(state)
        if state.cycles_left and left > 0:
            state = replace(state, descent=self._entered(space, state.descent))
        else:
            state = self._advanced(space, state, left, restarts=rows is None)
        descent, cycles = state.best, min(state.cycles_left, max(settings.MOST_BATCH // len(state.cycle), 1))
        probes = np.tile(space.within_radius(state.cycle, descent.answer), (cycles, 1))
        probes = probes[: max(math.ceil(left / space.round_size), 1) * space.round_size]
        state = replace(state, cycles_left=state.cycles_left - cycles)
        centre = space.to_x(descent.region.centre)
        return state, Proposal(probes, descent.answer, centre, descent.cost, warning=self._warning(state))

    def refit(self, state: SearchState) -> SearchState:
        """A fit with no move."""
        space = self._space
        if not space.dimension or not np.isfinite(state.descent.archive.values).any():
            return state
        descent = pruned(space, state.descent, capacity(space.dimension, state.descent.archive, state.sensing.exact))
        descent, model = modelled(descent, state.sensing, view_of(space, descent, state.sensing), state.time)
        region = descent.region if model is None else replace(descent.region, sizes=model.fit.sizes)
        return replace(state, descent=replace(descent, region=region))

    def predict(self, state: SearchState, points: Array) -> Array | None:
        """The last fit's values at rows of x."""
        prediction = state.descent.prediction
        return None if prediction is None else prediction.values(self._space.to_u(points))

    def follow(self, state: SearchState, answer: Array, probes: Array) -> SearchState:
        """Goes on from an answer that was found by other means, and from the latest probes around it."""
        state = resumed(state)
        space, descent = self._space, state.descent
        if not space.dimension:
            return state
        centre, archive = space.to_u(answer), descent.archive
        known = space.to_u(archive.points) - centre
        axes = design.spanned(space.to_u(probes) - centre, known, space.first_axes(False))
        region = descent.region.reshaped(centre, axes, space.pitches(state.sensing.rounding, answer))
        values = np.where(np.isfinite(archive.values), np.linalg.norm(known, axis=1), np.inf)
        cost = float(archive.values[np.argmin(values)]) if np.isfinite(values).any() else descent.cost
        descent = replace(descent, region=region, answer=answer, cost=cost)
        return replace(state, descent=descent, cycles_left=0, opened=len(archive.points) > space.dimension)

    def barrier(self, state: SearchState, centre: Array) -> Rows | None:
        """Inequalities in u that keep clear of hazards, and of the failed points near `centre`, a point of x."""
        space, hazards, descent = self._space, self._hazard_rows(state), state.descent
        if not space.dimension or not np.isfinite(descent.archive.values).any():
            return hazards
        descent = replace(descent, region=replace(descent.region, centre=space.to_u(centre)))
        fences = fences_of(descent, state.sensing, view_of(space, descent, state.sensing))
        fences = [fence for fence in fences if not is_stale(fence, descent, state.time, 2 * space.set_size)]
        rows = as_rows(fences, [fence.safe for fence in fences], descent.region)
        return joined(rows, hazards) if rows and hazards else rows or hazards

    def _advanced(self, space: Space, state: SearchState, left: int, *, restarts: bool) -> SearchState:
        random = np.random.default_rng([self._seed, state.time])
        if not (state.restarts and state.restarts.trial is not None):
            state = self._stepped(space, state, random)
        if not (restarts and state.restarts):
            return state
        nearby = space.restricted(space.radius_rows(state.best.answer))
        state = Explorer(nearby, left, random).advanced(state, state.restarts)
        return state if state.cycles_left else self._stepped(space, state, random)

    def _stepped(self, space: Space, state: SearchState, random: np.random.Generator) -> SearchState:
        if state.descent is not state.best:
            space = space.restricted(space.radius_rows(state.best.answer))
        descent = self._entered(space, state.descent)
        if not state.opened or not np.isfinite(descent.archive.values).any():
            probes = design.opening(space, descent.region, descent.answer, random)
            return replace(state, descent=descent, cycle=probes, cycles_left=1, opened=True)
        move = Step(space, descent, state.sensing, state.time, random).take()
        return replace(state, descent=move.descent, sensing=move.sensing, cycle=move.probes, cycles_left=move.repeats)

    def _is_exact(self, sensing: Sensing, values: Array) -> bool:
        space, read = self._space, np.abs(values[np.isfinite(values)])
        if not len(read):
            return sensing.exact
        rounded = (sensing.rounding > 1e-12 * (space.ranges + np.abs(space.start))).any() and not space.is_gridded
        return not (sensing.variance or rounded) and bool(
            sensing.noise <= 1e-12 * (abs(sensing.start_cost) + read.min())
        )

    def _entered(self, space: Space, descent: Descent) -> Descent:
        """New inequalities may have left the centre or the answer outside."""
        region, answer, u = descent.region, descent.answer, space.to_u(descent.answer)
        if not space.meets_rows(u[None])[0]:
            answer = space.place(space.entered(u, region.axes)[None], answer)[0]
        return replace(descent, region=replace(region, centre=space.entered(region.centre, region.axes)), answer=answer)

    def _hazard_plane(self, state: SearchState, points: Array, values: Array, row: int) -> list[Array]:
        """It is seen from the good points before it, so that later ones cannot bring the plane nearer."""
        space, archive, good = self._space, state.descent.archive, np.isfinite(values)
        hazard = space.to_u(points[row])
        earlier = np.vstack([archive.points[np.isfinite(archive.values)], points[:row][good[:row]]])
        failed = np.vstack([archive.points[~np.isfinite(archive.values)], points[:row][~good[:row]]])
        for seen_from in (earlier, points[good], space.start[None]):
            plane = hazard_plane(hazard, space.to_u(seen_from), space.to_u(failed)) if len(seen_from) else None
            if plane is not None:
                return [plane]
        return []

    def _hazard_rows(self, state: SearchState) -> Rows | None:
        planes = state.hazards
        return Rows(planes[:, :-1], np.full(len(planes), -np.inf), planes[:, -1]) if len(planes) else None

    def _warning(self, state: SearchState) -> str | None:
        descent = state.best
        if abs(descent.cost) >= settings.LARGEST:
            return TOO_LARGE
        gain = abs(state.sensing.start_cost - descent.cost)
        matters = descent.misfit > max(settings.MISFIT_OF_GAIN * gain, settings.SIGNIFICANT * state.sensing.noise)
        fails = descent.misfit > settings.MISFIT * descent.variation
        return MISFIT if descent.fits > settings.MISFIT_FITS and gain and matters and fails else None
