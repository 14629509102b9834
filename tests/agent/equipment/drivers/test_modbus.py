import itertools
import math
import struct

import pytest

from gradless_agent.equipment.rig import SensorError
from support.devices import ModbusServer
from support.drivers import open_driver
from support.plants import Plant, measure_once, open_rig, point, serving, variables


@pytest.fixture
def server():
    with serving(ModbusServer(Plant())) as server:
        yield server


@pytest.mark.parametrize(
    ("register", "words", "value"),
    [
        ({"format": "int16", "scale": 0.1}, [0xFFFF], -0.1),
        ({"format": "uint16", "scale": 0.5, "offset": -40}, [40000], 19960),
        ({"format": "int16", "byte_order": "little"}, [0x0201], 0x0102),
        ({"format": "int32"}, [0xFFFE, 0x1DC0], -123456),
        ({"format": "uint32", "word_order": "little"}, [0x0304, 0xF102], 0xF1020304),
        ({"format": "float32"}, [0x47F1, 0x2000], 123456),
        ({"format": "float32", "word_order": "little"}, [0x2000, 0x47F1], 123456),
        ({"format": "float32", "byte_order": "little"}, [0xF147, 0x0020], 123456),
        ({"format": "float32", "byte_order": "little", "word_order": "little"}, [0x0020, 0xF147], 123456),
        ({"format": "int64"}, [0xFFFF, 0xFFFE, 0, 1], 1 - 2**33),
        ({"format": "uint64", "word_order": "little"}, [4, 3, 2, 1], 0x0001000200030004),
        ({"format": "float64"}, [0x3FB9, 0x9999, 0x9999, 0x999A], 0.1),
    ],
)
async def test_formats_and_orders_both_ways(server, register, words, value):
    server.preset = dict(enumerate(words, 20))
    sensor = server.sensor | {"write": {"x": register | {"register": 30}}, "read": register | {"register": 20}}
    taken = await measure_once(sensor, {"x": {"lower": value - 1, "upper": value + 1}}, at=[value])
    assert taken.value == value
    assert server.words == dict(enumerate(words, 30))


async def test_input_registers_are_read_with_function_4(server):
    await measure_once(server.sensor | {"read": server.sensor["read"] | {"table": "input"}})
    assert server.functions == {6, 4}


async def test_the_point_on_record_is_the_one_that_the_registers_hold(server):
    taken = await measure_once(server.sensor, at=(4.567, 1000.4))
    assert list(taken.point) == list(server.plant.held.values()) == [4.57, 1000]


async def test_a_device_that_knows_only_function_16(server):
    server.refusals = {(6, 0): 1, (6, 1): 1}
    assert (await measure_once(server.sensor)).value == 2


@pytest.mark.parametrize(
    ("change", "refusals", "words", "cause"),
    [
        ({"read": {"register": 40001, "format": "int16"}}, {}, [], "register 40001: illegal address.*count from 0"),
        ({}, {(6, 1): 4}, [], "write register 1: device failure"),
        ({"unit": 9, "timeout": 1}, {}, [], "refuses|no reply from unit 9"),
        ({"read": {"register": 20, "format": "uint16", "scale": 0.1}}, {}, [0xFFFF], "65535.*signed"),
        ({"read": {"register": 20, "format": "int16"}}, {}, [0x7FFF], "32767.*overload"),
        ({"read": {"register": 20, "format": "float32"}}, {}, [0x7FC0, 0], "nan"),
    ],
)
async def test_faults_name_their_cause(server, change, refusals, words, cause):
    server.refusals, server.preset = refusals, dict(enumerate(words, 20))
    with pytest.raises(SensorError, match=cause):
        await measure_once(server.sensor | change)


async def test_a_closed_port_is_named():
    server = ModbusServer(Plant())
    with pytest.raises(SensorError, match=f"cannot connect to 127.0.0.1:{server.port}: Connection refused"):
        await measure_once(server.sensor)


async def test_read_back_notices_a_setpoint_that_did_not_take(server):
    sensor = server.sensor | {"timeout": 0.5}
    sensor["write"]["flow"]["read_back"] = True
    assert (await measure_once(sensor)).value == 2
    server.plant.deaf = True
    with pytest.raises(SensorError, match="flow was set to 6, but reads back as 4"):
        await measure_once(sensor, at=(6, 1000))
    sensor["write"]["flow"]["tolerance"] = 0.5
    assert list((await measure_once(sensor, at=(4.4, 1000))).point) == [4.4, 1000]


async def test_read_back_may_have_its_own_register_and_order(server):
    sensor = server.sensor
    sensor["write"]["flow"]["read_back"] = {"register": 20, "format": "float32", "word_order": "little"}
    server.preset = dict(zip([21, 20], struct.unpack(">2H", struct.pack(">f", 4.1)), strict=True))
    assert (await measure_once(sensor, at=(4.1, 1000))).point[0] == 4.1


