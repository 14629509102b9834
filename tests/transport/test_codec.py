"""Whatever bytes arrive, a decoder gives a checked message or BadMessageError."""

import contextlib
import tracemalloc

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gradless_schemas.packing import Packed, to_array
from gradless_schemas.records import Report
from gradless_schemas.wire import PROTOCOL, Command, Data, Release, Reports, Welcome
from gradless_transport.codec import (
    BadMessageError,
    OtherProtocolError,
    decode_edge,
    decode_from_coordinator,
    decode_to_coordinator,
    encode,
)

VERSION = bytes([PROTOCOL])
ONE = np.ones(2).tobytes()
RELEASE = Release(coordinator="a", serial=1, epoch=0, mode="run", upto=3, recorded=2, settled=1, resumes=0)
REPORT = Report(round=1, points=ONE, values=ONE[:8], seconds=0.1, estimate=ONE, iterate=ONE, cost=1.5)
SAMPLES = [
    (decode_edge, Data(run="r", sender=1, round=2, exchange=0, payload=ONE)),
    (decode_to_coordinator, Reports(instance="i", epoch=0, durable=0, reports=[REPORT])),
    (decode_to_coordinator, Command(action="pause")),
    (decode_from_coordinator, RELEASE),
    (
        decode_from_coordinator,
        Welcome(
            instance="i",
            serial=1,
            run="r",
            begun=True,
            peers={"a": "[::1]:5"},
            missing=[1],
            release=RELEASE,
            note="",
            dismissed=False,
        ),
    ),
]
ATOMS = st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.text() | st.binary()
VALUES = st.recursive(ATOMS, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner), max_leaves=6)
seeded = settings(derandomize=True, deadline=None, max_examples=150, database=None)


def decodes_soundly(decode, frame):
    with contextlib.suppress(BadMessageError):
        message = decode(frame)
        assert isinstance(message, Packed)
        assert decode(encode(message)) == message


@pytest.mark.parametrize(("decode", "message"), SAMPLES)
def test_a_message_survives_the_wire(decode, message):
    assert decode(encode(message)) == message


@seeded
@given(st.sampled_from(SAMPLES), st.integers(0, 400), st.integers(0, 3), st.binary(max_size=6))
def test_damaged_bytes(sample, at, cut, inserted):
    frame = encode(sample[1])
    at %= len(frame)
    decodes_soundly(sample[0], frame[:at] + inserted + frame[at + cut :])
    with pytest.raises(BadMessageError):
        sample[0](frame[:at])


@pytest.mark.slow
@seeded
@given(st.sampled_from(SAMPLES), st.data(), VALUES)
def test_any_value_in_any_field(sample, data, value):
    plain = msgpack.unpackb(encode(sample[1])[1:])
    plain[data.draw(st.sampled_from(sorted(plain)))] = value
    decodes_soundly(sample[0], VERSION + msgpack.packb(plain))
    decodes_soundly(sample[0], VERSION + msgpack.packb(value))


@seeded
@given(st.lists(st.floats(), max_size=5))
def test_a_payload_passes_exactly_when_it_is_finite(values):
    frame = VERSION + msgpack.packb(vars(SAMPLES[0][1]) | {"payload": np.array(values).tobytes()})
    if np.isfinite(values).all():
        assert to_array(decode_edge(frame).payload).tolist() == values
    else:
        with pytest.raises(BadMessageError):
            decode_edge(frame)


@pytest.mark.parametrize("bomb", [[{}] * 10**6, [[{}] * 1000] * 1000, {"kind": "reports", "reports": [{}] * 19_000}])
def test_a_megabyte_of_empty_maps_takes_little_memory(bomb):
    frame = VERSION + msgpack.packb(bomb)
    tracemalloc.start()
    with pytest.raises(BadMessageError):
        decode_to_coordinator(frame)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 2**20


def test_deep_nesting_is_a_bad_message():
    with pytest.raises(BadMessageError):
        decode_edge(VERSION + b"\x91" * 5000 + b"\x00")


def test_another_protocol_version_is_named():
    with pytest.raises(OtherProtocolError, match="version 7"):
        decode_edge(b"\x07" + encode(SAMPLES[0][1])[1:])
