"""msgpack for our models, and float64 vectors as bytes."""

import threading
from typing import Annotated, Any

import msgpack
import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, BaseModel, ConfigDict, Field

Array = NDArray[np.float64]

_FLOAT64 = np.dtype("<f8")
_LONGEST_LIST = 20_000
_MOST_CONTAINERS = 50_000


class Packed(BaseModel):
    """A model that is sent or stored as a msgpack map."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, defer_build=True)


def to_bytes(vector: Array) -> bytes:
    return vector.astype(_FLOAT64, copy=False).tobytes()


def to_array(data: bytes) -> Array:
    """A read-only view."""
    return np.frombuffer(data, _FLOAT64)


def check_finite(data: bytes) -> bytes:
    if len(data) % 8:
        raise ValueError("not a whole number of float64 values")
    # NaN and infinity have 0x7f or 0xff as their top byte, so NumPy is seldom needed.
    top = data[7::8]
    if (0x7F in top or 0xFF in top) and not np.isfinite(to_array(data)).all():
        raise ValueError("holds a value that is not finite")
    return data


Vector = Annotated[bytes, AfterValidator(check_finite)]
Index = Annotated[int, Field(ge=0, lt=2**62)]


class _PerThread(threading.local):
    def __init__(self) -> None:
        self.packer = msgpack.Packer(default=vars)  # making one costs more than packing a message


_own = _PerThread()


def pack(model: Packed) -> bytes:
    return pack_fields(model.__dict__)


def pack_fields(fields: dict[str, Any]) -> bytes:
    packed: bytes = _own.packer.pack(fields)
    return packed


def unpack(data: bytes) -> Any:
    """Plain data from a peer's bytes, in memory that is bounded by a small multiple of their size."""
    if len(data) <= _MOST_CONTAINERS:
        return msgpack.unpackb(data)
    count = 0

    def counted(container: Any) -> Any:
        nonlocal count
        count += 1 + len(container) // 8
        if count > _MOST_CONTAINERS:
            raise ValueError("too many nested values")
        return container

    return msgpack.unpackb(
        data, max_array_len=_LONGEST_LIST, max_map_len=_LONGEST_LIST, list_hook=counted, object_hook=counted
    )