async def test_a_ramp_starts_where_the_device_says_that_it_is(server):
    async with open_rig(server.sensor, variables(flow={"max_step": 2}), position=(1, 1000)) as rig:
        await rig.measure(point(0, 1000), 0)
        server.plant.set("flow", 9.0)  # by hand
        await rig.measure(point(4, 1000), 1)
    assert server.plant.history["flow"] == [5, 3, 1, 0, 9, 7, 5, 4]


async def test_a_write_only_register_ramps_from_the_record(server):
    server.refusals = {(3, 0): 2}
    await measure_once(server.sensor, variables(flow={"max_step": 2}), position=(7, 1000))
    assert server.plant.history["flow"] == [5, 7, 5, 4]


async def test_a_device_found_outside_the_bounds_goes_to_the_nearest(server, caplog):
    server.plant.held["speed"] = 0
    await measure_once(server.sensor, variables(speed={"max_step": 200}))
    assert server.plant.history["speed"][1:] == [500, 700, 900, 1000]
    assert "finds speed at 0, outside its bounds" in caplog.text


@pytest.mark.parametrize(
    ("format", "words", "side", "value"),
    [
        ("int16", [0x7FFF], 1, 32767),
        ("int16", [0x8000], -1, -32768),
        ("uint16", [0xFFFF], 1, 65535),
        ("int32", [0x8000, 0], -1, -(2**31)),
        ("uint32", [0xFFFF] * 2, 1, 2**32 - 1),
        ("int64", [0x7FFF] + [0xFFFF] * 3, 1, 2.0**63),
        ("float32", [0xFF7F, 0xFFFF], -1, -3.4028234663852886e38),
    ],
)
async def test_a_saturated_register_is_infinite_on_its_side_unless_its_whole_range_counts(
    server, format, words, side, value
):
    server.preset = dict(enumerate(words, 20))
    read = {"register": 20, "format": format}
    outputs = {"whole": read | {"full_range": True}, "zero": {"register": 30, "format": "uint16"}}
    async with open_driver(server.sensor | {"read": read, "outputs": outputs}) as device:
        assert await device.readings() == [side * math.inf, value, 0]


async def test_a_scale_register_is_read_in_the_same_request_as_its_value(server):
    async with open_driver(
        server.sensor | {"read": {"register": 20, "format": "int16", "scale_register": 23}}
    ) as meter:
        readings = []
        for word, exponent in [(3141, -2), (314, -1), (3, 1), (32767, 0), (5, -32768)]:
            server.preset = {20: word, 23: exponent & 0xFFFF}
            readings += await meter.readings()
    assert readings[:4] == [31.41, 31.4, 30, math.inf]
    assert math.isnan(readings[4])
    assert len(server.requests) == 5


@pytest.mark.parametrize("scale", [190, 18])
async def test_a_scale_register_that_must_be_read_apart_is_read_before_and_after(server, scale):
    # Far away; or close by, but the device refuses the request that spans both. It changes while the value is read.
    server.refusals = OneRefusal({(3, 18): 2})
    exponents = itertools.chain([0], itertools.repeat(1))
    server.preset = {20: 7, scale: lambda: next(exponents)}
    read = {"register": 20, "format": "int16", "scale_register": scale}
    async with open_driver(server.sensor | {"read": read}) as meter:
        assert await meter.readings() == [70]
    assert [address for _, _, address in server.requests][-5:] == [scale, 20, scale, 20, scale]


class OneRefusal(dict):
    def get(self, key):
        return self.pop(key, None)


async def test_coils_are_written_and_read(server):
    server.bits, server.refusals = {7: True}, {(5, 4): 1}
    sensor = server.sensor | {
        "write": {"valve": {"coil": 3, "read_back": True}},
        "read": {"coil": 7, "table": "input"},
        "on_leave": [{"coil": 4, "value": True}],
    }
    valve = {"valve": {"lower": 0, "upper": 1}}
    async with open_driver(sensor, variables=valve) as device:
        await device.send(device.table.on_leave[0])
    assert server.bits == {7: True, 4: True}
    taken = await measure_once(sensor, valve, at=[0.8])
    assert (list(taken.point), taken.value, server.bits[3]) == ([1], 1, True)
    assert server.functions == {1, 2, 5, 15}


async def test_fixed_values_and_a_toggling_watchdog(server):
    on_connect = [{"register": 20, "value": 0x047F}, {"register": 21, "format": "float32", "value": 1.5}]
    watchdog = {"every": 1, "register": 30, "toggle": [0x5555, 0xAAAA]}
    async with open_driver(server.sensor | {"on_connect": on_connect, "watchdog": watchdog}) as device:
        for action in device.table.on_connect:
            await device.send(action)
        assert server.words == {20: 0x047F, 21: 0x3FC0, 22: 0}
        for feeds, word in enumerate([0x5555, 0xAAAA, 0x5555]):
            await device.send(device.table.watchdog.action(feeds))
            assert server.words[30] == word
