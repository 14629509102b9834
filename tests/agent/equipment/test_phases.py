"""One owner of a shared plant, taken through the phases of a measurement."""

import sys
import types

import pytest

from gradless_agent.equipment.rig import SensorError
from support.bench import FLOW
from support.devices import ModbusServer
from support.plants import Plant, open_rig, point, serving

pytestmark = pytest.mark.usefixtures("quick_retries")
VARIABLES = FLOW | {"speed": {"lower": 0, "upper": 10, "start": 4, "owner": "b"}}
AT_LEAST_7 = [{"type": "linear", "coefficients": {"flow": 1, "speed": 1}, "lower": 7}]


def open_owner(sensor, flow=None, **run):
    variables = VARIABLES | {"flow": FLOW["flow"] | {"owner": "a"} | (flow or {})}
    agents = {"a": {"sensor": sensor}, "b": {}}
    return open_rig(sensor, variables, plant="shared", method={"name": "auto"}, agents=agents, **run)


async def move(rig, *values):
    await rig.locate()
    steps = rig.steps_to(target := rig.snap(point(*values)))
    for step in range(steps):
        await rig.step(target, (step + 1) / steps)


async def test_it_writes_only_its_own_variable_in_equal_steps_and_reading_moves_nothing(bench):
    async with open_owner(bench.sensor) as rig:
        await move(rig, 4.25, 7)
        assert (await rig.read(point(4.25, 7), 0)).value == 2 * (1 + 1.25**2)
        assert await rig.has_held()
        assert bench.events() == [4, 3, 2, "ON", 2.75, 3.5, 4.25]


async def test_a_supply_found_far_below_its_bounds_ramps_from_the_lower_one(bench):
    del bench.devices["supply"]["on_connect"]
    bench.plant.held["flow"] = 0
    async with open_owner(bench.sensor, {"lower": 6, "start": 8, "park": 6}) as rig:
        await move(rig, 8, 4)
        assert bench.events() == [6, 7, 8]


@pytest.mark.parametrize("mishap", ["restart", "hand"])
async def test_an_actuator_that_is_never_read_tells_that_it_did_not_hold(mishap):
    with serving(ModbusServer(Plant())) as server:
        drive = {"type": "modbus", "address": server.sensor["address"]}
        async with open_owner(drive | {"write": {"flow": server.sensor["write"]["flow"]}}) as rig:
            await move(rig, 4, 4)
            assert await rig.has_held()
            await move(rig, 5, 4)
            if mishap == "restart":
                server.stop()
                server.start()
            else:
                server.plant.held["flow"] = 4.5
            await rig.read(point(5, 4), 1)
            assert not await rig.has_held()
            await move(rig, 5, 4)
            assert await rig.has_held()


async def test_a_device_that_never_holds_its_point_is_a_fault(bench):
    async with open_owner(bench.sensor) as rig:
        with pytest.raises(SensorError, match="every measurement is disturbed: supply: flow was set to 3, but is at 2"):
            for _ in range(3):
                await move(rig, 3, 4)
                bench.plant.held["flow"] = 2
                assert not await rig.has_held()


async def test_a_function_is_given_its_variables_again_after_a_fault(monkeypatch):
    applied, replies = [], [OSError("restarted"), 1.0]

    def read(x):
        if isinstance(reply := replies.pop(0), Exception):
            raise reply
        return reply

    monkeypatch.setitem(sys.modules, "pump", types.SimpleNamespace(apply=applied.append, read=read))
    monkeypatch.setattr(sys, "path", list(sys.path))
    async with open_owner({"type": "python", "apply": "pump:apply", "function": "pump:read"}) as rig:
        await move(rig, 3, 4)
        await rig.read(point(3, 4), 0)
        assert not await rig.has_held()
        applied.clear()
        await move(rig, 3, 4)
        assert applied == [{"flow": 3}]


@pytest.mark.slow
async def test_an_owner_that_reconnects_does_not_park_alone_across_a_constraint(bench):
    async with open_owner(bench.sensor | {"retries": 3}, constraints=AT_LEAST_7) as rig:
        await move(rig, 4, 4)
        bench.supply.stop()
        bench.supply.start()
        await rig.locate()
        assert bench.switchings() == [("ON", 2), ("ON", 4)]


async def test_an_owner_that_stops_short_of_park_is_still_switched_off_on_leaving(bench):
    async with open_owner(bench.sensor, constraints=AT_LEAST_7) as rig:
        await move(rig, 4, 4)
        await rig.stop_short(rig.harmless(point(2, 4)))
    assert bench.events()[-2:] == [4, "OFF"]
