"""What the agents of `auto` tell each other, and its form as a flat payload."""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from gradless_method.steps import MethodError
from gradless_schemas.limits import MAX_OUTPUTS, MAX_PRIOR_READINGS
from gradless_schemas.packing import Array

MOST_FRESH = 64  # readings in one round, since a user may tell more than were asked for
_MOST_WARNING_BYTES = 1000
_MOST_FLOATS = 2**23
_MISSING = 1e305  # stands for NaN, and ten times it for infinity, since the wire takes only finite numbers


class Outcome(IntEnum):
    """Of one probe over all agents: the highest that any gives."""

    READ = 0
    INCOMPLETE = 1  # an earlier reading that not every agent has
    FAILED = 2
    ABORTED = 3


class Fit(IntEnum):
    """Which models the agents fit after a round."""

    NONE = 0
    OUTPUTS = 1
    ALL = 2


class Channels(NamedTuple):
    """Costs and limited outputs, each a row."""

    limits: Array  # lower, upper, and the abort thresholds below and above; infinite where there is none
    models: Array  # as `MeterModel` packs them; NaN where none was fitted in this round
    values: Array  # a column for each probe; NaN where there is no reading


class Gathered(NamedTuple):
    """A round's readings, over an agent and all whose messages have reached it. Earlier readings come first."""

    points: Array  # the mean of what the agents really applied
    sums: Array
    outcomes: Array
    rounding: Array  # by variable, the furthest that a device moved a probe
    channels: Channels
    earlier: int
    agents: int
    equipment: int  # how many of the agents move some
    variance: float  # of one sum: the part that repeating averages out
    lasting_variance: float  # the part that it does not
    noise: float  # the sum of the agents' own estimates; 0 if every reading seems exact

    def joined(self, other: "Gathered") -> "Gathered":
        if self.points.shape != other.points.shape:
            raise MethodError("the agents took different numbers of readings in one round")
        agents = self.agents + other.agents
        channels = other.channels if not len(self.channels.values) else self.channels
        if len(self.channels.values) and len(other.channels.values):
            channels = Channels(*map(np.concatenate, zip(self.channels, other.channels, strict=True)))
        return Gathered(
            self.points + (other.points - self.points) * (other.agents / agents),  # exact where they agree
            self.sums + other.sums,
            np.maximum(self.outcomes, other.outcomes),
            np.maximum(self.rounding, other.rounding),
            channels,
            self.earlier,
            agents,
            self.equipment + other.equipment,
            self.variance + other.variance,
            self.lasting_variance + other.lasting_variance,
            self.noise + other.noise,
        )


@dataclass(frozen=True)
class Plan:
    """What the leader decided."""

    probes: Array
    answer: Array
    centre: Array
    cost: float = 0.0
    start_cost: float = 0.0
    converged: bool = False
    limits_met: bool = True
    shares_costs: bool = True  # agents send their own costs beside the sum
    recalls: bool = False  # agents send their earlier readings with this round's
    fit: int = Fit.NONE
    gain: Array = field(default_factory=lambda: np.empty(0))  # the estimate, low and high, once there is one
    warning: str = ""


class Layout:
    """A payload begins with its length, and leaves out the variables that cannot move."""

    def __init__(self, start: Array, ranges: Array, agents: int, model_size: int) -> None:
        self._start, self._moving, self._model_size = start, np.flatnonzero(ranges), model_size
        self._width = width = len(self._moving)
        rows = MAX_PRIOR_READINGS + 2 * MOST_FRESH
        channels = min(agents * (1 + MAX_OUTPUTS) * (4 + model_size + rows), _MOST_FLOATS)
        self.sums_size = 8 + width + rows * (width + 2) + channels
        self.plan_size = 13 + (MOST_FRESH + 2) * width + _MOST_WARNING_BYTES
        self.no_channels = Channels(np.empty((0, 4)), np.empty((0, model_size)), np.empty((0, 0)))

    def _whole(self, points: Array) -> Array:
        if self._width == len(self._start):
            return points
        whole = np.tile(self._start, (len(points), 1))
        whole[:, self._moving] = points
        return whole

    def pack_gathered(self, own: Gathered) -> Array:
        parts = [own.rounding[self._moving], own.points[:, self._moving].ravel(), own.sums, own.outcomes]
        if len(own.channels.values):
            table = np.hstack(own.channels).ravel()
            parts.append(np.nan_to_num(table, nan=_MISSING, posinf=10 * _MISSING, neginf=-10 * _MISSING))
        payload = np.concatenate([[0, len(own.sums), *own[5:]], *parts])
        payload[0] = len(payload)
        return payload

    def unpack_gathered(self, payload: Array) -> Gathered:
        try:
            _, count, earlier, agents, equipment, *variances = payload[:8].tolist()
            rows, width = round(count), self._width
            sums = 8 + width + rows * width
            points = self._whole(payload[8 + width : sums].reshape(rows, width))
            rounding, channels = np.zeros(len(self._start)), self.no_channels
            rounding[self._moving] = payload[8 : 8 + width]
            outcomes = payload[sums + rows : sums + 2 * rows].reshape(rows)
            if len(table := payload[sums + 2 * rows :]):
                table = np.where(np.abs(table) > 2 * _MISSING, np.copysign(np.inf, table), table)
                table = np.where(np.isfinite(table) & (table > _MISSING / 2), np.nan, table).reshape(
                    -1, 4 + self._model_size + rows
                )
                channels = Channels(*np.hsplit(table, [4, 4 + self._model_size]))
        except ValueError as error:
            raise MethodError("a neighbour's message is not one of auto's") from error
        counts = round(earlier), round(agents), round(equipment)
        return Gathered(points, payload[sums : sums + rows], outcomes, rounding, channels, *counts, *variances)

    def pack_plan(self, plan: Plan) -> Array:
        points = np.vstack([plan.answer, plan.centre, plan.probes])[:, self._moving]
        flags = plan.converged, plan.limits_met, plan.shares_costs, plan.recalls, plan.fit
        head = [0, len(points), len(plan.gain), plan.cost, plan.start_cost, *flags]
        payload = np.concatenate([head, plan.gain, points.ravel(), list(plan.warning.encode()[:_MOST_WARNING_BYTES])])
        payload[0] = len(payload)
        return payload

    def unpack_plan(self, payload: Array) -> Plan:
        try:
            _, rows, gains, cost, start_cost, converged, met, shares, recalls, fit = payload[:10].tolist()
            first = 10 + round(gains)
            end = first + round(rows) * self._width
            points = self._whole(payload[first:end].reshape(round(rows), self._width))
            warning = bytes(map(round, payload[end:].tolist())).decode(errors="ignore")
            flags = bool(converged), bool(met), bool(shares), bool(recalls)
            return Plan(
                points[2:], points[0], points[1], cost, start_cost, *flags, round(fit), payload[10:first], warning
            )
        except (ValueError, IndexError) as error:
            raise MethodError("a neighbour's message is not one of auto's") from error
