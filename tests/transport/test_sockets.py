import asyncio
import socket

import pytest
import zmq

from gradless_schemas.errors import InputError
from gradless_transport import dialer as dialing
from gradless_transport.dialer import Dialer
from gradless_transport.keys import Keyring, ensure_key, secret_path
from gradless_transport.listeners import Publisher


def has_ipv6():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        return False
    return True


@pytest.fixture
async def link(monkeypatch):
    """Joins a publisher that greets each subscriber with the next of `greetings` to a subscriber."""
    monkeypatch.setattr(dialing, "_FIRST_PATIENCE", 0.3)
    context, opened = zmq.Context(), []

    async def first_frame(host, greetings):
        heard = []
        publisher = Publisher(context, f"{host}:0", None, [], lambda: publisher.send(next(greetings, b"hello")), print)
        port = publisher.address.rpartition(":")[2]
        subscriber = Dialer(context, zmq.SUB, f"{host}:{port}", None, "", 100, heard.append)
        opened.extend([subscriber, publisher])
        async with asyncio.timeout(60):
            while not heard:
                subscriber.tick()
                await asyncio.sleep(0.02)
        return heard[0], subscriber

    yield first_frame
    for end in opened:
        end.close()
    context.term()


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost", "[::1]"])
async def test_a_subscriber_is_greeted_as_it_joins(link, host):
    if host == "[::1]" and not has_ipv6():
        pytest.skip("this machine has no IPv6 loopback")
    assert (await link(host, iter([])))[0] == b"hello"


async def test_a_link_comes_back_after_an_oversized_frame_and_counts_it(link):
    frame, subscriber = await link("127.0.0.1", iter([bytes(5000)] * 2))
    assert frame == b"hello"
    assert subscriber.broken >= 1


def test_a_secret_is_private_and_is_kept(tmp_path):
    ensure_key(tmp_path, "a")
    first = Keyring(tmp_path, "a")
    ensure_key(tmp_path, "a")
    assert secret_path(tmp_path, "a").stat().st_mode & 0o777 == 0o600
    assert Keyring(tmp_path, "a").secret == first.secret
    assert first.public_of("a") == first.public


def test_an_open_missing_or_damaged_key_is_named(tmp_path):
    ensure_key(tmp_path, "a")
    secret_path(tmp_path, "a").chmod(0o644)
    with pytest.raises(InputError, match="chmod 600"):
        Keyring(tmp_path, "a")
    with pytest.raises(InputError, match=r"b\.key_secret"):
        Keyring(tmp_path, "b")
    secret_path(tmp_path, "a").write_text("short")
    with pytest.raises(InputError, match="is not a key"):
        Keyring(tmp_path, "a")
