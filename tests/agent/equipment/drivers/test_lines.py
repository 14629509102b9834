"""The `scpi` and `serial` sensors."""

import asyncio
import math
import sys

import pytest

from gradless_agent.equipment.drivers.base import Fault
from gradless_agent.equipment.rig import SensorError
from gradless_schemas.errors import InputError
from support.devices import DeviceServer, LineServer
from support.drivers import open_driver, open_drivers
from support.plants import Plant, make_rig, measure_once, open_rig, point, serving, variables


@pytest.fixture
def instrument():
    with serving(LineServer(Plant())) as server:
        yield server


@pytest.fixture
def board(tmp_path):
    with serving(LineServer(Plant(), tmp_path, "serial")) as server:
        server.acknowledgement = "OK"
        yield server


def table(board, **changes):
    return board.sensor | {"acknowledgement": "OK"} | changes


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        ("+9.90000000E+37", "overload"),
        ("-9.9E37", "overload"),
        ("9.91E37", "overload"),
        ("nan", "not a number"),
        ("1_0", "not a number"),
        ("1,5", "not a number"),
    ],
)
async def test_what_python_would_parse_is_still_a_fault(instrument, reply, cause):
    instrument.plant.script = [reply]
    with pytest.raises(SensorError, match=cause):
        await measure_once(instrument.sensor)


async def test_an_instruments_errors_are_faults_unless_they_are_old(instrument):
    instrument.errors = ['-113,"Undefined header"'] * 3
    async with open_rig(instrument.sensor | {"retries": 0}) as rig:
        assert (await rig.measure(point(4, 1000), 0)).value == 2
        instrument.errors = ['-222,"Data out of range"']
        with pytest.raises(SensorError, match=r"'FLOW 9.00' with the error -222"):
            await rig.measure(point(9, 1000), 1)


async def test_a_closed_port_is_a_fault_although_it_opens():
    with pytest.raises(SensorError, match="Connection refused"):
        await measure_once(LineServer(Plant()).sensor | {"error_query": ""})


@pytest.mark.parametrize("type", ["scpi", "serial"])
async def test_a_ramp_does_not_go_on_past_writes_that_nobody_heard(tmp_path, type):
    with serving(LineServer(Plant(), tmp_path, type)) as server:
        sensor = server.sensor | {"timeout": 0.2, "retries": 0} | ({"error_query": ""} if type == "scpi" else {})
        server.mute = True
        async with open_rig(sensor, variables(flow={"max_step": 1})) as rig:
            with pytest.raises(SensorError, match="timeout"):
                await rig.rest(point(9, 1000), finished=True)
    assert [line for line in server.lines if line.startswith("FLOW")] == ["FLOW 5.00"]


async def test_digits_never_round_past_a_bound_or_become_an_exponent(board):
    write = {"flow": {"command": "FLOW {value}", "decimals": 1}, "speed": {"command": "SPEED {value}", "scale": 1e9}}
    taken = await measure_once(table(board, write=write), variables(flow={"upper": 9.96}), at=(9.96, 1000))
    assert board.lines[:2] == ["FLOW 9.9", "SPEED 0.000001"]
    assert list(taken.point) == [9.9, 1000]


async def test_a_pattern_and_a_scale_turn_the_line_into_a_reading(board):
    board.plant.script = ["T=21.5C P=1200mW"]
    read = {"query": "MEAS?", "pattern": r"P=(\d+)", "scale": 0.001}
    assert (await measure_once(table(board, read=read))).value == 1.2


async def test_part_of_a_line_is_no_reading(board):
    board.plant.script = [b"12", b"3.4\r\n"]
    assert (await measure_once(table(board, timeout=0.3, retries=5))).value == 2


async def test_a_wrong_acknowledgement_is_a_fault(board):
    board.acknowledgement = "ERR range"
    with pytest.raises(SensorError, match="'ERR range', not 'OK'"):
        await measure_once(table(board))


async def test_a_port_is_opened_once_and_by_one_agent(board, monkeypatch):
    import serial

    opened, real_open = [], serial.Serial.open
    monkeypatch.setattr(serial.Serial, "open", lambda port: (opened.append(port), real_open(port)))
    board.plant.script = ["warming up"]
    async with open_rig(table(board, timeout=0.3, retries=5)) as rig:
        assert (await rig.measure(point(4, 1000), 0)).value == 2
        assert len(opened) == 1
        with pytest.raises(SensorError, match="another program or agent is using"):
            await measure_once(table(board))


async def test_a_boards_greeting_is_discarded(board):
    measuring = asyncio.create_task(measure_once(table(board, startup=0.3)))
    await asyncio.sleep(0.1)
    board.terminal.write(b"42\r\nready\r\n")
    assert (await measuring).value == 2


