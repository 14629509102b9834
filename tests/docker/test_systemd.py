"""install.sh on a fresh machine. No systemd runs there, so the test starts what the installed units name."""

import configparser
import shlex

import pytest

from support.docker import docker
from support.docker_site import HOSTS, Site

pytestmark = [pytest.mark.docker, pytest.mark.timeout(900)]


def start_unit(machine, unit, processes):
    settings = configparser.ConfigParser(interpolation=None)
    settings.read_string(docker("exec", machine, "cat", f"/etc/systemd/system/{unit}"))
    service = settings["Service"]
    user, groups = service["User"], service.get("SupplementaryGroups", service["User"])
    docker("exec", machine, "install", "-d", "-o", user, f"/var/lib/{service['StateDirectory']}")
    variables = shlex.split(service["Environment"])
    become = ["setpriv", "--reuid", user, "--regid", user, "--groups", groups, "env", *variables]
    python = docker("exec", machine, *become, "python3", "-c", "import gradless; print(gradless.__file__)")
    assert python.startswith("/opt/gradless-plant/venv/"), "a sensor's python3 has the installed packages"
    return processes.spawn(["docker", "exec", machine, *become, *shlex.split(service["ExecStart"])])


def test_the_installed_units_verify_and_run_to_the_simulators_bits(base_image, lan, cleanup, processes, tmp_path):
    site = Site(tmp_path)
    site.deploy()
    site.write_environment()
    machines, started = {}, {}
    for host in HOSTS:
        lan.add(host)
        machine = machines[host] = lan.hosts[host]
        docker("cp", site.machine(host), f"{machine}:/tmp/bundle")
        install = ["exec", "--env", "SYSTEMD_OFFLINE=1", machine, "sh", "/tmp/bundle/install.sh"]
        assert "Started" in docker(*install)
        if host == HOSTS[0]:
            assert "Started" in docker(*install), "it can be run again"
        units = docker("exec", machine, "ls", "/etc/systemd/system/multi-user.target.wants").split()
        assert units == sorted(path.name for path in (site.machine(host) / "systemd").iterdir())
        processes.spawn(["docker", "exec", machine, "systemd-analyze", "verify", *units]).finish()
        assert processes.started[-1].output == ""
        started |= {unit.split(".")[1]: start_unit(machine, unit, processes) for unit in units}

    started.pop("coordinator").wait_for_output("Finished after")
    assert len(started) == 4
    for agent in started.values():
        agent.finish()
    docker("cp", f"{machines[HOSTS[0]]}:/var/lib/gradless-plant/coordinator", tmp_path / "result")
    site.assert_simulation_equals(tmp_path / "result", processes)
