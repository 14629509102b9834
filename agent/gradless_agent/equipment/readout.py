"""From the devices' replies to a cost and outputs, each held against its `abort` and `valid`."""

import contextlib
import math
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gradless_agent.equipment.connection import SensorConnection
from gradless_agent.equipment.drivers.base import BadReading, Device
from gradless_agent.equipment.drivers.replies import to_number, to_reading
from gradless_agent.equipment.errors import AbortError
from gradless_method.telemetry import Measurement
from gradless_schemas.packing import Array
from gradless_schemas.sensors.common import Abort, SensorTable

NO_REPLY: Any = object()
_LARGEST = sys.float_info.max
LARGEST_PLAIN = 9e37  # below this size, no number is an overload code
_OVERLOAD_STAND_IN = 1e50  # shows to which side an overload drives the cost's expression

Row = list[float]  # one sample: the reading, and then the outputs


class UnusableReading(BadReading):
    def __init__(self, cause: str, point: Array) -> None:
        super().__init__(cause)
        self.point = point


class UndefinedCost(UnusableReading):
    """Every device gave a usable number, but the cost's expression has no value for them."""


class Sample(NamedTuple):
    name: str  # as the cost's expression calls it
    raw: float  # the device's own number
    value: float  # after scale and offset


class _Source(NamedTuple):
    name: str
    prefix: str  # of its messages
    key: Any  # a device's table for it, or its key in a function's dict
    abort: Abort | None
    valid: tuple[float, float] | None


class Readout:
    """With `guards_only`, it reads just what some `abort` depends on."""

    def __init__(
        self, table: SensorTable, connections: Sequence[SensorConnection], *, guards_only: bool = False
    ) -> None:
        self._table, self._expression = table, table.expression()
        self._variables = list(connections[0].sensor.site.run.variables)
        self._outputs = [] if guards_only else list(table.all_outputs())
        self._inputs = self._expression.names if self._expression else table.reading_names()
        groups = [(connection, self._list_sources(connection)) for connection in connections]
        # In the short form, `abort` and `valid` belong to the device's own reading if there is one.
        own = any(source.name == "reading" and not connection.name for connection, all in groups for source in all)
        self._abort, self._valid = (None, None) if own else (table.abort, table.valid)
        self._combines = table.has_cost and bool(self._abort or not guards_only)
        wanted = {*self._outputs, *(self._inputs if self._combines else ())}
        groups = [(connection, [s for s in all if s.abort or s.name in wanted]) for connection, all in groups]
        self._groups = [(connection, sources) for connection, sources in groups if sources]
        self.connections = [connection for connection, _ in self._groups]
        self._plain = own and not (self._outputs or self._expression or table.abort or table.valid)
        self.is_own_cost = self._plain and table.target is None and table.weight == 1  # of a plain number
        self.on_sample: Callable[[Sample], None] | None = None
        self.clamps = False  # a cost too large to hold becomes the largest float, and is no fault

    def _list_sources(self, connection: SensorConnection) -> list[_Source]:
        table, is_device = connection.sensor.table, isinstance(connection.sensor, Device)
        sources = [
            _Source(name, connection.label(f"{name}: "), output if is_device else name, output.abort, None)
            for name, output in table.all_outputs().items()
        ]
        name = connection.name or "reading"
        if table.has_reading and (name in self._inputs or (table.abort and (is_device or connection.name))):
            key = table.read if is_device else "cost"
            sources.insert(0, _Source(name, connection.label(""), key, table.abort, table.valid))
        return sources

    async def take(self, point: Array, number: int, sample: int, reply: Any = NO_REPLY) -> Row:
        """`reply` is what a function gave when it applied the point. Raises AbortError or a Fault."""
        values: dict[str, float] = {}
        causes: list[str] = []
        for connection, sources in self._groups:
            sensor: Any = connection.sensor
            try:
                if isinstance(sensor, Device):
                    replies = await connection.call(sensor.read_all, [source.key for source in sources])
                else:
                    answer = await connection.call(sensor.call, point, number, sample) if reply is NO_REPLY else reply
                    if self._plain and isinstance(answer, float) and abs(answer) < LARGEST_PLAIN and not self.on_sample:
                        return [float(answer)]
                    replies = _split(answer, sources)
            except BadReading as bad:
                replies = [bad] * len(sources)
            if found := self._convert(sources, replies, point, values):
                # A garbled reply may mean that replies are out of step. But a plugin made anew forgets its `apply`.
                if isinstance(sensor, Device) or sensor.site.run.plant != "shared":
                    connection.distrust()
                causes += found
        return self._combine(values, causes, point)

    def judge(self, reply: Any, point: Array) -> Row:
        """`take` for a lone function that has already been called."""
        if self._plain and isinstance(reply, float) and abs(reply) < LARGEST_PLAIN:
            return [float(reply)]
        values: dict[str, float] = {}
        sources = self._groups[0][1]
        return self._combine(values, self._convert(sources, _split(reply, sources), point, values), point)

    def cost(self, reply: Any, point: Array) -> float:
        """`judge`, and then the measurement's value alone."""
        return self._cost(self.judge(reply, point)[0], point)[0]

    def _convert(self, sources: list[_Source], replies: list[Any], point: Array, values: dict[str, float]) -> list[str]:
        """Fills in `values`, and gives the causes of those that are unusable: another may yet be past its `abort`."""
        causes = []
        for source, reply in zip(sources, replies, strict=True):
            try:
                raw = to_reading(reply)
                value = float(raw) if isinstance(source.key, str) else raw * source.key.scale + source.key.offset
                values[source.name] = value
                # Before `valid`: a reading that is both alarming and implausible may be true.
                _check_abort(source.abort, value, source.prefix, point)
                to_number(raw)
                _check_valid(source.valid, value)
                if self.on_sample:
                    self.on_sample(Sample(source.name, raw, value))
            except BadReading as bad:
                causes.append(f"{source.prefix}{bad}")
        return causes

    def _combine(self, values: dict[str, float], causes: list[str], point: Array) -> Row:
        reading = 0.0
        if self._combines:
            try:
                reading = self._evaluate(values, point)
                _check_abort(self._abort, reading, "", point)
                _check_valid(self._valid, reading)
            except BadReading as bad:
                if isinstance(bad, UndefinedCost) and not causes:
                    raise
                causes.append(str(bad))
        if causes:
            raise UnusableReading(causes[0], point)
        return [reading, *[values[name] for name in self._outputs]]

    def _evaluate(self, values: dict[str, float], point: Array) -> float:
        if not self._expression:
            return values.get(self._inputs[0], math.nan)
        measured = {source.name for _, sources in self._groups for source in sources}
        known = dict(zip(self._variables, point.tolist(), strict=True)) | dict.fromkeys(measured, math.nan) | values
        inputs = {name: known[name] for name in self._inputs}
        overloads = {name: math.copysign(_OVERLOAD_STAND_IN, x) for name, x in inputs.items() if math.isinf(x)}
        try:
            return self._expression(inputs | overloads)
        except ArithmeticError as error:
            shown = ", ".join(f"{name} = {value:.9g}" for name, value in inputs.items())
            raise UndefinedCost(f"the cost has no value at {shown}: {error}", point) from None

    def measurement(self, point: Array, rows: list[Row], seconds: float, gradient: Any = NO_REPLY) -> Measurement:
        """The samples' mean, as a cost. `gradient` is a function's reply, where the method needs one."""
        mean = rows[0]
        if len(rows) > 1:
            mean = [_clamp(sum([x / len(rows) for x in column])) for column in zip(*rows, strict=True)]
        cost, slope = self._cost(mean[0], point)
        slopes = None if gradient is NO_REPLY else slope * _to_gradient(gradient, point)
        return Measurement(point, cost, seconds, slopes, np.array(mean[1:]) if self._outputs else None)

    def _cost(self, value: float, point: Array) -> tuple[float, float]:
        """The cost, and its slope against the reading."""
        table = self._table
        if table.target is None:
            cost, slope = value, 1.0
        elif table.distance == "squared":
            cost, slope = (value - table.target) * (value - table.target), 2 * (value - table.target)
        else:
            cost, slope = abs(value - table.target), float(np.sign(value - table.target))
        if math.isfinite(weighted := table.weight * cost):
            return weighted, table.weight * slope
        if self.clamps:
            return _clamp(table.weight * _clamp(cost)), 0.0
        raise UnusableReading(f"the reading {value:g} gives a cost too large to hold", point)


