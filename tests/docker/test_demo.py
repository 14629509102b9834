"""`docker compose up` at the root."""

import json
import re
import urllib.request

import pytest

from support.docker import NO_NAME_SERVER, Project, docker, inspect, logs, unique
from support.processes import free_port, wait_until
from support.shared import ROOT

pytestmark = [pytest.mark.docker, pytest.mark.timeout(1500)]

AGENTS = [f"agent-{number}" for number in range(10)]


def secrets_in(container):
    return docker("exec", container, "find", "/state", "/public", "/usr/src", "-name", "*.key_secret").split()


def fetch(url, token):
    request = urllib.request.Request(url, headers={"Authorization": f"Bearer {token}"})
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=30) as reply:
        return json.load(reply)


def test_compose_up_runs_ten_agents_to_the_optimum_and_keeps_the_dashboard(base_image, cleanup, processes, tmp_path):
    name, port = unique("gradless-demo"), free_port()
    settings = {"BASE_IMAGE": base_image, "GRADLESS_IMAGE": name, "GRADLESS_PORT": str(port)}
    demo = Project(ROOT, name, tmp_path / "override.yml", **settings)
    demo.override({service: {"dns": NO_NAME_SERVER} for service in demo.services})
    cleanup.callback(demo.close)
    assert sorted(demo.services) == [*AGENTS, "coordinator", "sensor"]

    up = processes.spawn([*demo.command, "up", "--no-color"], cwd=ROOT, env=demo.environment)
    wait_until(lambda: up.poll() is not None or "dashboard: " in up.output, lambda: up.output, timeout=900)
    assert up.poll() is None, up.output
    containers = {service: demo.container(service) for service in demo.services}
    for service in demo.services:
        wait_until(lambda service=service: demo.health(service) == "healthy", f"{service} to be healthy")
        assert docker("exec", containers[service], "id", "-u") == "10001"
    for agent in AGENTS:
        assert secrets_in(containers[agent]) == [f"/state/keys/{agent}.key_secret"]
    assert not any("agent" in path for path in secrets_in(containers["coordinator"]))
    published = {
        (service, binding["HostIp"], binding["HostPort"])
        for service, container in containers.items()
        for bindings in (inspect(container)["HostConfig"]["PortBindings"] or {}).values()
        for binding in bindings
    }
    assert published == {("coordinator", "127.0.0.1", str(port))}

    wait_until(lambda: "the dashboard stays up" in up.output, lambda: up.output, timeout=600)
    printed = [float(re.search(rf"\|\s+{variable}\s+(\S+)", up.output)[1]) for variable in ("x1", "x2")]
    print(f"the answer: {printed}")
    assert printed == pytest.approx([1, 1], abs=0.1)
    assert "Traceback" not in up.output
    for agent in AGENTS:
        wait_until(lambda agent=agent: not inspect(containers[agent])["State"]["Running"], f"{agent} to exit")
        assert (inspect(containers[agent])["State"]["ExitCode"], inspect(containers[agent])["RestartCount"]) == (0, 0)
    token = re.search(rf"stays up: http://127\.0\.0\.1:{port}/#token=(\S+)", up.output)[1]
    status = fetch(f"http://127.0.0.1:{port}/status", token)
    assert status["state"] == "finished"
    assert list(status["x"].values()) == pytest.approx(printed, abs=1e-5)

    # The volumes hold the run: new containers give the same answer at once.
    demo("down")
    demo("up", "--detach")
    coordinator = demo.container("coordinator")
    wait_until(lambda: "the dashboard stays up" in logs(coordinator), lambda: logs(coordinator), timeout=600)
    assert fetch(f"http://127.0.0.1:{port}/status", token)["x"] == status["x"]
