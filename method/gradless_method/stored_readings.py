"""A measurement as a journal stores it, and back."""

from typing import Any

import numpy as np

from gradless_method.telemetry import Measurement
from gradless_schemas.packing import to_array, to_bytes
from gradless_schemas.records import GOOD
from gradless_schemas.wire import Reading


def reading_fields(round: int, measurement: Measurement) -> dict[str, Any]:
    """The fields of a `Reading`, which can be packed without building one."""
    point, value, seconds, gradient, outputs, status = measurement
    return {
        "kind": "reading",
        "round": round,
        "point": to_bytes(point),
        "value": float(value) if status == GOOD else 0.0,
        "seconds": float(seconds),
        "gradient": None if gradient is None else to_bytes(gradient),
        "outputs": None if outputs is None else to_bytes(outputs),
        "status": status,
    }


def measurement_of(reading: Reading) -> Measurement:
    return Measurement(
        to_array(reading.point),
        reading.value if reading.status == GOOD else np.nan,
        reading.seconds,
        None if reading.gradient is None else to_array(reading.gradient),
        None if reading.outputs is None else to_array(reading.outputs),
        reading.status,
    )
