"""What holds for every protocol, each against a real server."""

import pytest

from gradless_agent.equipment.rig import AbortError, SensorError
from support.plants import Late, Plant, open_rig, point, serving, variables
from support.protocols import SERVERS

RAMPED = variables(flow={"max_step": 1, "park": 4}, speed={"max_step": 300})


@pytest.fixture(params=SERVERS)
def server(request, tmp_path):
    with serving(SERVERS[request.param](Plant(at=(4, 1750)), tmp_path)) as server:
        yield server


async def test_it_ramps_retries_survives_a_restart_and_parks(server):
    plant = server.plant
    async with open_rig(server.sensor | {"timeout": 0.5, "retries": 1}, RAMPED) as rig:
        first = await rig.measure(point(7.5, 1000), 0)
        assert (list(first.point), first.value) == ([7.5, 1000], 1 + 4.5**2)

        plant.override = 9.9e37
        with pytest.raises(SensorError, match="overload"):
            await rig.measure(point(7.5, 1000), 1)
        plant.override = None

        server.stop()
        with pytest.raises(SensorError):
            await rig.measure(point(0, 3000), 1)
        server.start()
        assert (await rig.measure(point(0, 3000), 1)).value == 1 + 3**2 + 8**2

        await rig.rest(point(3, 1000), finished=False)
        await rig.check_recovered(point(3, 1000))
        assert plant.held == {"flow": 4, "speed": 1000}
    assert (plant.largest_step("flow"), plant.largest_step("speed")) == (1, 300)


@pytest.mark.parametrize("server", [name for name in SERVERS if name != "opcua"], indirect=True)
async def test_a_late_reply_is_never_taken_for_the_next_reading(server):
    async with open_rig(server.sensor | {"timeout": 0.3, "retries": 6}) as rig:
        await rig.measure(point(3, 1000), 0)
        server.plant.script = [Late(777.0)]
        values = [(await rig.measure(point(flow, 1000), flow)).value for flow in (4, 5, 6)]
    assert not server.plant.script
    assert values == [2, 5, 10]


@pytest.mark.parametrize("server", [name for name in SERVERS if name != "http"], indirect=True)
async def test_an_overload_under_a_negative_scale_aborts_a_ramp_on_its_side(server):
    plant, sensor = server.plant, server.sensor | {"abort": {"above": 95}}
    plant.read = lambda: -9.9e37 if plant.held["flow"] >= 6 else -1.0
    sensor["read"]["scale"] = -1
    async with open_rig(sensor, RAMPED) as rig:
        with pytest.raises(AbortError, match="above"):
            await rig.measure(point(9, 1750), 0)
    assert max(plant.history["flow"]) == 6
