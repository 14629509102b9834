"""One variable on its way to a device: the values that may be written, and the steps between them."""

import math
import struct
from fractions import Fraction

import numpy as np

from gradless_agent.equipment.drivers.wiring import Wiring, integer_range
from gradless_schemas.sensors.common import Setpoint
from gradless_schemas.space import Variable

_FLOAT32_MAX = 3.4028234663852886e38
UNWIRED = Wiring(Setpoint.model_construct())


def _decimal(number: float) -> Fraction:
    """The number as the user wrote it, so that three steps of 0.1 are 0.3."""
    return Fraction(repr(float(number)))


class Axis:
    """Raises ValueError, in words for the user, if the variable cannot be written safely."""

    def __init__(self, name: str, variable: Variable, wiring: Wiring = UNWIRED) -> None:
        self.name, self.wiring, self.park, self.max_step = name, wiring, variable.park, variable.max_step
        self.lower = -math.inf if variable.lower is None else variable.lower
        self.upper = math.inf if variable.upper is None else variable.upper
        self._scale, self._offset = _decimal(wiring.setpoint.scale), _decimal(wiring.setpoint.offset)
        decimals = 0 if integer_range(wiring.format) else wiring.decimals
        # The values that may be written are origin + k * pitch, or any if there is no pitch.
        self._pitch = None if decimals is None else abs(self._scale) / 10**decimals
        self._origin = self._offset
        self._check_range()
        if variable.resolution:
            resolution = _decimal(variable.resolution)
            if self._pitch and (resolution % self._pitch or self._offset % self._pitch):
                raise ValueError(
                    f"the device takes {name} in steps of {float(self._pitch):g} from {float(self._offset):g}, which "
                    f"miss the multiples of its resolution, {variable.resolution:g}: change one of the two"
                )
            self._pitch, self._origin = resolution, Fraction(0)
        if self._pitch and self.max_step and _decimal(self.max_step) < self._pitch:
            raise ValueError(f"{name} moves in steps of {float(self._pitch):g}, which is more than its max_step")
        self._check_room()

    def _check_range(self) -> None:
        format = self.wiring.format
        limits = integer_range(format) or {"float32": (-_FLOAT32_MAX, _FLOAT32_MAX)}.get(format)
        if limits:
            least, most = sorted(float(Fraction(limit) * self._scale + self._offset) for limit in limits)
            unbounded = math.isinf(self.lower) or math.isinf(self.upper)
            if format == "float32" and unbounded:
                self.lower, self.upper = max(self.lower, least), min(self.upper, most)
            elif self.lower < least or self.upper > most:
                raise ValueError(
                    f"{self.name} runs from {self.lower:g} to {self.upper:g}, but {format} with this scale holds only "
                    f"{least:g} to {most:g}: narrow the bounds, or change the format or the scale"
                )

    def _check_room(self) -> None:
        inside = self.snap(0.0)
        if self._pitch and not self.lower <= inside <= self.upper:
            raise ValueError(f"{self.name} moves in steps of {float(self._pitch):g}, and none lies within its bounds")
        if not self.lower <= self._as_held(self.encode(inside)) <= self.upper and self.wiring.format == "float32":
            raise ValueError(f"float32 holds no value within the bounds of {self.name}: widen them a little")
        if self.max_step and self.wiring.format == "float32" and abs(self.upper - self.lower) < _FLOAT32_MAX:
            largest = max(abs(self.encode(self.lower)), abs(self.encode(self.upper)))
            if self.max_step < 2 * abs(self.wiring.setpoint.scale) * float(np.spacing(np.float32(largest))):
                raise ValueError(f"the max_step of {self.name} is finer than float32 can hold")

    def snap(self, value: float, origin: float | None = None) -> float:
        """The nearest value that may be written; within max_step of `origin`, unless the bounds are farther."""
        low, high = self.lower, self.upper
        if origin is not None and self.max_step:
            low = min(max(low, _reach(origin, -self.max_step)), self.upper)
            high = max(min(high, _reach(origin, self.max_step)), self.lower)
        value = min(max(value, low), high)
        if self._pitch:
            return self._snap_to_grid(value, origin, self._pitch)
        if self.wiring.format == "float32":
            if low == high:  # coming from beyond the bounds
                low, high = self.lower, self.upper
            return self._as_held(self._float32(value, low, high))
        return value

    def _snap_to_grid(self, value: float, origin: float | None, pitch: Fraction) -> float:
        def index(number: float) -> Fraction:
            return (_decimal(number) - self._origin) / pitch

        k = round(index(value))
        if origin is not None and self.max_step:
            # A float32 or a scaled read-back lies a hair off the grid, which must not cost a whole step.
            start, stride = index(origin), _decimal(self.max_step) / pitch
            start = Fraction(round(start)) if abs(start - round(start)) < 1e-2 else start
            k = min(max(k, math.ceil(start - stride)), math.floor(start + stride))
        if self.lower > -math.inf:
            k = max(k, math.ceil(index(self.lower)))
        if self.upper < math.inf:
            k = min(k, math.floor(index(self.upper)))
        return float(self._origin + k * pitch)

    def count_steps(self, origin: float, target: float) -> int:
        """How many equal steps stay within max_step, once each is rounded to what the device holds."""
        if not self.max_step:
            return 1
        distance = abs(target - origin)
        if self._pitch:
            stride = _decimal(self.max_step) // self._pitch
            return math.ceil(math.ceil(distance / float(self._pitch) - 1e-2) / int(stride))
        if self.snap(target, origin) == target:
            return 1
        largest = max(abs(origin), abs(target))
        rounding = 4 * math.ulp(largest)
        if self.wiring.format == "float32":
            number = max(abs(self.encode(origin)), abs(self.encode(target)))
            rounding += abs(self.wiring.setpoint.scale) * float(np.spacing(np.float32(number)))
        return math.ceil(distance / max(self.max_step - rounding, self.max_step / 2))

    def encode(self, value: float) -> float:
        """The device's own number for a snapped value."""
        if self.wiring.format == "float32":
            return self._float32(value, self.lower, self.upper)
        return float((_decimal(value) - self._offset) / self._scale)

    def _as_held(self, number: float) -> float:
        return number * self.wiring.setpoint.scale + self.wiring.setpoint.offset

    def _float32(self, value: float, low: float, high: float) -> float:
        """Rounds inward where the nearest float32 lies outside."""
        exact = min(
            max((value - self.wiring.setpoint.offset) / self.wiring.setpoint.scale, -_FLOAT32_MAX), _FLOAT32_MAX
        )
        number: float = struct.unpack("f", struct.pack("f", exact))[0]
        if not low <= (held := self._as_held(number)) <= high:
            inward = math.inf if (held < low) == (self._scale > 0) else -math.inf
            number = float(np.nextafter(np.float32(number), np.float32(inward)))
        return number

    def agrees(self, written: float, held: float) -> bool:
        """Whether a read-back shows this value."""
        rounding = 1e-6 * max(abs(written), abs(self.wiring.setpoint.offset)) + 1e-12
        return abs(held - written) <= (self.wiring.setpoint.tolerance or 0.0) + rounding


def _reach(origin: float, step: float) -> float:
    """origin + step, rounded so that the difference is no more than the step."""
    end = origin + step
    return math.nextafter(end, origin) if abs(end - origin) > abs(step) else end
