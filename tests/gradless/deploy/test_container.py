"""What runs in a container besides gradless, and the folders as they run with no container."""

import os
import signal
import socket
import sys
import time

import pytest
import zmq

from gradless.deploy import container
from support.docker_site import TOKEN
from support.processes import free_port, wait_until


def test_an_agent_is_healthy_only_while_it_touches_its_file(tmp_path):
    assert container.main("alive", str(tmp_path)) == 1
    (tmp_path / "alive").touch()
    assert container.main("alive", str(tmp_path)) == 0
    os.utime(tmp_path / "alive", (0, time.time() - 60))
    assert container.main("alive", str(tmp_path)) == 1


def test_a_coordinator_is_healthy_only_while_it_greets():
    port = free_port()
    assert container.main("listens", "127.0.0.1", str(port)) == 1
    with socket.create_server(("127.0.0.1", port)):
        assert container.main("listens", "127.0.0.1", str(port)) == 1
    with zmq.Context() as context, context.socket(zmq.ROUTER) as router:
        assert container.main("listens", "127.0.0.1", str(router.bind_to_random_port("tcp://127.0.0.1"))) == 0


def keep(processes, *arguments, **options):
    return processes.spawn([sys.executable, "-m", container.__name__, "keep", *arguments], **options)


def test_a_failure_is_passed_on_so_that_the_container_is_restarted(processes, tmp_path):
    assert "absent.toml" in keep(processes, "agent", tmp_path / "absent.toml", "--name=a", "--state", tmp_path).finish(
        2
    )


@pytest.mark.slow
def test_folders_run_over_ipv6_and_rest_until_a_signal(site, processes, tmp_path):
    if not socket.has_dualstack_ipv6():
        pytest.skip("this machine has no IPv6")
    site.settings["network"]["coordinator"] = f"[::1]:{free_port()}"
    for agent in site.settings["agents"].values():
        agent["address"] = f"[::1]:{free_port()}"
    site.deploy()
    machine, environment = site.machine("localhost"), os.environ | {"EAST_TOKEN": TOKEN}
    agents = {
        name: keep(
            processes,
            "agent",
            machine / f"agent-{name}/run.toml",
            "--name",
            name,
            "--state",
            tmp_path / name,
            env=environment,
        )
        for name in site.settings["agents"]
    }
    processes.run("coordinator", machine / "coordinator/run.toml", "--out", tmp_path / "result")
    site.assert_simulation_equals(tmp_path / "result", processes)
    for name, agent in agents.items():
        agent.wait_for_output("the run has finished")
        (tmp_path / name / "alive").unlink()
        wait_until((tmp_path / name / "alive").exists, "a sign of life at rest")
        assert agent.poll() is None
        agent.send_signal(signal.SIGTERM)
        agent.finish()


def test_handing_over_replaces_a_changed_folder_and_leaves_an_unchanged_one_alone(tmp_path):
    if os.getuid() != os.getgid():
        pytest.skip("needs a user whose group has the same number")
    source, volume = tmp_path / "from" / "agent-a", tmp_path / "to" / "agent-a"
    (source / "keys").mkdir(parents=True)
    (source / "keys" / "a.key_secret").write_text("secret")
    source.with_suffix(".env").write_text("A=$b")
    volume.mkdir(parents=True)
    (volume / "stale.py").touch()
    arguments = ["hand-over", str(source.parent), str(volume.parent), str(os.getuid())]
    assert container.main(*arguments) == 0
    assert {path.name for path in volume.rglob("*")} == {"keys", "a.key_secret", container.ENV_FILE}
    assert (volume / container.ENV_FILE).read_text() == "A=$b"
    with (volume / "keys" / "a.key_secret").open() as in_use:
        assert container.main(*arguments) == 0
        status = os.fstat(in_use.fileno())
    assert (status.st_nlink, status.st_mode & 0o777) == (1, 0o600)
