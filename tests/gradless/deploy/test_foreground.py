"""The plain commands of each machine's README, and the file of secrets that they name."""

import re
import shlex

import pytest

from gradless.loading.env_file import read_env_file
from gradless_schemas.errors import InputError
from support.processes import free_port

HOSTS = ["127.0.0.2", "127.0.0.3", "127.0.0.4"]


@pytest.mark.slow
def test_three_machines_are_rehearsed_on_one_with_one_port(site, processes):
    port, other = free_port(), free_port()
    site.settings["network"]["coordinator"] = f"{HOSTS[0]}:{other}"
    addresses = [*(f"{host}:{port}" for host in HOSTS), f"{HOSTS[2]}:{other}"]
    for agent, address in zip(site.settings["agents"].values(), addresses, strict=True):
        agent["address"] = address
    assert "open TCP port" not in site.deploy()
    assert sorted(path.name for path in (site.out / "machines").iterdir()) == HOSTS
    site.write_environment(HOSTS[2])
    coordinator, *agents = (
        processes.start(*shlex.split(line), cwd=site.machine(host))
        for host in HOSTS
        for line in re.findall(r"(?m)^gradless (.*)", (site.machine(host) / "README.md").read_text())
    )
    assert len(agents) == 4
    for agent in agents:
        agent.finish()
    coordinator.wait_for_output("Finished after")
    site.assert_simulation_equals(site.machine(HOSTS[0]) / "state/coordinator", processes)


@pytest.mark.parametrize(
    ("line", "value"),
    [
        (r"A=a$b${HOME}\\c\n #d=e", r"a$b${HOME}\\c\n #d=e"),
        ('A="in quotes $x"', "in quotes $x"),
        ("export A = ' it's '\r", " it's "),
        ("A=\"unpaired'", "\"unpaired'"),
        ("A=", ""),
    ],
)
def test_a_secret_is_read_as_written(tmp_path, line, value):
    (tmp_path / "a.env").write_text(f"# B=1\n\n{line}\n")
    assert read_env_file(tmp_path / "a.env") == {"A": value}


def test_a_bad_line_is_named_and_not_shown(tmp_path):
    (tmp_path / "a.env").write_text("A=1\nhunter2\n")
    with pytest.raises(InputError, match="line 2: write NAME=value") as refusal:
        read_env_file(tmp_path / "a.env")
    assert "hunter2" not in str(refusal.value)
