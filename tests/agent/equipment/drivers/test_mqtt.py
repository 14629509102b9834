import asyncio
import json
import subprocess

import pytest

from gradless_agent.equipment.drivers.base import BadReading, Fault
from gradless_agent.equipment.rig import SensorError
from gradless_schemas.errors import InputError
from support.brokers import MqttServer, find_mosquitto, make_certificate
from support.drivers import open_driver, open_drivers
from support.plants import Plant, measure_once, open_rig, point, serving, variables


@pytest.fixture
def server(tmp_path):
    with serving(MqttServer(Plant(), tmp_path)) as server:
        yield server


def unasked(server, **changes):
    return server.sensor | {"request": None, "read": {"topic": "plant/power"}} | changes


def reported(server, **keys):
    sensor = server.sensor
    for name, setpoint in sensor["write"].items():
        setpoint["read_back"] = {"topic": f"plant/{name}"} | keys
    return sensor


def report_only_changes(server):
    def report(name, value):
        if server.plant.history[name][-2] != value:
            server.device.publish(f"plant/{name}", value, retain=True)

    server.report = report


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
    sensor = reported(server) | {"version": "3.1.1", "timeout": 0.7}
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


async def test_a_ramp_starts_at_a_retained_read_back(server):
    server.plant.set("flow", 8.0)
    server.retain("plant/flow", "8")
    await measure_once(reported(server), variables(flow={"max_step": 1, "park": 0}), at=(5, 1000))
    assert server.plant.history["flow"] == [5, 8, 7, 6, 5]


async def test_a_retained_read_back_confirms_no_write(server):
    server.retain("plant/flow", "4")
    server.report = lambda name, value: name == "speed" and server.device.publish("plant/speed", value)
    with pytest.raises(SensorError, match=r"flow was set to 4, but is not reported back.*on_change = true"):
        await measure_once(reported(server) | {"timeout": 0.5})


async def test_after_reconnecting_only_a_new_retained_read_back_outdates_a_live_one(server):
    server.retain("plant/flow", "8")
    async with open_rig(reported(server), variables(flow={"max_step": 1})) as rig:
        await rig.measure(point(6, 1000), 0)
        server.plant.script = [b"busy"]  # a fault, after which it connects again
        await rig.measure(point(6, 1000), 1)
        await rig.measure(point(5, 1000), 2)
    assert sorted(server.plant.history["flow"][1:], reverse=True) == server.plant.history["flow"][1:]
    async with open_driver(reported(server)) as device:
        await device.close()
        server.retain("plant/flow", "2")
        await device.open()
        assert await device.read_back(["flow"]) == {"flow": 2}


async def test_a_ramp_waits_for_a_device_that_reports_by_itself_and_retains_nothing(server):
    measuring = asyncio.create_task(
        measure_once(reported(server) | {"timeout": 60}, variables(flow={"max_step": 1, "park": 0}), at=(3, 1000))
    )
    await asyncio.sleep(0.2)
    while len(server.plant.history["flow"]) == 1 and not measuring.done():
        server.report("flow", server.plant.held["flow"])
        await asyncio.sleep(0.05)
    await measuring
    assert server.plant.history["flow"] == [5, 4, 3]


async def test_a_device_that_reports_only_changes(server):
    report_only_changes(server)
    async with open_rig(reported(server) | {"retries": 0}) as rig:
        assert [(await rig.measure(point(flow, 1000), 0)).value for flow in (3, 4, 4)] == [1, 2, 2]
    assert (await measure_once(reported(server, on_change=True))).value == 2
    server.plant.deaf = True
    with pytest.raises(SensorError, match="flow was set to 6, but reads back as 4"):
        await measure_once(reported(server, on_change=True) | {"timeout": 0.5}, at=(6, 1000))


