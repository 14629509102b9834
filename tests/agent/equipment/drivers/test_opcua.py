import pytest

from gradless_agent.equipment.rig import SensorError
from support.brokers import OpcuaServer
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