def _split(reply: Any, sources: list[_Source]) -> list[Any]:
    """A function's reply, as one for each source."""
    if isinstance(reply, Mapping):
        return [
            reply[s.key] if s.key in reply else BadReading(f'the reply has no key "{s.key}", only {list(reply)}')
            for s in sources
        ]
    example = ", ".join(f'"{source.key}": ...' for source in sources)
    lacking = BadReading(f"a sensor with outputs gives a dict, as {{{example}}}, not {reply!r}")
    return [reply if source.key == "cost" or isinstance(reply, BadReading) else lacking for source in sources]


def _check_abort(abort: Abort | None, value: float, prefix: str, point: Array) -> None:
    if abort is None:
        return
    if abort.above is not None and value > abort.above:
        side, threshold = "above", abort.above
    elif abort.below is not None and value < abort.below:
        side, threshold = "below", abort.below
    else:
        return
    reading = f"the reading {value:.9g} is" if math.isfinite(value) else "the reading is an overload, and so"
    raise AbortError(f"{prefix}{reading} {side} the abort threshold of {threshold:g}", point)


def _check_valid(valid: tuple[float, float] | None, value: float) -> None:
    if not math.isfinite(value):
        raise BadReading(f"the reading is {value}")
    if valid and not valid[0] <= value <= valid[1]:
        raise BadReading(f"the reading {value:.9g} is outside valid = [{valid[0]:g}, {valid[1]:g}]")


def _clamp(number: float) -> float:
    return min(max(number, -_LARGEST), _LARGEST)


def _to_gradient(reply: Any, point: Array) -> Array:
    with contextlib.suppress(TypeError, ValueError):
        gradient = np.array(reply, dtype=np.float64).reshape(point.shape)
        if np.isfinite(gradient).all():
            return gradient
    raise BadReading(f"the gradient is not {len(point)} finite numbers: {reply!r}")
