"""Only members get in, and each only as itself."""

import shutil
import socket

import msgpack
import pytest
import zmq
from zmq.utils.monitor import recv_monitor_message

from gradless_coordinator.record.reader import read_header
from gradless_schemas.wire import PROTOCOL, Command, Refusal
from gradless_transport.codec import decode_edge, decode_from_coordinator, encode
from gradless_transport.keys import COORDINATOR, Keyring, ensure_key, secret_path
from gradless_transport.security import secure_client
from support.processes import wait_until
from support.runs import Run

VERSION = bytes([PROTOCOL])
PATIENCE_MS = 60_000


@pytest.fixture
def context():
    context = zmq.Context()
    context.linger, context.rcvtimeo = 0, PATIENCE_MS
    yield context
    context.destroy()


def knock(context, kind, address, keyring=None, server_key=None):
    """The socket, and whether its handshake succeeded."""
    client = context.socket(kind)
    if kind == zmq.SUB:
        client.subscribe(b"")
    if keyring:
        secure_client(client, keyring, server_key)
    failures = (
        zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    )
    monitor = client.get_monitor_socket(failures | zmq.EVENT_HANDSHAKE_SUCCEEDED)
    client.connect(f"tcp://{address}")
    event = recv_monitor_message(monitor)["event"]
    client.disable_monitor()
    return client, event == zmq.EVENT_HANDSHAKE_SUCCEEDED


@pytest.mark.slow
def test_a_wrong_key_no_key_and_a_member_posing_as_another_are_refused(tmp_path, processes, context):
    run = Run(tmp_path, processes, addresses=True, keys=True)
    run.shut_gate()
    started = run.start_separately()
    run.wait_at_gate()
    keys = tmp_path / "keys"
    ensure_key(keys, "stranger")
    stranger, north, east = (Keyring(keys, member) for member in ("stranger", "agent-north", "agent-east"))
    dealer = (zmq.DEALER, run.settings["network"]["coordinator"])
    south = (zmq.SUB, run.settings["agents"]["south"]["address"])
    dealer_key, south_key = north.public_of(COORDINATOR), north.public_of("agent-south")

    assert not knock(context, *dealer)[1]
    assert not knock(context, *south)[1]
    assert not knock(context, *dealer, stranger, dealer_key)[1]
    assert not knock(context, *south, stranger, south_key)[1]
    assert not knock(context, *south, north, south_key)[1], "south has no edge to north"
    subscriber, admitted = knock(context, *south, east, south_key)
    assert admitted
    assert decode_edge(subscriber.recv()).kind in ("data", "beacon")
    run.wait_for_event("refused", "unknown key")

    member, _ = knock(context, *dealer, north, dealer_key)
    member.send(encode(Command(action="stop")))
    assert decode_from_coordinator(member.recv()) == Refusal(reason="commands need the operator's key")

    # North's machine takes south's name, its journal and its address. It lacks only south's secret.
    started["south"].crash()
    shutil.copytree(keys, tmp_path / "posing")
    shutil.copy(secret_path(keys, "agent-north"), secret_path(tmp_path / "posing", "agent-south"))
    impostor = run.agent("south", run.save("posing.toml", security={"keys": "posing"}))
    assert "its key is that of agent-north" in impostor.finish(2)

    # Nor does east take data from another key at south's address.
    publisher = context.socket(zmq.XPUB)
    publisher.curve_secretkey, publisher.curve_server = north.secret, True
    monitor = publisher.get_monitor_socket(zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_SUCCEEDED)
    publisher.bind(f"tcp://{south[1]}")
    assert recv_monitor_message(monitor)["event"] == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    context.destroy()

    started["south"] = run.agent("south")
    run.assert_ends_as_simulation(started)


@pytest.mark.slow
def test_rubbish_is_dropped_and_counted_and_the_run_goes_on(tmp_path, processes, context):
    run = Run(tmp_path, processes, addresses=True)
    run.shut_gate()
    started = run.start_separately()
    run.wait_at_gate()
    started["north"].crash()

    address = run.settings["network"]["coordinator"]
    with socket.create_connection(("127.0.0.1", int(address.split(":")[1]))) as raw:
        raw.sendall(b"GET / HTTP/1.1\r\n\r\n")
    dealer, _ = knock(context, zmq.DEALER, address)
    for parts in ([b""], [VERSION + b"\xc1"], [b"two", b"parts"], [VERSION + msgpack.packb([{}] * 100_000)]):
        dealer.send_multipart(parts)
    dealer.send(b"\x01" + msgpack.packb({"kind": "beat"}))
    assert "protocol version 1" in decode_from_coordinator(dealer.recv()).reason
    assert run.status().dropped == 5
    dealer.send(bytes(2**21))

    publisher = context.socket(zmq.XPUB)
    publisher.xpub_verbose = True
    publisher.bind(f"tcp://{run.settings['agents']['north']['address']}")
    good = {
        "kind": "data",
        "run": read_header(run.out).run,
        "sender": 0,
        "round": 10,
        "exchange": 0,
        "payload": bytes(32),
    }
    changes = [{"run": "another"}, {"round": 10**9}, {"sender": 2}, {"payload": b"\xff" * 32}, {"payload": bytes(8)}]

    def south_has_dropped(count, frames):
        if run.status().agents["south"].dropped >= count:
            return True
        while publisher.poll(100):
            if publisher.recv() == b"\x01":
                for frame in frames:
                    publisher.send(frame)
        return False

    wait_until(lambda: south_has_dropped(5, [VERSION + msgpack.packb(good | change) for change in changes]))
    context.destroy()
    started["north"] = run.agent("north")
    run.assert_ends_as_simulation(started)


@pytest.mark.slow
@pytest.mark.parametrize("command", [["run", "--out"], ["coordinator", "--out"], ["agent", "--name=north", "--state"]])
def test_an_address_beyond_loopback_needs_keys(tmp_path, processes, command):
    run = Run(tmp_path, processes, network={"coordinator": "127.0.0.1:5550", "bind": "rig.example:5550"})
    output = processes.run(command[0], run.file, *command[1:], run.out, status=2)
    assert 'network.bind: "rig.example:5550" is not loopback' in output
    assert not run.out.exists()
