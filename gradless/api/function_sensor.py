"""A Python function as a sensor, called on the caller's own thread so that its exceptions come through.

It follows an agent's rules on retries and failing points. But an agent's retries cost only time, and here every call
comes out of the budget, so a function that has only ever failed for good is not asked twice at each failing point.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gradless.api.reply_format import Limits, ReplyFormat, to_numbers
from gradless_method.failing_points import point_to_check
from gradless_method.telemetry import Measurement
from gradless_schemas.errors import RunError
from gradless_schemas.packing import Array
from gradless_schemas.sensors.common import SensorTable

Function = Callable[[Array], Any]

PLANT = "the plant"
TRIES: int = 1 + SensorTable.model_fields["retries"].default
FAILURES_BETWEEN_CHECKS = 6  # in a row, once the function is known to have a failing region
_NOT_CALLED = object()


def describe_failure(source: str, point: Array, reply: Any) -> str:
    return f"{source} gave no usable reading in {TRIES} tries at x = {point}: it gave {reply!r}"


class FunctionSensor:
    """One agent's cost, or a whole plant."""

    def __init__(
        self, agent: int | None, function: Function, gradient: Function | None, limits: Limits, *, learns_failures: bool
    ) -> None:
        """A plant is no one agent's."""
        self._source, self._plant = PLANT if agent is None else f"agent {agent}", agent is None
        self.function, self._gradient, self._limits, self._learns_failures = function, gradient, limits, learns_failures
        self.format: ReplyFormat | None = None
        self.calls = 0
        self._reply: Any = None
        self._good_point: Array | None = None
        self._trusted_failures = 0  # how many more in a row need no retry and no check
        self._has_failing_region = self._fails_at_random = False

    def measure(self, point: Array, most_calls: float = math.inf, first_reply: Any = _NOT_CALLED) -> list[Measurement]:
        """One for each of the function's agents. Retries and checks end once `calls` has reached `most_calls`."""
        taken, good = self._read(point, first_reply)
        if not good and self._trusted_failures:
            self._trusted_failures -= 1
            return taken
        for _ in range(TRIES - 1):
            if good or (self._good_point is not None and self.calls >= most_calls):
                break
            taken, good = self._read(point)
            self._fails_at_random |= good
        if good:
            self._good_point = point
        else:
            self._confirm_failing_point(point, most_calls)
            self._has_failing_region = True
        if self._has_failing_region and not self._fails_at_random:
            self._trusted_failures = FAILURES_BETWEEN_CHECKS
        return taken

    def _confirm_failing_point(self, point: Array, most_calls: float) -> None:
        complaint = describe_failure(self._source, point, self._reply)
        good_point = point_to_check(point, self._good_point, learns_failures=self._learns_failures)
        if good_point is None:
            if self._good_point is not None and self.calls >= most_calls:  # the budget cut its retries short
                return
            raise RunError(complaint)
        if not any(self.calls >= most_calls or self._read(good_point)[1] for _ in range(TRIES)):
            raise RunError(f"{complaint}. It now fails at x = {good_point} too, where it worked before")

    def _read(self, point: Array, reply: Any = _NOT_CALLED) -> tuple[list[Measurement], bool]:
        self.calls += 1
        self._reply = self.function(point.copy()) if reply is _NOT_CALLED else reply
        self.format = self.format or ReplyFormat.of(self._source, self._reply, self._limits, plant=self._plant)
        if not self.format:
            return [], False
        taken = self.format.split(point, self._reply)
        if taken[0].status or (self._plant and any(measurement.status for measurement in taken)):
            return taken, False
        if not self._gradient:
            return taken, True
        self._reply = self._gradient(point.copy())
        gradient = to_numbers(self._reply).ravel()
        return [taken[0]._replace(gradient=gradient)], len(gradient) == len(point) and bool(np.isfinite(gradient).all())


def measure_costs(sensors: Sequence[FunctionSensor], points: Array) -> Array:
    """A whole round, by agent and probe, of functions that give one number and may have no failing region."""
    values: list[float] = []
    rows, probes, isfinite = points.reshape(-1, points.shape[2]), points.shape[1], math.isfinite
    for function, copy in zip([sensor.function for sensor in sensors for _ in range(probes)], rows.copy(), strict=True):
        value = function(copy)
        if not (isinstance(value, float) and isfinite(value)):
            value = sensors[len(values) // probes].measure(rows[len(values)], first_reply=value)[0].value
        values.append(value)
    return np.array(values).reshape(-1, probes)
