import math
import ssl

import pytest

from gradless_agent.equipment.drivers.base import Fault
from gradless_agent.equipment.rig import SensorError
from support.brokers import OpcuaServer
from support.drivers import open_driver
from support.plants import Plant, measure_once, serving, variables


@pytest.fixture(scope="module")
def running():
    with serving(OpcuaServer.of(Plant())):
        yield


@pytest.fixture
def server(running):
    return OpcuaServer.of(Plant())


async def test_each_node_gets_its_own_type_and_no_timestamp(server):
    # The float32 nearest to 0.1 lies above it.
    taken = await measure_once(server.sensor, variables(flow={"upper": 0.1}), at=(0.1, 1000.4))
    assert [value.Value.VariantType.name for value in server.written] == ["Float", "Int16"]
    assert [value.SourceTimestamp for value in server.written] == [None, None]
    assert list(taken.point) == list(server.plant.held.values()) == [0.09999999403953552, 1000]


async def test_a_range_that_the_node_cannot_hold_is_refused_before_any_write(server):
    with pytest.raises(SensorError, match="int16 with this scale holds only -32768 to 32767"):
        await measure_once(server.sensor, variables(speed={"upper": 40000}))
    assert not server.written


@pytest.mark.parametrize("status", ["BadSensorFailure", "UncertainLastUsableValue"])
async def test_a_status_other_than_good_is_a_fault(server, status):
    server.plant.script = [status]
    with pytest.raises(SensorError, match=status):
        await measure_once(server.sensor)


@pytest.mark.parametrize(
    ("node", "cause"), [("ns=2;s=flwo", "ns=2;s=flwo: BadNodeIdUnknown"), ("ns=2;s=label", "String")]
)
async def test_a_wrong_node_is_named(server, node, cause):
    with pytest.raises(SensorError, match=cause):
        await measure_once(server.sensor | {"write": server.sensor["write"] | {"flow": {"node": node}}})


async def test_credentials_and_encryption(server):
    folder, server.password = server.certificates, "open sesame"
    sensor = server.sensor | {"username": "rig", "password": {"file": "password"}}
    encrypted = sensor | {"cert_file": "client.pem", "key_file": "client-key.pem", "server_cert_file": "server.pem"}
    (folder / "password").write_text("open sesame\r\n")
    assert (await measure_once(sensor, folder=folder)).value == 2
    assert (await measure_once(encrypted, folder=folder)).value == 2
    with pytest.raises(SensorError):
        await measure_once(encrypted | {"server_cert_file": "client.pem", "timeout": 0.5}, folder=folder)
    (folder / "password").write_text("open barley")
    with pytest.raises(SensorError, match="refuses the connection: BadUserAccessDenied"):
        await measure_once(sensor, folder=folder)


async def test_a_certificates_content_tells_its_encoding_whatever_its_name(server, tmp_path):
    own = server.certificates
    (tmp_path / "client.crt").write_bytes((own / "client.pem").read_bytes())
    (tmp_path / "client.key").write_bytes((own / "client-key.pem").read_bytes())
    (tmp_path / "server.pem").write_bytes(ssl.PEM_cert_to_DER_cert((own / "server.pem").read_text()))
    sensor = server.sensor | {"cert_file": "client.crt", "key_file": "client.key", "server_cert_file": "server.pem"}
    assert (await measure_once(sensor, folder=tmp_path)).value == 2
    with pytest.raises(SensorError, match="as PEM or DER"):
        await measure_once(sensor | {"key_file": "client.crt"}, folder=tmp_path)


async def test_nodes_typed_number_and_named_by_their_namespaces_uri(server):
    write = {"flow": {"node": "nsu=urn:example:plant;s=any"}, "speed": {"node": "ns=2;s=unset"}}
    sensor = server.sensor | {"write": write, "read": {"node": "nsu=urn%3Aexample%3Aplant;s=any"}}
    assert (await measure_once(sensor, at=(4.1, 1000.5))).value == 4.1
    assert server.value("unset") == 1000.5
    with pytest.raises(SensorError, match=r"no namespace urn:other; it has .*urn:example:plant"):
        await measure_once(sensor | {"read": {"node": "nsu=urn:other;s=any"}})


async def test_limit_bits_and_saturated_integers_are_overloads_on_their_side(server):
    from asyncua import ua

    def reply(status, value=7.0, kind="Double"):
        return ua.DataValue(ua.Variant(value, ua.VariantType[kind]), ua.StatusCode(status))

    exceeded = ua.StatusCodes.UncertainEngineeringUnitsExceeded
    replies = [reply(0x600), reply(0x500), reply(exceeded | 0x600), reply(0x700), reply(0, -32768, "Int16")]
    server.plant.script = [twice for once in replies for twice in (once, once)]
    outputs = {"whole": {"node": "ns=2;s=power", "full_range": True}}
    async with open_driver(server.sensor | {"outputs": outputs}) as device:
        readings = [await device.readings() for _ in replies]
    assert readings == [[math.inf, 7], [-math.inf, 7], [math.inf, math.inf], [7, 7], [-math.inf, -32768]]


async def test_fixed_values_and_a_watchdog_take_each_nodes_type(server):
    keys = {
        "on_connect": [{"node": "ns=2;s=count", "value": 3}, {"node": "ns=2;s=count", "value": 0.5}],
        "watchdog": {"every": 1, "node": "ns=2;s=enable", "toggle": True},
    }
    async with open_driver(server.sensor | keys) as device:
        await device.send(device.table.on_connect[0])
        assert server.value("count") == 3
        with pytest.raises(Fault, match=r"holds a Int32, which cannot be 0.5"):
            await device.send(device.table.on_connect[1])
        for feeds, held in enumerate([False, True, False]):
            await device.send(device.table.watchdog.action(feeds))
            assert server.value("enable") is held