async def test_variables_reported_in_separate_messages_on_one_topic(server):
    server.report = lambda name, value: server.device.publish("plant/state", json.dumps({name: value}))
    sensor = server.sensor
    for name, setpoint in sensor["write"].items():
        setpoint["read_back"] = {"topic": "plant/state", "field": name}
    assert (await measure_once(sensor)).value == 2


async def test_outputs_are_awaited_together_and_those_that_came_are_given(server):
    server.retain("plant/tripped", "1")
    outputs = {
        "heat": {"topic": "plant/power", "field": "heat"},
        "tripped": {"topic": "plant/tripped", "on_change": True},
    }

    async def publish():
        while True:
            for payload in (server.payload(3), '{"heat": 70}'):
                server.device.publish("plant/power", payload)
            await asyncio.sleep(0.01)

    publishing = asyncio.create_task(publish())
    sensor = server.sensor | {"write": {}, "request": None, "outputs": outputs}
    async with open_driver(sensor) as meter:
        assert await meter.readings() == await meter.readings() == [3, 70, 1]
    async with open_driver(sensor | {"read": {"topic": "plant/silent"}, "timeout": 1}) as meter:
        silent, *others = await meter.readings()
    publishing.cancel()
    assert isinstance(silent, BadReading) and others == [70, 1]


async def test_a_broker_that_cannot_tell_of_lost_setpoints_needs_read_back(server):
    unchecked = server.sensor
    for setpoint in unchecked["write"].values():
        setpoint["read_back"] = False
    with server.listening("#"):  # so that it never answers "no matching subscribers"
        with pytest.raises(SensorError, match=r"does not tell when nobody.*give write.flow a `read_back`"):
            await measure_once(server.sensor)
        assert server.plant.history["flow"] == [5]
        assert [(await measure_once(sensor)).value for sensor in (reported(server), unchecked)] == [2, 2]


async def test_a_broker_that_forbids_the_test_and_requires_a_client_id(tmp_path, caplog):
    (tmp_path / "acl").write_text("pattern readwrite %c/#\n")
    with serving(MqttServer(Plant(), tmp_path, f"allow_anonymous true\nacl_file {tmp_path / 'acl'}\n")) as server:
        sensor = server.sensor | {"address": f"127.0.0.1:{server.locked_port}"}
        assert (await measure_once(sensor | {"client_id": "plant"})).value == 2
        assert "cannot test whether its broker tells" in caplog.text
        with pytest.raises(SensorError, match="refuses to publish on plant/flow/set"):
            await measure_once(sensor)
        with pytest.raises(InputError, match="client_id: another device has this one too"):
            async with open_drivers(*[sensor | {"client_id": "plant"}] * 2):
                pass


@pytest.mark.slow
@pytest.mark.parametrize("version", ["5", "3.1.1"])
async def test_an_absent_device_with_a_persistent_session_gets_no_old_setpoint(server, version):
    with server.listening("plant/flow/set", session="device"):
        pass
    await measure_once(reported(server) | {"version": version, "timeout": 1})
    await asyncio.sleep(2.1 if version == "5" else 0)  # the broker counts whole seconds
    with server.listening("plant/flow/set", session="device") as messages:
        server.device.publish("plant/flow/set", "9", qos=1)
        assert messages.get(timeout=60).payload == b"9"


async def test_fixed_messages_and_a_counting_watchdog(server):
    keys = {
        "on_leave": [{"topic": "plant/output", "payload": "OFF"}],
        "watchdog": {"every": 1, "topic": "plant/output", "payload": '{"n": {value}}', "count_to": 9},
    }
    async with open_driver(server.sensor | keys) as device:
        with pytest.raises(Fault, match="nobody listens on plant/output"):
            await device.send(device.table.on_leave[0])
        with server.listening("plant/output") as messages:
            await device.send(device.table.watchdog.action(13))
            await device.send(device.table.on_leave[0])
            assert [messages.get(timeout=60).payload for _ in range(2)] == [b'{"n": 3}', b"OFF"]
