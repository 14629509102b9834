"""From what a Python function gives to its agents' measurements, and from their outputs back to its shapes."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gradless_method.failing_points import failed
from gradless_method.telemetry import Measurement
from gradless_schemas.errors import InputError
from gradless_schemas.limits import MAX_OUTPUTS
from gradless_schemas.meter import Meter, Output
from gradless_schemas.packing import Array
from gradless_schemas.suggest import unknown

COST = "cost"
_NOTES = (str, bool, np.bool_, Mapping)

Limits = Mapping[str, tuple[float | None, float | None]]


def to_number(reading: Any) -> float:
    """NaN for anything that is not one number."""
    if isinstance(reading, float):
        return float(reading)
    if isinstance(reading, np.ndarray | np.generic) and reading.size == 1:
        reading = reading.item()
    try:
        return math.nan if isinstance(reading, str | bytes | complex | bool) else float(reading)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def to_numbers(reading: Any) -> Array:
    """A new array of the reading's shape, with NaN for each entry that is not a number."""
    if isinstance(reading, np.ndarray | np.generic) and reading.dtype.kind in "fiu":
        return np.array(np.ma.filled(reading.astype(np.float64), np.nan))
    try:
        entries = np.array(reading, dtype=object)
    except ValueError:
        return np.array(math.nan)
    return np.array([to_number(entry) for entry in entries.flat]).reshape(entries.shape)


def check_limits_apply(limits: Limits, formats: Sequence["ReplyFormat"]) -> None:
    given = {name for format in formats for name in format.shapes if name != COST}
    for name in limits:
        if not given:
            raise InputError(f'limits: "{name}" is never read. Give a dict, such as {{"cost": 1.25, "{name}": 3.1}}')
        if name not in given:
            raise InputError(f"limits: {unknown('output', name, sorted(given))}")


class ReplyFormat:
    """The names and shapes in one function's replies, and the agent that each number goes to.

    A plant has an agent for each part of its cost. An output's entry goes to the agent with the same index, if
    there is one. Agents with no cost are added where the others cannot hold all the outputs.
    """

    def __init__(self, source: str, reply: Any, limits: Limits, *, plant: bool) -> None:
        """`reply` is the function's first usable one. `source` names the function in errors."""
        self._source, self._plant = source, plant
        self.shapes = {name: entries.shape for name, entries in _fields(source, reply).items()}
        self._parts = math.prod(self.shapes[COST])
        self.is_one_number = list(self.shapes) == [COST] and self._parts == 1
        outputs: list[Output] = []
        places: list[list[int]] = [[] for _ in range(self._parts)]  # by agent, its entries of `outputs`
        for name, shape in list(self.shapes.items())[1:]:
            lower, upper = limits.get(name, (None, None))
            holders = [self._place(entry, len(outputs) + entry, places) for entry in range(math.prod(shape))]
            # One entry for each agent is what a run file calls by one name.
            in_order = holders == list(range(len(holders)))
            names = [name if in_order else f"{name}[{i}]" for i in range(len(holders))]
            outputs += [Output(name=own if shape else name, lower=lower, upper=upper) for own in names]
        if len(places) > 1 and not plant:
            raise InputError(f"{source} gave {len(outputs)} outputs, and the limit for one agent is {MAX_OUTPUTS}")
        self._places = [np.array(own, dtype=np.intp) for own in places]
        self.meters = [
            Meter(has_cost=agent < self._parts, outputs=[outputs[place] for place in own])
            for agent, own in enumerate(places)
        ]

    @staticmethod
    def _place(entry: int, output: int, places: list[list[int]]) -> int:
        agent = entry
        if agent >= len(places) or len(places[agent]) == MAX_OUTPUTS:
            if all(len(own) == MAX_OUTPUTS for own in places):
                places.append([])
            agent = min(range(len(places)), key=lambda other: len(places[other]))
        places[agent].append(output)
        return agent

    @classmethod
    def of(cls, source: str, reply: Any, limits: Limits, *, plant: bool) -> "ReplyFormat | None":
        """None for a reply that is not wholly usable, since a failure's shape says nothing."""
        fields = _fields(source, reply)
        parts = fields[COST].size
        if parts > 1 and not plant and isinstance(reply, Mapping):
            raise InputError(f'{source} gave a "cost" of {parts} parts. For parts, pass one function, not a list')
        if not parts or (parts > 1 and not plant) or not all(np.isfinite(field).all() for field in fields.values()):
            return None
        return cls(source, reply, limits, plant=plant)

    def split(self, point: Array, reply: Any) -> list[Measurement]:
        """A measurement for each agent: FAILED where one of its numbers is not finite."""
        if self.is_one_number and not isinstance(reply, Mapping):
            if math.isfinite(value := to_number(reply)):
                return [Measurement(point, value)]
            if not self._plant:
                return [failed(point)]
        fields = _fields(self._source, reply, self.shapes)
        if not self._fits(fields):
            if not np.isfinite(fields[COST]).any():  # a bare NaN or None stands for the whole reply
                return [failed(point)] * len(self.meters)
            raise InputError(
                f"{self._source} gave {_describe({name: field.shape for name, field in fields.items()})} "
                f"at x = {point}, but at first {_describe(self.shapes)}. Every reply must have the same form"
            )
        numbers = np.concatenate([fields[name].ravel() for name in self.shapes])
        costs, outputs = numbers[: self._parts].tolist(), numbers[self._parts :]
        costs += [0.0] * (len(self.meters) - self._parts)
        all_finite = bool(np.isfinite(numbers).all())
        return [
            Measurement(point, cost, outputs=outputs[own] if len(own) else None)
            if all_finite or (math.isfinite(cost) and np.isfinite(outputs[own]).all())
            else failed(point)
            for cost, own in zip(costs, self._places, strict=True)
        ]

    def _fits(self, fields: Mapping[str, Array]) -> bool:
        return fields.keys() == self.shapes.keys() and all(
            fields[name].shape == shape or fields[name].size == math.prod(shape) == 1
            for name, shape in self.shapes.items()
        )

    def gather(self, estimates: Sequence[Array]) -> dict[str, Any]:
        """By name and in the replies' shapes, from each agent's estimates. NaN stands where it has none."""
        numbers = np.full(sum(len(own) for own in self._places), math.nan)
        for own, estimate in zip(self._places, estimates, strict=True):
            if len(estimate):
                numbers[own] = estimate
        outputs: dict[str, Any] = {}
        for name, shape in list(self.shapes.items())[1:]:
            entries, numbers = np.split(numbers, [math.prod(shape)])
            outputs[name] = entries.reshape(shape) if shape else entries.item()
        return outputs


def _fields(source: str, reply: Any, known: Mapping[str, Any] | None = None) -> dict[str, Array]:
    """The cost comes first. Text, flags and inner dicts are the caller's notes, unless their name is `known`."""
    if not isinstance(reply, Mapping):
        return {COST: to_numbers(reply)}
    if COST not in reply or not all(isinstance(name, str) for name in reply):
        raise InputError(f'{source} gave a dict with the keys {list(reply)}. They must be names, and include "cost"')
    names = [name for name, value in reply.items() if name in (known or ()) or not isinstance(value, _NOTES)]
    return {name: to_numbers(reply[name]) for name in (COST, *names)}


def _describe(shapes: Mapping[str, tuple[int, ...]]) -> str:
    return ", ".join(f'"{name}" ' + (f"of shape {shape}" if shape else "as a number") for name, shape in shapes.items())
