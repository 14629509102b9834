"""Modbus on a serial line: echoes, several units, and device servers."""

import asyncio
import contextlib

import pytest

from gradless_agent.equipment.drivers.base import Fault
from gradless_schemas.errors import InputError
from support.devices import DeviceServer, ModbusServer
from support.drivers import open_driver, open_drivers
from support.plants import Late, Plant, measure_once, serving


@pytest.fixture
def server(tmp_path):
    with serving(ModbusServer(Plant(), tmp_path)) as server:
        yield server


async def test_an_echo_is_not_taken_for_a_reply(server):
    server.echo, server.preset = True, {20: 42}
    sensor = server.sensor | {"read": {"register": 20, "format": "int16"}}
    assert (await measure_once(sensor, at=(0.03, 1000))).value == 42
    assert server.plant.held == {"flow": 0.03, "speed": 1000}


async def test_an_echo_neither_hides_a_refusal_nor_answers_for_a_dead_device(server):
    server.echo, server.refusals = True, {(6, 0): 4}
    async with open_driver(server.sensor) as device:
        with pytest.raises(Fault, match="device failure"):
            await device.write({"flow": 1})
    server.mute = True
    async with open_driver(server.sensor | {"timeout": 0.2}) as device:
        with pytest.raises(Fault, match="no reply from unit 1"):
            await device.write({"speed": 600})


async def test_silence_from_the_start_points_to_the_line_settings(server):
    server.mute = True
    async with open_driver(server.sensor | {"timeout": 0.1}) as device:
        with pytest.raises(Fault, match=r'115200 baud, 8N1.*parity = "even"'):
            await device.readings()


@pytest.mark.parametrize("way", ["port", "device server", "gateway"])
async def test_two_units_share_one_connection_and_never_interleave(tmp_path, way):
    with contextlib.ExitStack() as stack:
        server = counted = stack.enter_context(serving(ModbusServer(Plant(), None if way == "gateway" else tmp_path)))
        sensor, server.preset = server.sensor, {20: 42}
        if way == "device server":
            counted = stack.enter_context(serving(DeviceServer(tmp_path / "rtu")))
            sensor["port"] = counted.url
        meter = sensor | {"unit": 2, "write": {}, "read": {"register": 20, "format": "int16"}}

        async def drive_on(drive):
            for speed in range(600, 610):
                await drive.write({"speed": speed})
                assert await drive.read_back(["speed"]) == {"speed": speed}

        async def read_on(meter):
            assert [await meter.read(meter.table.read) for _ in range(20)] == [42] * 20

        async with open_drivers(sensor | {"read": None}, meter) as (drive, meter):
            await asyncio.gather(drive_on(drive), read_on(meter))
            await meter.close()
            await drive.write({"speed": 700})
        assert {unit for unit, _, address in server.requests if address == 20} == {2}
        assert (counted.connections, server.plant.held["speed"]) == (1, 700)


async def test_one_units_late_reply_is_not_taken_for_anothers(server):
    server.preset = {20: 0x4228, 21: 0}
    other = server.sensor | {"unit": 2, "read": {"register": 20, "format": "float32"}}
    async with open_drivers(server.sensor | {"timeout": 0.3}, other) as (slow, other):
        server.plant.script = [Late(777.0)]
        with pytest.raises(Fault, match="no reply from unit 1"):
            await slow.readings()
        assert await other.readings() == [42]


async def test_units_on_one_port_must_agree_on_its_settings(server, tmp_path):
    (tmp_path / "alias").symlink_to(tmp_path / "rtu")
    with pytest.raises(InputError, match="at 115200 baud, 8N1, and this one at 115200 baud, 8E1"):
        async with open_drivers(server.sensor, server.sensor | {"port": str(tmp_path / "alias"), "parity": "even"}):
            pass


async def test_a_device_server_that_is_away_is_named_and_reached_again(server, tmp_path):
    with serving(DeviceServer(tmp_path / "rtu")) as remote:
        async with open_driver(server.sensor | {"port": remote.url}) as device:
            assert await device.readings() == [14]
            remote.stop()
            with pytest.raises(Fault, match="was lost"):
                await device.write({"speed": 1000})
            with pytest.raises(Fault, match=f"cannot open {remote.url}: Connection refused"):
                await device.reconnect()
            remote.start()
            await device.reconnect()
            await device.write({"speed": 1000})
    assert server.plant.held["speed"] == 1000
