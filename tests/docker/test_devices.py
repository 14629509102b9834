"""A serial port whose path has colons, as all under /dev/serial/by-path have."""

import os
import select
from pathlib import Path

import pytest

from support.docker import Project, docker, unique
from support.docker_site import Site

pytestmark = [pytest.mark.docker, pytest.mark.timeout(900)]


def test_a_port_with_colons_reaches_its_container(base_image, lan, cleanup, tmp_path):
    device, port = os.openpty()
    for descriptor in (device, port):
        cleanup.callback(os.close, descriptor)
    os.fchown(port, 0, 20)
    os.fchmod(port, 0o660)
    path = Path("/dev/shm", unique("pci-0000:00:14.0-usb-0:2:1.0"))
    path.symlink_to(os.ttyname(port))
    cleanup.callback(path.unlink)
    site = Site(tmp_path, unique("t"))
    sensor = {"type": "serial", "port": str(path), "write": {"u": {"command": "U {value}"}}, "read": {"query": "P?"}}
    site.settings["agents"]["south"]["sensor"] = sensor
    site.deploy()

    lan.add("hall.example")
    machine = Project(
        site.machine("hall.example"), unique("gradless"), tmp_path / "override.yml", BASE_IMAGE=base_image
    )
    cleanup.callback(machine.close)
    machine.override({"agent-south": {"network_mode": lan.network_of("hall.example")}})
    machine("up", "--detach", "--build")
    write = f"import serial; serial.Serial({str(path)!r}).write(b'hello')"
    docker("exec", machine.container("agent-south"), "python", "-c", write)
    assert select.select([device], [], [], 60)[0]
    assert os.read(device, 100) == b"hello"
