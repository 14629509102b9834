import asyncio
import subprocess

import pytest

from gradless_agent.equipment.rig import SensorError
from support.brokers import MqttServer, find_mosquitto, make_certificate
from support.plants import Plant, measure_once, open_rig, point, serving


@pytest.fixture
def server(tmp_path):
    with serving(MqttServer(Plant(), tmp_path)) as server:
        yield server


def unasked(server, **changes):
    return server.sensor | {"request": None, "read": {"topic": "plant/power"}} | changes


async def test_a_retained_value_is_stale(server):
    server.device.publish("plant/power", "5", qos=1, retain=True).wait_for_publish()
    with pytest.raises(SensorError, match="no new message on plant/power"):
        await measure_once(unasked(server, timeout=0.5))


async def test_messages_from_before_the_end_of_settling_are_stale(server):
    async with open_rig(server.sensor) as rig:
        await rig.measure(point(3, 1000), 0)
        for _ in range(200):
            last = server.device.publish("plant/power", server.payload(777), qos=1)
        last.wait_for_publish()
        assert (await rig.measure(point(4, 1000), 1)).value == 2


async def test_a_device_that_publishes_bare_numbers_by_itself(server):
    measuring = asyncio.create_task(measure_once(unasked(server)))
    while not measuring.done():
        server.device.publish("plant/power", "21.5", retain=True)
        await asyncio.sleep(0.01)
    assert measuring.result().value == 21.5


@pytest.mark.parametrize(
    ("payload", "cause"), [(b"", "was cleared"), (b'{"data": {}}', 'no field "data.watts"'), (b"offline", "offline")]
)
async def test_bad_payloads(server, payload, cause):
    server.plant.script = [payload]
    with pytest.raises(SensorError, match=cause):
        await measure_once(server.sensor | {"timeout": 1})


async def test_a_setpoint_that_nobody_hears_is_a_fault(server):
    sensor = server.sensor
    sensor["write"]["flow"]["topic"] = "elsewhere/flow"
    with pytest.raises(SensorError, match="nobody listens on elsewhere/flow"):
        await measure_once(sensor)


async def test_read_back_confirms_the_setpoint_with_an_older_broker(server):
    write = {name: topic | {"read_back": {"topic": f"plant/{name}"}} for name, topic in server.sensor["write"].items()}
    sensor = server.sensor | {"version": "3.1.1", "write": write, "timeout": 0.7}
    assert (await measure_once(sensor)).value == 2
    server.disconnect_device()
    with pytest.raises(SensorError, match="flow was set to 4, but is not reported back"):
        await measure_once(sensor)


async def test_two_agents_of_one_name_do_not_throw_each_other_out(server):
    async with open_rig(server.sensor | {"retries": 0}) as one, open_rig(server.sensor | {"retries": 0}) as two:
        assert [(await rig.measure(point(4, 1000), 0)).value for rig in (one, two, one)] == [2, 2, 2]


async def test_credentials_and_tls(tmp_path, monkeypatch):
    find_mosquitto()
    for name in ("broker", "client"):
        make_certificate(tmp_path, name)
    subprocess.run(["mosquitto_passwd", "-c", "-b", tmp_path / "users", "rig", "open sesame"], check=True)
    files = {"password_file": "users", "certfile": "broker.pem", "keyfile": "broker-key.pem", "cafile": "client.pem"}
    locked = "".join(f"{key} {tmp_path / file}\n" for key, file in files.items()) + "require_certificate true\n"
    with serving(MqttServer(Plant(), tmp_path, locked)) as server:
        sensor = server.sensor | {
            "address": f"127.0.0.1:{server.locked_port}",
            "username": "rig",
            "password": {"env": "PASSWORD"},
            "ca_file": "broker.pem",
            "cert_file": "client.pem",
            "key_file": "client-key.pem",
        }
        monkeypatch.setenv("PASSWORD", "open sesame")
        assert (await measure_once(sensor, folder=tmp_path)).value == 2
        with pytest.raises(SensorError, match="certificate verify failed"):
            await measure_once(sensor | {"ca_file": None}, folder=tmp_path)
        monkeypatch.setenv("PASSWORD", "open barley")
        with pytest.raises(SensorError, match="refuses us: Not authorized"):
            await measure_once(sensor, folder=tmp_path)