async def test_a_board_that_sends_unasked_gives_a_fresh_whole_line(board):
    board.acknowledgement = None

    async def stream():
        # Every burst ends in the middle of a line.
        while True:
            board.terminal.write(f"0\r\n{board.plant.held['flow']:.0f}0".encode())
            await asyncio.sleep(0.002)

    streaming = asyncio.create_task(stream())
    async with open_rig(board.sensor | {"read": {}, "settle": 0.2}) as rig:
        assert [(await rig.measure(point(flow, 1000), 0)).value for flow in (2, 7)] == [200, 700]
    streaming.cancel()


async def test_read_back_by_query(board):
    sensor = table(board, timeout=0.5)
    sensor["write"]["flow"]["read_back"] = {"query": "FLOW?"}
    await measure_once(sensor, variables(flow={"max_step": 2}), position=(0, 1000), at=(8, 1000))
    assert board.plant.history["flow"] == [5, 7, 8]


async def test_an_overload_keeps_its_side(instrument):
    instrument.plant.script = ["+9.90000000E+37", "-9.9E37", "INF", "-inf", "1e999", "9.91E37"]
    async with open_driver(instrument.sensor) as device:
        *overloads, no_value = [await device.read(device.table.read) for _ in range(6)]
    assert overloads == [math.inf, -math.inf, math.inf, -math.inf, math.inf]
    assert math.isnan(no_value)


async def test_every_dialect_of_no_error_and_no_other_reply_lets_a_write_pass(instrument):
    async with open_driver(instrument.sensor) as device:
        for reply in ["0", "0  No Error", ':SYST:ERR 0,"No error"', '+000,"OK"', "0;No error", "No error"]:
            instrument.errors = [reply]
            await device.write({"flow": 1})
            assert not instrument.errors
        for reply in ["-100  Command Error", ':SYST:ERR 113,"0 is no header"', "01", "0.5", "ERROR 0", "E:10"]:
            instrument.errors = [reply]
            with pytest.raises(Fault, match="with the error"):
                await device.write({"flow": 1})


async def test_an_instruments_fixed_commands_are_checked_and_their_replies_consumed(instrument):
    instrument.replies = {"OUTP ON": None, "*RST;*OPC?": "1", "MODE?": "CC", "WDOG 0": None, "WDOG 1": None}
    on_connect = ["OUTP ON", "*RST;*OPC?", {"command": "MODE?", "reply": "CV"}]
    watchdog = {"every": 1, "command": "WDOG {value}", "toggle": True}
    async with open_driver(instrument.sensor | {"on_connect": on_connect, "watchdog": watchdog}) as device:
        enable, query, mode = device.table.on_connect
        for action in [enable, query, *map(device.table.watchdog.action, range(2))]:
            await device.send(action)
        assert await device.readings() == [14]
        sent = [line for line in instrument.lines if line != "SYST:ERR?"]
        assert sent == ["OUTP ON", "*RST;*OPC?", "WDOG 0", "WDOG 1", "MEAS?"]
        with pytest.raises(Fault, match="'CC', not 'CV'"):
            await device.send(mode)
        instrument.errors = ['-221,"Settings conflict"']
        with pytest.raises(Fault, match="'OUTP ON' with the error -221"):
            await device.send(enable)


async def test_outputs_of_one_query_come_from_one_reply(instrument):
    instrument.plant.script = ["12.5,0.25"]
    outputs = {"volts": {"query": "MEAS?", "pattern": "(.*),"}, "amps": {"query": "MEAS?", "pattern": ",(.*)"}}
    async with open_driver(instrument.sensor | {"write": {}, "read": None, "outputs": outputs}) as meter:
        assert await meter.readings() == [12.5, 0.25]
    assert instrument.lines == ["MEAS?"]


async def test_outputs_that_a_board_sends_unasked_on_lines_of_their_own(board):
    async def stream():
        while True:
            board.terminal.write(b"T=21.5\r\nlog: fine\r\nP=3\r\n")
            await asyncio.sleep(0.005)

    streaming = asyncio.create_task(stream())
    sensor = board.sensor | {"read": {"pattern": "P=(.*)"}, "outputs": {"heat": {"pattern": "T=(.*)"}}}
    async with open_driver(sensor) as device:
        assert await device.readings() == [3, 21.5]
    streaming.cancel()


def test_the_package_that_usb_needs_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "usb", None)
    with pytest.raises(InputError, match="resource: USB needs more packages: pip install pyusb"):
        make_rig(LineServer(Plant()).sensor | {"resource": "USB0::0x1234::0x5678::S1::INSTR"})


