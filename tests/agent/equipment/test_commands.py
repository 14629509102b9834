"""Fixed commands and watchdogs, in their order with ramps and parking."""

import asyncio
import sys
import threading
import time
import types

import pytest

from gradless_agent.equipment.rig import AbortError, SensorError
from support.bench import FLOW
from support.plants import eventually, make_rig, open_rig, point

WAY_IN = [4, 3, 2, "ON", 3, 4]


async def test_the_output_is_switched_only_at_park_and_is_fed_from_before_until_after(bench):
    async with open_rig(bench.sensor, FLOW) as rig:
        assert not bench.supply.lines
        await rig.measure(point(4), 0)
        await rig.measure(point(5), 1)
        await rig.rest(point(5), finished=True)
    assert bench.events() == [*WAY_IN, 5, 4, 3, 2, "OFF"]
    assert [line for line in bench.supply.lines if "?" not in line][:3] == ["REMOTE", "FEED", "FLOW 4.00"]


async def test_a_run_that_is_to_stay_at_its_answer_stays_switched_on(bench):
    async with open_rig(bench.sensor | {"at_finish": "answer"}, FLOW) as rig:
        await rig.measure(point(4), 0)
        await rig.rest(point(3), finished=True)
    assert bench.events() == [*WAY_IN, 3]


async def test_a_pause_parks_and_goes_on_feeding(bench):
    async with open_rig(bench.sensor, FLOW) as rig:
        await rig.measure(point(4), 0)
        await rig.rest(point(4), finished=False)
        feeds = bench.feeds
        await eventually(lambda: bench.feeds > feeds + 1)
        await rig.measure(point(3), 1)
        assert bench.events() == [*WAY_IN, 3, 2, 3]


async def test_an_abort_ends_the_ramp_parks_and_switches_off_until_the_next_measurement(bench):
    bench.plant.read = lambda: 100.0 if bench.plant.held["flow"] >= 4 else 1.0
    async with open_rig(bench.sensor, FLOW) as rig:
        with pytest.raises(AbortError, match="meter: power: the reading 100 is above") as abort:
            await rig.measure(point(9), 0)
        assert list(abort.value.point) == [4]
        await rig.rest(point(3), finished=False)
        assert bench.events() == [*WAY_IN, 3, 2, "OFF"]
        await rig.measure(point(3), 0)
        assert bench.events()[-4:] == ["OFF", 2, "ON", 3]


async def test_a_dead_meter_ends_the_ramp_and_bars_neither_parking_nor_leaving(bench):
    async with open_rig(bench.sensor, FLOW) as rig:
        await rig.measure(point(4), 0)
        bench.meter.stop()
        with pytest.raises(SensorError, match="meter: "):
            await rig.measure(point(9), 1)
        await rig.rest(point(4), finished=False)
    assert bench.events() == [*WAY_IN, 5, 4, 3, 2, "OFF"]


async def test_nothing_is_switched_on_while_the_meter_is_out_of_reach(bench):
    bench.meter.stop()
    async with open_rig(bench.sensor, FLOW) as rig:
        with pytest.raises(SensorError, match="meter: cannot connect"):
            await rig.measure(point(4), 0)
        assert bench.events() == []


@pytest.mark.slow
async def test_a_supply_that_restarts_is_enabled_again_at_park(bench):
    async with open_rig(bench.sensor | {"retries": 3}, FLOW) as rig:
        await rig.measure(point(4), 0)
        bench.supply.stop()
        bench.plant.held["flow"] = 0
        bench.supply.start()
        assert (await rig.measure(point(3), 1)).value == 2
        assert bench.events() == [*WAY_IN, 1, 2, "ON", 3]


