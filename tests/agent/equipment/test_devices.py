"""A rig of several devices: its readings, its cost, and the points at which it has none."""

import math

import pytest

from gradless_agent.equipment.rig import AbortError, SensorError, UnmeasurableError
from gradless_schemas.records import FAILED
from support.bench import FLOW
from support.devices import DeviceServer, ModbusServer
from support.plants import Plant, measure_once, open_rig, point, serving, variables
from support.protocols import SERVERS

pytestmark = pytest.mark.usefixtures("quick_retries")
PAIRS = [
    ("scpi-socket", "modbus-tcp"),
    ("modbus-rtu", "mqtt"),
    ("rest", "serial"),
    ("serial", "rest"),
    ("modbus-tcp", "scpi-serial"),
    pytest.param("mqtt", "opcua", marks=pytest.mark.slow),
    pytest.param("opcua", "http", marks=pytest.mark.slow),
]


def without(table, *keys):
    return {key: value for key, value in table.items() if key not in keys}


@pytest.mark.parametrize(("writes", "reads"), PAIRS)
async def test_a_supply_and_a_meter_of_two_protocols(tmp_path, writes, reads):
    plant = Plant()
    with serving(SERVERS[writes](plant, tmp_path)) as supply, serving(SERVERS[reads](plant, tmp_path)) as meter:
        devices = {"supply": without(supply.sensor, "read", "request"), "meter": without(meter.sensor, "write")}
        sensor = {"type": "rig", "devices": devices, "cost": "meter / flow", "settle": 0.1}
        assert (await measure_once(sensor, at=(5, 1500))).value == pytest.approx(9 / 5)
    assert plant.held == {"flow": 5, "speed": 1500}


@pytest.mark.parametrize("line", ["tcp", "rtu", "device server"])
async def test_a_drive_and_a_meter_on_one_line_share_one_connection(tmp_path, line):
    units = ModbusServer(Plant(), None if line == "tcp" else tmp_path)
    with serving(units), serving(DeviceServer(tmp_path / "rtu")) as server:
        table = units.sensor | ({"port": server.url} if line == "device server" else {})
        devices = {"drive": without(table, "read"), "meter": without(table, "write") | {"unit": 2}}
        async with open_rig({"type": "rig", "devices": devices}) as rig:
            assert [(await rig.measure(point(flow, 1000), flow)).value for flow in (4, 5)] == [2, 5]
    assert {unit for unit, function, _ in units.requests if function == 6} == {1}
    assert {unit for unit, _, address in units.requests if address == 10} == {2}
    assert (server if line == "device server" else units).connections == 1


async def test_each_sample_gives_a_cost_and_the_outputs_are_their_means(bench):
    bench.plant.script = [1.0, 3.0]
    taken = await measure_once(bench.sensor | {"cost": "volts * power**2 - flow", "samples": 2}, FLOW, at=[3])
    assert (taken.value, list(taken.outputs)) == ((2 + 18) / 2 - 3, [2, 2, 3])


async def test_an_unusable_output_does_not_hide_an_abort_of_another(bench):
    bench.supply.replies["VOLT?"], bench.plant.override = "garbled", 100.0
    with pytest.raises(AbortError, match="power"):
        await measure_once(bench.sensor, FLOW, at=[2])


@pytest.mark.parametrize(("cost", "side"), [("volts * power", "above"), ("volts - power", "below")])
async def test_an_overload_drives_the_cost_past_its_abort(bench, cost, side):
    del bench.devices["meter"]["outputs"]["power"]["abort"]
    bench.plant.read = lambda: math.inf if bench.plant.held["flow"] >= 4 else 1.0
    with pytest.raises(AbortError, match=side):
        await measure_once(bench.sensor | {"cost": cost, "abort": {"above": 50, "below": -50}}, FLOW, at=[9])
    assert max(bench.plant.history["flow"][1:]) == 4