@pytest.mark.parametrize("type", ["scpi", "serial"])
async def test_an_echo_is_neither_a_reading_nor_a_sign_of_life(tmp_path, type):
    with serving(LineServer(Plant(), tmp_path, type)) as server:
        server.echo = True
        sensor = server.sensor | {"read": {"query": "MEAS?", "pattern": r"([\d.]+)"}}
        assert (await measure_once(sensor)).value == 2
        server.mute = True
        with pytest.raises(SensorError, match=r"timeout.*9600 baud, 8N1"):
            await measure_once(sensor | {"timeout": 0.2})


async def test_a_reply_that_only_looks_like_an_echo_counts(board):
    board.acknowledgement, board.replies = None, {"FLOW?": "FLOW 4.00"}
    write = {"flow": {"command": "FLOW {value}", "decimals": 2, "read_back": {"query": "FLOW?", "pattern": " (.*)"}}}
    async with open_driver(board.sensor | {"write": write}) as device:
        await device.write({"flow": 4})
        assert await device.read_back(["flow"]) == {"flow": 4}


async def test_a_reading_that_never_comes_does_not_prevent_parking(board):
    board.replies = {"MEAS?": None}
    async with open_driver(table(board, timeout=0.6)) as device:
        with pytest.raises(Fault, match="timeout"):
            await device.readings()
        await device.reconnect()
        await device.write({"flow": 0})
    assert board.plant.held["flow"] == 0


@pytest.mark.parametrize("type", ["scpi", "serial"])
async def test_a_port_gets_its_settings_and_is_locked(tmp_path, monkeypatch, type):
    import serial

    # A pty keeps neither parity nor data bits.
    opened, real_open = [], serial.Serial.open
    monkeypatch.setattr(serial.Serial, "open", lambda port: (opened.append(port.get_settings()), real_open(port)))
    settings = {"baud": 4800, "data_bits": 7, "parity": "even", "stop_bits": 2, "flow_control": "xon-xoff"}
    with serving(LineServer(Plant(), tmp_path, type)) as server:
        async with open_driver(server.sensor | settings) as device:
            await device.reconnect()
            assert await device.readings() == [14]
            wanted = {"baudrate": 4800, "bytesize": 7, "parity": "E", "stopbits": 2, "xonxoff": True}
            assert [{key: port[key] for key in wanted} for port in opened] == [wanted]
            with pytest.raises(SensorError, match="another program or agent is using"):
                await measure_once(server.sensor)


async def test_two_boards_behind_one_device_server_get_their_own_replies(board, tmp_path):
    async def read_on(device):
        return {await device.read(device.table.read) for _ in range(10)}

    with serving(DeviceServer(tmp_path / "tty")) as remote:
        tables = [table(board, port=remote.url, read={"query": query}) for query in ("FLOW?", "SPEED?")]
        async with open_drivers(*tables) as devices:
            assert await asyncio.gather(*map(read_on, devices)) == [{5}, {1750}]
    assert remote.connections == 1


async def test_a_ramp_starts_where_a_reset_leaves_the_board(board):
    board.plant.history["flow"] = [0]
    sensor = table(board, timeout=0.5)
    sensor["write"]["flow"]["initial"] = 0
    async with open_rig(sensor, variables(flow={"max_step": 1}), position=(5.9, 1000)) as rig:
        await rig.measure(point(3, 1000), 0)
        await rig.measure(point(4, 1000), 1)
        board.stop()  # unplugged, and plugged in again
        board.plant.history["flow"].append(0)
        board.start()
        await rig.measure(point(2, 1000), 2)
    assert board.plant.history["flow"] == [0, 1, 2, 3, 4, 0, 1, 2]


@pytest.mark.parametrize(
    ("keys", "forgotten"),
    [({"startup": 0.01}, ["flow", "speed"]), ({"startup": 0.01, "resets": False}, []), ({"startup": 0}, [])],
)
async def test_a_board_that_may_have_been_reset_says_so_until_it_is_written(board, keys, forgotten):
    async with open_driver(table(board, **keys)) as device:
        assert list(device.driver.forgotten) == forgotten
        await device.write({"flow": 1, "speed": 600})
        await device.reconnect()
        assert not device.driver.forgotten


async def test_a_run_does_not_go_on_from_its_record_with_a_board_that_may_have_been_reset(board):
    ramped = variables(flow={"max_step": 1, "park": 0})
    with pytest.raises(SensorError, match=r"give write.flow the `initial` value"):
        await measure_once(table(board, startup=0.01), ramped, position=(5.9, 1000))
    assert not board.lines
    await measure_once(table(board, startup=0.01), ramped, at=(2, 1000))
    assert board.plant.history["flow"][1:] == [0, 1, 2]