async def test_a_contactor_closes_last_and_opens_first(bench):
    coil = {"type": "modbus", "address": bench.meter.sensor["address"], "unit": 2}
    coil |= {"on_connect": [{"coil": 0, "value": True}], "on_leave": [{"coil": 0, "value": False}]}
    bench.devices["contactor"] = coil
    seen = []

    class Coils(dict):
        def __ior__(self, written):
            seen.extend((value, bench.events()[-1]) for value in written.values())
            return self

    bench.meter.bits = Coils()
    async with open_rig(bench.sensor, FLOW) as rig:
        await rig.measure(point(4), 0)
        await rig.rest(point(4), finished=False)
    assert seen == [(True, "ON"), (False, 2)]
    assert bench.events()[-1] == "OFF"


async def test_when_parking_fails_the_other_devices_are_parked_and_switched_off_at_once(bench):
    bench.devices["meter"] |= {"write": {"speed": {"register": 1, "format": "uint16"}}}
    variables = FLOW | {"speed": {"lower": 500, "upper": 3000, "park": 500}}
    async with open_rig(bench.sensor, variables) as rig:
        await rig.measure(point(4, 900), 0)
        bench.meter.stop()
        with pytest.raises(SensorError, match="meter: "):
            await rig.rest(point(4, 900), finished=False)
        assert bench.events()[-2:] == [2, "OFF"]
    assert bench.plant.largest_step("flow") == 1


async def test_every_leaving_command_is_tried_and_a_failure_is_named(bench):
    bench.devices["supply"]["on_leave"] = [{"command": "VOLT?", "reply": "0"}, "OUTP OFF"]
    async with open_rig(bench.sensor, FLOW) as rig:
        await rig.measure(point(2), 0)
    assert "`on_leave` could not be sent: supply: the device answered 'VOLT?'" in rig.leave_error
    assert bench.events()[-1] == "OFF"


async def test_what_a_killed_process_left_switched_on_is_switched_off_by_the_next(bench):
    await make_rig(bench.sensor, FLOW).close()
    assert not bench.supply.lines
    await make_rig(bench.sensor, FLOW, position=[2]).close()
    assert bench.events() == ["OFF"]


async def test_the_feed_goes_on_through_settling(bench):
    async with open_rig(bench.sensor | {"settle": 600, "ramp_interval": 0}, FLOW) as rig:
        measuring = asyncio.create_task(rig.measure(point(4), 0))
        await eventually(lambda: bench.events() == WAY_IN)
        feeds = bench.feeds
        await eventually(lambda: bench.feeds > feeds + 2)
        measuring.cancel()
        await asyncio.wait([measuring])


async def test_the_feed_stops_while_the_agent_hangs_and_the_supply_is_then_enabled_anew(bench, monkeypatch):
    monkeypatch.setattr("gradless_agent.equipment.watchdog.STALL_SECONDS", 0.1)
    async with open_rig(bench.sensor | {"retries": 10}, FLOW) as rig:
        await rig.measure(point(4), 0)
        feeds, switchings = bench.feeds, len(bench.switchings())
        time.sleep(0.5)  # the hang: ten feeds fall due
        assert bench.feeds <= feeds + 1
        await eventually(lambda: bench.feeds > feeds + 2)
        await rig.measure(point(4), 1)
        assert bench.switchings()[switchings] == ("ON", 2)


async def test_the_feed_stops_while_another_device_hangs(bench, monkeypatch, caplog):
    works = threading.Event()
    monkeypatch.setitem(sys.modules, "camera", types.SimpleNamespace(read=lambda x: float(works.wait(60))))
    monkeypatch.setattr(sys, "path", list(sys.path))
    bench.devices["camera"] = {"type": "python", "function": "camera:read", "timeout": 0.2}
    async with open_rig(bench.sensor | {"cost": "camera * power", "retries": 0}, FLOW) as rig:
        with pytest.raises(SensorError, match="camera: no reply"):
            await rig.measure(point(2), 0)
        await eventually(lambda: "its watchdog is not fed while camera hangs" in caplog.text)
        feeds = bench.feeds
        await asyncio.sleep(0.25)  # five feeds fall due
        assert bench.feeds == feeds
        works.set()
        await rig.measure(point(2), 0)
        await eventually(lambda: bench.feeds > feeds)
