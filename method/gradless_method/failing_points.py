"""The rule that tells a point that cannot be measured from a sensor that is down, for everyone who measures.

A reading that is still unusable after its retries is followed by one at a point that was good. If that one is usable,
the point has failed, and the method goes around it. If not, the sensor is down.
"""

import math

import numpy as np

from gradless_method.telemetry import Measurement
from gradless_schemas.packing import Array
from gradless_schemas.records import FAILED


def point_to_check(failing: Array, good: Array | None, *, learns_failures: bool) -> Array | None:
    """Where to read next. None where nothing could clear the sensor, so that the failure is an error at once."""
    return good if learns_failures and good is not None and not np.array_equal(good, failing) else None


def failed(point: Array, seconds: float = 0.0) -> Measurement:
    return Measurement(point, math.nan, seconds, status=FAILED)
