"""Framing: a message is one ZeroMQ frame, made of the protocol's version as one byte and a msgpack map."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Generic, TypeVar

from pydantic import TypeAdapter

from gradless_schemas import wire
from gradless_schemas.packing import Packed, pack, pack_fields, unpack

_VERSION = bytes([wire.PROTOCOL])

Message = TypeVar("Message")


class BadMessageError(Exception):
    """The bytes are no message of ours."""


class OtherProtocolError(BadMessageError):
    def __init__(self, version: int) -> None:
        super().__init__(
            f"speaks protocol version {version}, and this gradless speaks version {wire.PROTOCOL}. "
            "Install the same release on every machine"
        )


def encode(message: Packed) -> bytes:
    return _VERSION + pack(message)


def encode_fields(fields: dict[str, Any]) -> bytes:
    """For a message that this process made, and that is sent too often to build a model of it."""
    return _VERSION + pack_fields(fields)


def body_of(frame: bytes) -> bytes:
    """The msgpack map alone, as a journal stores it."""
    return frame[1:]


class Decoder(Generic[Message]):
    def __init__(self, kinds: Any) -> None:
        self._kinds = kinds

    @cached_property
    def _validate(self) -> Callable[[Any], Message]:
        return TypeAdapter(self._kinds).validator.validate_python

    def __call__(self, frame: bytes) -> Message:
        try:
            plain = unpack(frame[1:])
            if frame[0] == wire.PROTOCOL:
                return self._validate(plain)
        except (ValueError, TypeError, IndexError) as error:  # msgpack's and pydantic's errors are ValueErrors
            raise BadMessageError from error
        raise OtherProtocolError(frame[0]) if isinstance(plain, dict) and "kind" in plain else BadMessageError()


decode_edge = Decoder[wire.Data | wire.Beacon](wire.AlongEdge)
decode_to_coordinator = Decoder[wire.Heartbeat | wire.Reports | wire.Done | wire.Handover | wire.Command](
    wire.ToCoordinator
)
decode_from_coordinator = Decoder[wire.Release | wire.Welcome | wire.Refusal | wire.Reply](wire.FromCoordinator)
