"""What the measuring path raises."""

from gradless_schemas.errors import RunError
from gradless_schemas.packing import Array


class SensorError(RunError):
    """A fault that outlasted the quick retries. The text names the cause, and holds no secret."""


class UnmeasurableError(SensorError):
    """The sensor answers at `point`, but with no usable number. Either it is broken, or the point is to blame."""

    def __init__(self, cause: str, point: Array) -> None:
        super().__init__(cause)
        self.point = point


class AbortError(RunError):
    """A reading passed an `abort` threshold, with the equipment at `point`."""

    def __init__(self, cause: str, point: Array) -> None:
        super().__init__(cause)
        self.point = point
