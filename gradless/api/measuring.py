"""Calls a Python function as a sensor, and tells a function that is down from a point that cannot be measured."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gradless.api.replies import Limits, ReplyFormat, to_numbers
from gradless_method.telemetry import Measurement
from gradless_schemas.errors import RunError
from gradless_schemas.packing import Array

Function = Callable[[Array], Any]

TRIES = 4
FAILURES_BETWEEN_CHECKS = 6  # in a row, once the function is known to have a failing region


class FunctionSensor:
    """One agent's cost, or a whole plant. Exceptions from the function come through."""

    def __init__(
        self,
        source: str,
        function: Function,
        limits: Limits,
        *,
        plant: bool,
        learns_failures: bool,
        gradient: Function | None = None,
    ) -> None:
        self._source, self._function, self._gradient = source, function, gradient
        self._limits, self._plant, self._learns_failures = limits, plant, learns_failures
        self.format: ReplyFormat | None = None
        self._reply: Any = None
        self._good_point: Array | None = None
        self._unchecked_failures = 0  # how many more may be taken on trust
        self._has_failing_region = False

    def measure(self, point: Array) -> list[Measurement]:
        """One for each of the function's agents."""
        taken, good = self._read(point)
        if not good and self._unchecked_failures:
            self._unchecked_failures -= 1
            return taken
        for _ in range(TRIES - 1):
            if good:
                break
            taken, good = self._read(point)
        if good:
            self._good_point = point
        else:
            self._confirm_failing_point(point)
            self._has_failing_region = True
        if self._has_failing_region:
            self._unchecked_failures = FAILURES_BETWEEN_CHECKS
        return taken

    def _confirm_failing_point(self, point: Array) -> None:
        complaint = f"{self._source} gave no usable reading in {TRIES} tries at x = {point}: it gave {self._reply!r}"
        if not self._learns_failures or self._good_point is None:
            raise RunError(complaint)
        good_point = self._good_point
        if not any(self._read(good_point)[1] for _ in range(TRIES)):
            raise RunError(f"{complaint}. It now fails at x = {good_point} too, where it worked before")

    def _read(self, point: Array) -> tuple[list[Measurement], bool]:
        self._reply = self._function(point.copy())
        self.format = self.format or ReplyFormat.of(self._source, self._reply, self._limits, plant=self._plant)
        if not self.format:
            return [], False
        taken = self.format.split(point, self._reply)
        if any(measurement.status for measurement in taken):
            return taken, False
        if not self._gradient:
            return taken, True
        self._reply = self._gradient(point.copy())
        gradient = to_numbers(self._reply).ravel()
        return [taken[0]._replace(gradient=gradient)], len(gradient) == len(point) and bool(np.isfinite(gradient).all())