async def test_a_saturated_register_aborts_where_it_saturates():
    with serving(ModbusServer(Plant(at=(0, 1750)))) as server:
        server.preset[20] = lambda: 32767 if server.plant.held["flow"] >= 3 else 400
        sensor = server.sensor | {"read": {"register": 20, "format": "int16", "scale": 0.1}, "abort": {"above": 95}}
        with pytest.raises(AbortError, match="overload, and so above"):
            await measure_once(sensor, variables(flow={"max_step": 1, "park": 0}), at=(9, 1750))
    assert server.plant.history["flow"] == [0, 1, 2, 3]


@pytest.mark.parametrize("reading", [math.nan, -math.inf, 9.91e37])
async def test_with_an_abort_any_unusable_reading_ends_a_ramp(bench, reading):
    bench.plant.read = lambda: reading if bench.plant.held["flow"] >= 4 else 1.0
    with pytest.raises(UnmeasurableError):
        await measure_once(bench.sensor | {"retries": 2}, FLOW, at=[9])
    assert bench.events()[-4:] == ["ON", 3, 4, "OFF"]


async def test_a_reading_is_taken_again_if_the_supply_lost_its_setpoint_meanwhile(bench):
    del bench.devices["supply"]["outputs"]
    read = bench.plant.read

    def read_after_a_restart():
        bench.plant.read, bench.plant.held["flow"] = read, 0
        return read()

    bench.plant.read = read_after_a_restart
    assert (await measure_once(bench.sensor | {"cost": "power", "retries": 1}, FLOW, at=[3])).value == 1


async def test_a_register_that_does_not_show_its_setpoint_is_no_lost_setpoint():
    with serving(ModbusServer(Plant())) as server:
        server.preset[0] = 0
        devices = {"drive": without(server.sensor, "read"), "meter": without(server.sensor, "write")}
        assert (await measure_once({"type": "rig", "devices": devices})).value == 2


@pytest.mark.slow
@pytest.mark.parametrize("reading", [math.nan, math.inf, -math.inf, 9.9e37])
async def test_a_point_that_fails_is_told_from_a_meter_that_is_down(bench, reading):
    del bench.devices["meter"]["outputs"]["power"]["abort"]
    bench.plant.read = lambda: reading if bench.plant.held["flow"] >= edge else 1.0
    async with open_rig(bench.sensor, FLOW, learns=True) as rig:
        edge = 5
        with pytest.raises(SensorError):  # no point is known to be good
            await rig.measure(point(6), 0)
        await rig.measure(point(4), 0)
        failed = await rig.measure(point(6), 1)
        assert (failed.status, list(failed.point), bench.plant.held["flow"]) == (FAILED, [6], 4)
        edge = 0
        with pytest.raises(SensorError, match="even at a point that was good"):
            await rig.measure(point(6), 2)


async def test_a_meter_that_gives_no_reply_never_marks_a_point(bench):
    async with open_rig(bench.sensor, FLOW, learns=True) as rig:
        await rig.measure(point(4), 0)
        bench.meter.refusals[3, 10] = 4
        with pytest.raises(SensorError, match="device failure"):
            await rig.measure(point(5), 1)


async def test_a_cost_with_no_value_at_park_bars_recovery_only_if_that_was_the_fault(bench):
    async with open_rig(bench.sensor | {"cost": "1 / power"}, FLOW) as rig:
        bench.plant.read = lambda: bench.plant.held["flow"] - 2
        assert (await rig.measure(point(4), 0)).value == 0.5
        bench.meter.stop()
        with pytest.raises(SensorError):
            await rig.measure(point(4), 1)
        with pytest.raises(SensorError):
            await rig.check_recovered(point(4))
        bench.meter.start()
        await rig.check_recovered(point(4))
        assert list(rig.good_point) == [4]

        bench.plant.read = lambda: 0.0
        for attempt in (rig.measure(point(4), 1), rig.check_recovered(point(4)), rig.check_recovered(point(4))):
            with pytest.raises(SensorError, match="the cost has no value at power = 0"):
                await attempt
