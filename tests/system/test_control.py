"""Steering a live run."""

import json
import os
import signal

import pytest

from support.runs import NAMES, Run


@pytest.mark.slow
def test_status_pause_resume_and_stop(tmp_path, processes):
    run = Run(tmp_path, processes, addresses=True, keys=True)
    run.shut_gate()
    supervisor = run.start()
    run.wait_at_gate()
    run.wait_for_status(lambda status: status.holding_up == ["north"] and status.rounds == 10)
    assert "Running, round 10 of 60" in processes.run("status", run.file)

    assert "paused" in processes.run("pause", run.file)
    run.wait_for_status(lambda status: status.agents["north"].state == "parked")
    run.open_gate()
    assert run.wait_for_status(lambda status: status.state == "paused").rounds == 10
    run.shut_gate()
    assert "goes on" in processes.run("resume", run.out)
    run.wait_at_gate()

    processes.run("stop", run.out)
    assert "Stopped after 10 rounds" in supervisor.finish()
    assert json.loads(processes.run("status", run.out, "--json"))["state"] == "stopped"
    assert "has ended" in processes.run("pause", run.out, status=1)
    run.open_gate()
    run.start().finish()
    run.assert_equals_simulation()


@pytest.mark.slow
@pytest.mark.parametrize("how", ["Ctrl-C", "SIGTERM"])
def test_a_signal_leaves_a_result_and_a_run_that_resumes(tmp_path, processes, how):
    run = Run(tmp_path, processes)
    run.shut_gate()
    supervisor = run.start()
    run.wait_at_gate()
    os.killpg(supervisor.pid, signal.SIGINT) if how == "Ctrl-C" else supervisor.terminate()
    supervisor.finish()
    assert (run.result()["status"], run.result()["rounds"]) == ("stopped", 10)
    with pytest.raises(ProcessLookupError):
        os.killpg(supervisor.pid, 0)
    run.open_gate()
    run.start().finish()
    run.assert_equals_simulation()


@pytest.mark.slow
def test_a_frozen_agent_is_named_and_a_slow_one_is_not_and_a_reboot_keeps_the_agents(tmp_path, processes):
    run = Run(tmp_path, processes, addresses=True)
    run.shut_gate()
    coordinator, agents = run.coordinator("--keep-agents"), {name: run.agent(name) for name in NAMES}
    run.wait_at_gate()
    agents["east"].send_signal(signal.SIGSTOP)
    status = run.wait_for_status(lambda status: status.holding_up == ["east"])
    assert (status.state, status.message) == ("waiting", "waiting for east")
    agents["east"].send_signal(signal.SIGCONT)
    run.wait_for_status(lambda status: status.state == "running")

    coordinator.terminate()
    coordinator.finish()
    run.open_gate()
    for process in (run.coordinator(), *agents.values()):
        process.finish()
    run.assert_equals_simulation()


def test_a_deadline_ends_the_run_and_names_who_is_missing(tmp_path, processes):
    run = Run(tmp_path, processes, addresses=True, deadline=0.1)
    assert "waiting for north, south, east" in run.coordinator().finish()
    assert (run.result()["status"], run.result()["x"]) == ("deadline", {"u": 0.0, "v": 0.0})
