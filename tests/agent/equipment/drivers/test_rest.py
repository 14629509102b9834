import math

import pytest
from aiohttp import web

from gradless_agent.equipment.drivers.base import BadReading, Fault
from gradless_schemas.errors import InputError
from support.devices import RestServer
from support.drivers import open_driver
from support.plants import Plant, make_rig, measure_once, serving, variables


@pytest.fixture
def server():
    with serving(RestServer(Plant())) as server:
        yield server


async def test_each_variable_has_a_request_of_its_own(server):
    write = {
        "flow": {"path": "/set", "body": '{"flow": {value}, "unit": "l/s"}', "decimals": 1},
        "speed": {"method": "GET", "path": "/set?speed={value}"},
    }
    assert (await measure_once(server.sensor | {"write": write})).value == 2
    assert server.heard == [
        ("PUT", "/api/set", '{"flow": 4.0, "unit": "l/s"}'),
        ("GET", "/api/set?speed=1000", ""),
        ("GET", "/api/power", ""),
    ]
    assert [request.headers.get("Content-Type") for request in server.requests] == ["application/json", None, None]


async def test_the_fields_of_one_request_go_in_one_body(server):
    request = {"method": "POST", "path": "/set", "body": '{"channel": 2}'}
    write = {"flow": request | {"field": "flow"}, "speed": request | {"field": "motor.rpm", "decimals": 0}}
    await measure_once(server.sensor | {"write": write}, at=(4.5, 1000))
    assert server.heard[0] == ("POST", "/api/set", '{"channel": 2, "flow": 4.5, "motor": {"rpm": 1000}}')
    with pytest.raises(InputError, match=r'the field "flow.rpm" of speed is taken'):
        make_rig(server.sensor | {"write": write | {"speed": request | {"field": "flow.rpm"}}})


async def test_a_ramp_starts_at_the_read_back(server):
    sensor = server.sensor
    sensor["write"]["flow"]["read_back"] = {"path": "/state", "field": "flow"}
    await measure_once(sensor, variables(flow={"max_step": 2}), position=(0, 1000), at=(8, 1000))
    assert server.plant.history["flow"] == [5, 7, 8]


async def test_outputs_of_one_request_are_fetched_once_and_fail_apart(server):
    outputs = {name: {"path": "/power", "field": name} for name in ("hot", "absent")}
    server.plant.script = [web.json_response({"value": 1.5, "hot": "-9.9E37"})]
    async with open_driver(server.sensor | {"outputs": outputs}) as device:
        value, hot, absent = await device.readings()
    assert (value, hot, len(server.heard)) == (1.5, -math.inf, 1)
    assert isinstance(absent, BadReading)


async def test_fixed_requests_and_a_counting_watchdog(server):
    watchdog = {"every": 1, "method": "GET", "path": "/alive?n={value}", "count_to": 1}
    on_connect = [{"path": "/output", "body": "on"}, {"path": "/power"}]
    async with open_driver(server.sensor | {"on_connect": on_connect, "watchdog": watchdog}) as device:
        for action in [device.table.on_connect[0], *map(device.table.watchdog.action, range(3))]:
            await device.send(action)
        assert server.heard == [("POST", "/api/output", "on"), *(("GET", f"/api/alive?n={n}", "") for n in (0, 1, 0))]
        server.plant.script = [web.Response(status=409, text="interlock open")]
        with pytest.raises(Fault, match=r"POST /power: .*409 Conflict: interlock open"):
            await device.send(device.table.on_connect[1])
