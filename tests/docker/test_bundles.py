"""The folders of `gradless deploy`, each started with Compose on a host of its own."""

import contextlib
import json
import os
import shutil
import time

import pytest

from gradless_coordinator.record.reader import read_events
from support.docker import Project, docker, inspect, logs, unique
from support.docker_site import HOSTS, Site
from support.processes import wait_until

pytestmark = [pytest.mark.docker, pytest.mark.timeout(1800)]

CONTROL, HALL, ROOF = HOSTS


class Plant:
    """The only change to a generated Compose file is which network counts as the host's."""

    def __init__(self, site, lan, base_image, cleanup, scratch):
        self.site, self.lan, self.scratch = site, lan, scratch
        self.machines = {}
        for host in HOSTS:
            lan.add(host)
            self.copy(host)
            name = unique("gradless-machine")
            self.machines[host] = Project(scratch / host, name, scratch / f"{host}.yml", BASE_IMAGE=base_image)
            cleanup.callback(self.machines[host].close)
        self.operator = unique("gradless-operator")
        cleanup.callback(docker, "rm", "--force", self.operator, check=False)

    def copy(self, host):
        """As a user who is neither root nor the containers' own."""
        shutil.copytree(self.site.machine(host), self.scratch / host, dirs_exist_ok=True)
        for path in (self.scratch / host).rglob("*"):
            os.chown(path, 1234, 1234)

    def up(self, host):
        machine = self.machines[host]
        machine.override({service: {"network_mode": self.lan.network_of(host)} for service in self.members(host)})
        machine("up", "--detach", "--build", "--remove-orphans")

    def members(self, host):
        return [service for service in self.machines[host].services if service != "setup"]

    def containers(self):
        return {service: self.machines[host].container(service) for host in HOSTS for service in self.members(host)}

    @property
    def coordinator(self):
        return self.machines[CONTROL].container("coordinator")

    def seat_operator(self):
        self.lan.add("desk.example")
        options = ["--network", self.lan.network_of("desk.example"), "--user", "0", "--init"]
        options += ["--volume", f"{self.site.out / 'operator'}:/operator:ro"]
        docker(
            "run", "--detach", "--name", self.operator, *options, inspect(self.coordinator)["Image"], "sleep", "3600"
        )

    def order(self, command, *flags, check=True):
        return docker("exec", self.operator, "gradless", command, "/operator/run.toml", *flags, check=check)

    def wait_for(self, condition, what):
        last = [None]

        def holds():
            answer = self.order("status", "--json", check=False)
            last[0] = json.loads(answer) if answer else None
            return last[0] if answer and condition(last[0]) else None

        return wait_until(holds, lambda: f"{what}; the status is {last[0]}", timeout=300)

    def advance(self, rounds):
        start = self.wait_for(lambda status: True, "any status")["rounds"]
        status = self.wait_for(lambda status: status["rounds"] >= start + rounds, f"{rounds} more rounds")
        assert status["state"] != "finished", "the run was over before all faults had been tried"

    def collect(self, name):
        wait_until(lambda: "Finished after" in logs(self.coordinator), lambda: logs(self.coordinator), timeout=600)
        docker("cp", f"{self.coordinator}:/state", self.scratch / name)
        return self.scratch / name


def test_three_hosts_end_in_the_simulators_bits_despite_loss_a_partition_and_a_new_address(
    base_image, lan, cleanup, processes, tmp_path
):
    site = Site(tmp_path, unique("t"), rounds=700, pace=0.15)
    processes.run("deploy", site.file, "--out", site.out)
    site.write_environment()
    plant = Plant(site, lan, base_image, cleanup, tmp_path)
    for host in reversed(HOSTS):
        plant.up(host)
    plant.seat_operator()
    plant.advance(5)
    for service, container in plant.containers().items():
        assert docker("exec", container, "id", "-u") == "10001"
        held = docker("exec", container, "find", "/etc/gradless", "/state", "/opt/install", "-name", "*.key_secret")
        assert held == f"/etc/gradless/keys/{service}.key_secret"

    with contextlib.ExitStack() as stack:
        losses = [stack.enter_context(lan.dropping(host, 10)) for host in HOSTS]
        plant.advance(40)
        with lan.dropping(HALL, 100) as cut:
            began = time.monotonic()
            stalled = plant.wait_for(lambda status: status["agents"]["south"]["state"] == "lost", "south to be named")
            time.sleep(max(0, began + 10 - time.monotonic()))  # the partition's length
            assert plant.wait_for(lambda status: True, "any status")["rounds"] <= stalled["rounds"] + 1
            assert cut() > 0
        plant.advance(20)
        lost = [dropped() for dropped in losses]
        print(f"packets lost at each host: {lost}")
        assert min(lost) > 20

    old_address = lan.address(ROOF)
    docker("rm", "--force", *(plant.machines[ROOF].container(service) for service in plant.members(ROOF)))
    lan.replace(ROOF)
    assert lan.address(ROOF) != old_address
    plant.up(ROOF)
    plant.advance(10)

    # A tidy reboot of the coordinator's machine, which comes back on a new address too.
    old_address = lan.address(CONTROL)
    plant.machines[CONTROL]("down")
    lan.replace(CONTROL)
    assert lan.address(CONTROL) != old_address
    plant.up(CONTROL)
    plant.advance(10)

    result = plant.collect("result")
    site.assert_simulation_equals(result, processes)
    assert any("south" in event.text for event in read_events(result) if event.kind == "lost")

    # When the run is over nothing is started again and again, and all is still healthy.
    for host in HOSTS:
        for service in plant.members(host):
            wait_until(lambda h=host, s=service: plant.machines[h].health(s) == "healthy", f"{service} to be healthy")
    assert {inspect(container)["RestartCount"] for container in plant.containers().values()} == {0}

    # A larger budget, deployed and started in the same way, continues the run.
    site.settings["rounds"] += 30
    site.deploy()
    for host in HOSTS:
        plant.copy(host)
        plant.up(host)
    site.assert_simulation_equals(plant.collect("continued"), processes)
