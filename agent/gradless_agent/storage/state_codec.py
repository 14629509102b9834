"""A method's state as bytes, for checkpoints. Only data is stored: the types come from the code."""

import dataclasses
import typing
from typing import Any

import msgpack
import numpy as np

_ARRAY = 1


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        # The order in memory is kept, since BLAS may round differently for each.
        order: Any = "F" if np.isfortran(value) else "C"
        return msgpack.ExtType(_ARRAY, msgpack.packb([value.dtype.str, value.shape, order, value.tobytes(order)]))
    if isinstance(value, np.generic):
        return value.item()
    return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}


def _array(_code: int, data: bytes) -> Any:
    dtype, shape, order, content = msgpack.unpackb(data)
    return np.frombuffer(content, dtype).reshape(shape, order=order).copy(order)


def _build(kind: Any, value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    kind = next(option for option in (kind, *typing.get_args(kind)) if dataclasses.is_dataclass(option))
    hints = typing.get_type_hints(kind)
    return kind(**{name: _build(hints[name], item) for name, item in value.items()})


def pack_state(state: Any) -> bytes:
    packed: bytes = msgpack.packb(state, default=_plain)
    return packed


def unpack_state(kind: type, data: bytes) -> Any:
    return _build(kind, msgpack.unpackb(data, ext_hook=_array))
