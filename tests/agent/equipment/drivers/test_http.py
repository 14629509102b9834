import pytest
from aiohttp import web

from gradless_agent.equipment.rig import SensorError
from gradless_schemas.errors import InputError
from support.devices import HttpServer
from support.drivers import open_driver
from support.plants import Plant, make_rig, measure_once, point, serving


@pytest.fixture
def server():
    with serving(HttpServer(Plant())) as server:
        yield server


@pytest.mark.parametrize(
    ("field", "text"),
    [
        ("value", '{"value": 1.5}'),
        ("value", '\ufeff{"value": "1.5"}'),
        ("data.readings.1.w", '{"data": {"readings": [{"w": 9}, {"w": 1.5}]}}'),
        ("tags.pump.power", '{"tags": {"pump.power": 1.5}}'),
        ("", "1.5\r\n"),
    ],
)
async def test_the_number_is_found_in_a_plain_text_reply(server, field, text):
    server.plant.script = [web.Response(text=text)]
    assert (await measure_once(server.sensor | {"field": field})).value == 1.5
    assert server.plant.held == {"flow": 4, "speed": 1000}


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        ({"text": '{"value": 1.5}', "status": 500}, "500 Internal Server Error"),
        ({"status": 307, "headers": {"Location": "/elsewhere"}}, "307"),
        ({"text": '{"value": null}'}, "not a number: None"),
        ({"text": '{"value": true}'}, "not a number: True"),
        ({"text": '{"value": NaN}'}, "nan"),
        ({"text": "<html>\x1b[2J\n" * 500}, 'no field "value"'),
        ({"body": bytes(5 * 2**20)}, "longer than"),
    ],
)
async def test_bad_replies(server, reply, cause):
    server.plant.script = [web.Response(**reply)]
    with pytest.raises(SensorError, match=cause) as caught:
        await measure_once(server.sensor)
    assert len(server.requests) == 1
    assert str(caught.value).isprintable() and len(str(caught.value)) <= 400


async def test_a_secret_header_is_sent_and_never_shown(server, monkeypatch, caplog):
    sensor = server.sensor | {"headers": {"Authorization": {"env": "TOKEN", "prefix": "Bearer "}, "X-Site": "north"}}
    with pytest.raises(InputError, match=r"headers.Authorization: .*set the environment variable TOKEN"):
        make_rig(sensor)
    monkeypatch.setenv("TOKEN", "s3cr3t-s3cr3t")
    server.plant.script = [web.Response(status=401, text=pad + "s3cr3t-s3cr3t") for pad in ("bad ", "." * 350)]
    with pytest.raises(SensorError, match="401") as caught:
        await measure_once(sensor | {"retries": 1})
    headers = server.requests[0].headers
    assert (headers["Authorization"], headers["X-Site"]) == ("Bearer s3cr3t-s3cr3t", "north")
    assert "bad ***" in caplog.text
    assert "s3cr" not in caplog.text + str(caught.value)


async def test_a_gradient_comes_with_the_reply(server):
    server.plant.script = [web.json_response({"value": 1, "gradient": {"speed": 3, "flow": 2}})]
    assert list((await measure_once(server.sensor, method={"name": "d-dps"})).gradient) == [2, 3]


async def test_a_content_type_in_any_case_replaces_the_default(server):
    await measure_once(server.sensor | {"headers": {"content-type": "application/vnd.rig+json"}})
    assert server.requests[0].headers.getall("Content-Type") == ["application/vnd.rig+json"]


@pytest.mark.parametrize(("reply", "cost"), [({"value": 1}, {"cost": 1}), ({"cost": 2}, {"cost": 2}), ({}, {})])
async def test_outputs_are_picked_by_name_or_field(server, reply, cost):
    server.plant.script = [web.json_response(reply | {"heat": 70, "data": {"p": "3.1"}})]
    async with open_driver(server.sensor | {"outputs": {"heat": {}, "pressure": {"field": "data.p"}}}) as function:
        assert await function.call(point(4, 1000), 0, 0) == cost | {"heat": 70, "pressure": 3.1}


async def test_apply_posts_only_the_given_variables_to_its_own_url(server):
    async with open_driver({"type": "http", "apply": server.sensor["url"] + "/set"}) as function:
        await function.apply({"speed": 900.0})
    assert (server.requests[0].path, server.plant.history) == ("/measure/set", {"flow": [5], "speed": [1750, 900]})
