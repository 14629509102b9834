"""An agent's own part of a round: it judges its meter, fits its models, and makes its message."""

from dataclasses import dataclass

import numpy as np

from gradless_method.auto import settings
from gradless_method.auto.earlier import Earlier
from gradless_method.auto.messages import Channels, Fit, Gathered, Layout, Outcome, Plan
from gradless_method.auto.parts.limits import is_limited
from gradless_method.auto.parts.meter import MeterModel, fit_meter
from gradless_method.auto.parts.steering import to_shares
from gradless_method.auto.parts.table import Table
from gradless_method.auto.scatter import Scatter
from gradless_method.auto.space import Space
from gradless_method.auto.threads import one_thread
from gradless_method.problem import Problem
from gradless_method.steps import MethodError, Readings
from gradless_schemas.limits import MAX_MAGNITUDE
from gradless_schemas.packing import Array


@dataclass(frozen=True)
class OwnState:
    scatter: Scatter
    earlier: Earlier | None = None  # until the leader recalls them
    table: Table | None = None  # its cost, and then each output
    models: Array | None = None  # a packed `MeterModel` for each of those columns


class OwnMeter:
    def __init__(self, problem: Problem, space: Space, layout: Layout, agent: int) -> None:
        self._space, self._layout, self._told = space, layout, problem.told
        self._meter = meter = problem.meters[agent]
        given = [(None,) * 4, *((o.lower, o.upper, o.abort_below, o.abort_above) for o in meter.outputs)]
        limits = np.array(given, dtype=np.float64)
        self._limits = np.where(np.isnan(limits), np.tile([-np.inf, np.inf], 2), limits)
        self._limited = np.flatnonzero(is_limited(self._limits)).tolist()

    def observe(self, state: OwnState, plan: Plan, readings: Readings) -> tuple[OwnState, Gathered]:
        points, costs = readings.points, readings.values.clip(-settings.LARGEST, settings.LARGEST)
        read, scatter = np.isfinite(costs), state.scatter
        if not (len(scatter.values) or state.earlier) and (least := np.abs(readings.values).min()) > MAX_MAGNITUDE:
            raise MethodError(
                f"a cost of size {least:.2g} at the start is too large to compute with. "
                "Choose a larger unit, or a start that can be measured"
            )
        if read.any():
            scatter = scatter.after(Readings(points[read], costs[read]))
        as_planned = not self._told and len(points) <= len(plan.probes)
        rounding = np.abs(points - plan.probes[: len(points)]).max(axis=0) if as_planned else np.zeros(points.shape[1])
        outcomes, channels, recalled = np.where(read, 0.0, Outcome.FAILED), self._layout.no_channels, 0
        earlier, table, models, noise = state.earlier, state.table, state.models, scatter.noise
        if plan.shares_costs or earlier or self._meter.outputs:
            values = np.full((len(costs), len(self._limits)), np.nan)
            values[:, 0] = costs
            if readings.outputs is not None:
                values[:, 1:] = readings.outputs.clip(-settings.LARGEST, settings.LARGEST)
            earlier = earlier and earlier.with_fresh(points, values)
            if earlier and plan.recalls:
                with one_thread():
                    old, earlier = earlier.aligned(self._space), None
                recalled, outcomes = len(old.points), np.append(old.outcomes, outcomes)
                points, values = np.vstack([old.points, points]), np.vstack([old.values, values])
                costs = values[:, 0]
            table, models, channels = self._modelled(table, models, plan, points, values, scatter.quantum / 12**0.5)
            noise += sum(table.noise(column) or 0.0 for column in self._limited)
        if not self._meter.has_cost:
            outcomes = np.where(outcomes == Outcome.INCOMPLETE, 0.0, outcomes)
        variances = scatter.variance, scatter.lasting_variance if len(scatter.values) else 0.0, noise
        sums = costs if read.all() and not recalled else np.nan_to_num(costs)
        own = Gathered(points, sums, outcomes, rounding, channels, recalled, 1, self._meter.equipment, *variances)
        return OwnState(scatter, earlier, table, models), own

    def _modelled(
        self, table: Table | None, models: Array | None, plan: Plan, points: Array, values: Array, rounding: float
    ) -> tuple[Table, Array, Channels]:
        shares = to_shares(self._space, points)
        table = (table or Table.empty(shares.shape[1], values.shape[1])).added(shares, values)
        fresh = np.full((values.shape[1], MeterModel.size(shares.shape[1])), np.nan)
        models = fresh.copy() if models is None else models.copy()
        shared = [0] * (plan.shares_costs and self._meter.has_cost) + self._limited
        if fitted := shared if plan.fit == Fit.ALL else self._limited if plan.fit == Fit.OUTPUTS else []:
            with one_thread():
                for column in fitted:
                    previous = MeterModel.unpacked(models[column])
                    model = fit_meter(table, column, previous, self._limits[column], 0.0 if column else rounding)
                    models[column] = fresh[column] = model.packed()
        return table, models, Channels(self._limits[shared], fresh[shared], values.T[shared])

    def outputs_at(self, state: OwnState, answer: Array) -> Array | None:
        """The mean of its readings there; or else the model's value, or the mean of the latest readings around it."""
        if not (self._meter.outputs and state.table and state.models is not None):
            return None
        table, point, estimates = state.table, to_shares(self._space, answer), []
        for column in range(1, len(self._limits)):
            read, model = table.column(column), MeterModel.unpacked(state.models[column])
            if not len(read.values):
                return None
            distances = np.abs(read.points - point).max(axis=1, initial=0)
            nearest = int(np.argmin(distances))
            # A device may round the answer, and the point that it then holds is the one that is read most.
            if distances[nearest] < 1e-12 or (read.counts[nearest] > 2 and nearest >= len(distances) - 2):
                estimates.append(read.values[nearest])
            elif model:
                estimates.append(model.posterior(read.without_drift(model.drift)).mean(point[None])[0])
            else:
                estimates.append(read.values[-self._space.round_size :].mean())
        return np.array(estimates)
