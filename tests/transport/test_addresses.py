import logging
import socket

import pytest
import zmq

from gradless_schemas.address import split_address
from gradless_transport import listeners


def test_a_link_local_address_keeps_its_zone():
    index, name = socket.if_nameindex()[0]
    assert listeners.resolve(f"[fe80::1%{name}]:5551") == [f"[fe80::1%{index}]:5551"]
    assert split_address("[fe80::1%br-lan.2]:5551") == ("fe80::1%br-lan.2", 5551)


@pytest.mark.parametrize(("host", "warned"), [("rig.example", True), ("localhost", False)])
async def test_a_name_that_means_loopback_here_gives_a_warning(monkeypatch, host, warned):
    warnings = []
    monkeypatch.setattr(listeners, "resolve", lambda address: ["127.0.1.1:0"])  # as Debian's /etc/hosts has it
    monkeypatch.setattr(logging.getLogger("gradless"), "warning", warnings.append)
    with zmq.Context() as context:
        listeners.Publisher(context, f"{host}:5551", None, [], print, print).close()
    assert ['set bind = "0.0.0.0:5551"' in warning for warning in warnings] == [True] * warned
