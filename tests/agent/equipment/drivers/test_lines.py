"""The `scpi` and `serial` sensors."""

import asyncio

import pytest

from gradless_agent.equipment.rig import SensorError
from support.devices import LineServer
from support.plants import Plant, measure_once, open_rig, point, serving, variables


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
