"""Whole runs on real processes."""

import json
import os
import pty
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from support.runs import EDGES, NAMES, Run, contents, messages


@pytest.mark.parametrize(("method", "window", "keys"), [("auto", 1, True), ("rgf-push", 16, False)])
def test_daemons_equal_the_simulator_bit_for_bit(tmp_path, processes, method, window, keys):
    run = Run(tmp_path, processes, method, keys=keys, network={"edges": EDGES, "window": window})
    output = run.start().finish()
    assert re.search(rf"^u +{run.result()['x']['u']:.6g}", output, re.MULTILINE)
    run.assert_equals_simulation()


@pytest.mark.slow
def test_d_dps_runs_on_the_same_daemons(tmp_path, processes):
    agents = {name: {"sensor": {"type": "builtin", "function": "nesterov"}} for name in NAMES}
    run = Run(tmp_path, processes, "d-dps", agents=agents)
    run.start().finish()
    run.assert_equals_simulation()


def remote_ports(pid):
    """The ports that a process's established TCP connections lead to."""
    inodes = set()
    for descriptor in Path(f"/proc/{pid}/fd").iterdir():
        with suppress(FileNotFoundError):
            inodes.add(str(descriptor.readlink()))
    rows = [line.split() for line in Path("/proc/net/tcp").read_text().splitlines()[1:]]
    return {int(row[2].split(":")[1], 16) for row in rows if row[3] == "01" and f"socket:[{row[9]}]" in inodes}


@pytest.mark.slow
def test_processes_start_in_any_order_and_no_data_crosses_a_non_edge(tmp_path, processes):
    run = Run(tmp_path, processes, addresses=True)
    run.shut_gate()
    started = {"east": run.agent("east"), "north": run.agent("north")}
    started["east"].wait_for_output(f"waiting for the coordinator at {run.settings['network']['coordinator']}")
    coordinator = run.coordinator()
    coordinator.wait_for_output("waiting for south")
    started["south"] = run.agent("south")
    run.wait_at_gate()
    # North's message of this round went out before its readings, so south has ended the round.
    started["south"].wait_for_output("round 11: waiting for the coordinator to release it")
    coordinator.wait_for_output("round 10: waiting for north")

    owners = {int(agent["address"].split(":")[1]): name for name, agent in run.settings["agents"].items()}
    if sys.platform == "linux":
        links = [[owners[port], name] for name in NAMES for port in remote_ports(started[name].pid) if port in owners]
        assert sorted(links) == sorted(EDGES)
        assert not remote_ports(coordinator.pid) & set(owners)
    run.open_gate()
    for process in (coordinator, *started.values()):
        process.finish()
    for name in NAMES:
        heard = {NAMES[sender] for sender, _, _ in messages(run.state(name))} - {name}
        assert heard == {sender for sender, receiver in EDGES if receiver == name}
    run.assert_equals_simulation()


@pytest.mark.slow
def test_an_agent_names_the_neighbour_that_it_waits_for(tmp_path, processes):
    run = Run(tmp_path, processes, "rgf-push", addresses=True)
    run.shut_gate()
    started = run.start_separately()
    north = run.settings["agents"]["north"]["address"]
    started["south"].wait_for_output(f"round 10: waiting for north at {north}")
    run.open_gate()
    for process in started.values():
        process.finish()
    run.assert_equals_simulation()


@pytest.mark.slow
def test_a_raised_budget_continues_and_any_other_change_is_refused(tmp_path, processes):
    run = Run(tmp_path, processes, rounds=20)
    run.start().finish()
    before = contents(run.out)
    other_sensor = run.settings["agents"] | {"east": run.settings["agents"]["north"]}
    for change, words in [
        ({"seed": 4}, "differs in seed"),
        ({"agents": other_sensor}, "the sensor of east"),
        ({"rounds": 10}, "already holds 20 rounds"),
    ]:
        run.save(**change)
        assert words in run.start().finish(2)
        assert contents(run.out) == before
    run.save(rounds=45)
    run.start().finish()
    assert run.result()["rounds"] == 45
    run.assert_equals_simulation()
    journals = contents(run.out / "agents")
    assert "Finished after 45 rounds" in run.start().finish()
    assert contents(run.out / "agents") == journals


@pytest.mark.slow
def test_a_simulation_resumes_from_its_own_readings(tmp_path, processes):
    run = Run(tmp_path, processes, rounds=20)
    processes.run("simulate", run.file, "--out", run.out)
    assert "made by `gradless simulate`" in run.start().finish(2)
    run.save(rounds=45)
    processes.run("simulate", run.file, "--out", run.out)
    run.assert_equals_simulation()


@pytest.mark.slow
def test_a_sensor_that_cannot_load_is_named_and_can_be_mended_in_the_same_folder(tmp_path, processes):
    run = Run(tmp_path, processes, rounds=3)
    run.save(agents=run.settings["agents"] | {"east": {"sensor": {"type": "python", "function": "plant.py:cots"}}})
    assert "cots" in run.start().finish(2)
    run.save()
    lines = [
        json.loads(line)
        for line in processes.run("run", run.file, "--out", run.out, "--log-format", "json").splitlines()
    ]
    assert lines[-1]["result"] == run.result()
    assert run.result()["status"] == "finished"


@pytest.mark.slow
def test_a_terminal_gets_a_progress_bar(tmp_path, processes):
    run = Run(tmp_path, processes, rounds=7)
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "gradless", "run", run.file, "--out", run.out]
    with subprocess.Popen(command, stdout=theirs, stderr=theirs, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(theirs)
        shown = b""
        with suppress(OSError):
            while chunk := os.read(ours, 4096):
                shown += chunk
    os.close(ours)
    assert process.returncode == 0
    assert "0/7" in shown.decode()
    assert "Finished after 7 rounds" in shown.decode()


@pytest.mark.slow
def test_divergence_fails_the_run_and_says_so(tmp_path, processes):
    method = {"name": "dppgd", "step": 1000.0}
    run = Run(tmp_path, processes, variables={"u": {}, "v": {}}, rounds=2000)
    run.save(method=method)
    assert "diverged" in run.start().finish(1)
    assert run.result()["status"] == "failed"
