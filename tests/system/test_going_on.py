"""Real processes go on from a run's readings: with --from, with --rejoin, after an abort, and after a stop."""

import shutil

import numpy as np
import pytest

import gradless
from gradless.runtime.control import ask
from gradless_coordinator.record.reader import read_events, read_header
from support.processes import read_json, wait_until
from support.runs import NAMES, Run, contents, history_bits
from support.site import Site

pytestmark = pytest.mark.slow
both_plants = pytest.mark.parametrize("shared", [False, True], ids=["separate", "shared"])


def auto_run(folder, processes, measurements, **options):
    run = Run(folder, processes, "auto", measurements=measurements, **options)
    del run.settings["rounds"]
    run.save()
    return run


def test_from_takes_over_readings_after_bounds_constraints_graph_and_agents_have_changed(tmp_path, processes):
    run = auto_run(tmp_path, processes, 40, addresses=True)
    old, agents = tmp_path / "old", run.settings["agents"]
    processes.run("simulate", run.file, "--out", old)
    before = contents(old)

    run.settings["variables"]["u"]["upper"] = 0.5
    run.save()
    refusal = processes.run("simulate", run.file, "--out", old, status=2)
    assert "variables.u.upper was 3, is 0.5" in refusal
    assert "--from" in refusal

    agents["west"] = agents.pop("east")
    agents["south"]["sensor"]["args"]["site"] = 2
    run.settings["network"]["edges"] = [["north", "west"], ["west", "south"], ["south", "north"]]
    run.settings["constraints"] = [{"type": "linear", "coefficients": {"u": 1, "v": 1}, "upper": 1.25}]
    run.settings["measurements"] = 60
    run.save()
    run.shut_gate()
    coordinator, started = run.coordinator("--from", old), [run.agent(name) for name in agents]
    run.wait_at_gate()
    coordinator.wait_for_output("reused 40 readings")
    assert "None of south (its cost is defined differently); west (it is new)" in coordinator.output
    coordinator.crash()
    run.open_gate()
    for process in (run.coordinator(), *started):
        process.finish()

    result = run.result()
    assert result["reused"] == {"north": 40, "south": 0, "west": 0}
    assert [agent["measurements"] for agent in result["agents"].values()] == [60] * 3
    assert result["x"] == pytest.approx({"u": 0.5, "v": 0.75}, abs=0.05)
    points = gradless.read_history(run.out).points
    assert points[:, 0].max() <= 0.5
    assert points.sum(axis=1).max() <= 1.25 + 1e-9
    processes.run("simulate", run.file, "--out", tmp_path / "simulated", "--from", old)
    assert history_bits(tmp_path / "simulated") == history_bits(run.out)
    assert contents(old) == before


def test_from_changes_the_method_and_the_same_command_resumes(tmp_path, processes):
    run, old = auto_run(tmp_path, processes, 40), tmp_path / "old"
    processes.run("simulate", run.file, "--out", old)
    method = {"name": "dppgd", "beta1": 0.01, "beta2": 0.01}  # so that the probes show where the iterate is
    run.save(method=method)
    run.shut_gate()
    supervisor = processes.start("run", run.file, "--out", run.out, "--from", old)
    run.wait_at_gate()
    run.open_gate()
    assert "dppgd takes over the agents' last iterates" in supervisor.finish()
    history, earlier = gradless.read_history(run.out), gradless.read_history(old)
    first = history.points[(history.measured_in == 0) & (history.measured_by == 0)]
    assert np.abs(first - earlier.iterates[-1, 0]).max(axis=1).min() < 0.2
    shutil.rmtree(old)
    run.save(method=method, measurements=50)
    processes.run("run", run.file, "--out", run.out, "--from", old)
    assert run.result()["agents"]["north"]["measurements"] == 50


def test_the_leader_of_a_local_run_rejoins_and_the_refusal_says_how_once(tmp_path, processes):
    run = auto_run(tmp_path, processes, 70)
    run.shut_gate()
    supervisor = run.start()
    run.wait_at_gate()
    supervisor.terminate()
    run.open_gate()
    supervisor.finish()
    before = history_bits(run.out)
    shutil.rmtree(run.state("north"))

    refusal = run.start().finish(2)
    assert refusal.count("add --rejoin north to this command") == 1
    assert "--state" not in refusal
    status = processes.run("status", run.file)
    assert "--rejoin north" in " ".join(status.split())
    assert "same command goes on" not in status

    processes.run("run", run.file, "--out", run.out, "--rejoin", "north")
    assert history_bits(run.out)[: len(before)] == before
    assert read_header(run.out).epochs[-1].reason == "north has rejoined without its journal"
    assert run.result()["x"] == pytest.approx({"u": 1, "v": 1}, abs=0.1)
    assert max(agent["measurements"] for agent in run.result()["agents"].values()) == 70


def test_a_daemon_rejoins_a_live_run(tmp_path, processes):
    run = Run(tmp_path, processes, addresses=True)
    run.shut_gate()
    started = run.start_separately()
    run.wait_at_gate()
    started["south"].crash()
    started["south"] = processes.start("agent", run.file, "--name", "south", "--state", tmp_path / "new", "--rejoin")
    run.wait_for_event("returned", "south")
    run.open_gate()
    for process in started.values():
        process.finish()
    assert (run.result()["status"], run.result()["rounds"]) == ("finished", 60)
    processes.run("simulate", run.file, "--out", tmp_path / "unbroken")
    assert run.result()["x"] == pytest.approx(read_json(tmp_path / "unbroken" / "result.json")["x"], abs=0.05)


def test_a_rejoined_agent_that_cannot_locate_its_equipment_waits_for_the_operator(tmp_path, processes):
    site = Site(tmp_path, processes, shared=True, variable={"max_step": 0.5, "park": -1.0}, measurements=30)
    site.rules(hang_from=20)
    supervisor = site.start(command="run")
    wait_until((tmp_path / "hanging").exists)
    supervisor.crash_with_children()
    shutil.rmtree(site.out / "agents/north")
    site.rules()
    writes = [write for write in site.log("set") if write[0] == "u"]
    supervisor = site.start("--rejoin", "north", command="run")
    supervisor.wait_for_output("Put the equipment at u = -1 by hand")
    wait_until(lambda: (tmp_path / "v").read_text() == "-1.0", "south to park")
    assert [write for write in site.log("set") if write[0] == "u"] == writes
    (tmp_path / "u").write_text("-1.0")
    ask(site.out, "resume")
    supervisor.finish()
    later = [-1.0, *[float(value) for name, value in site.log("set") if name == "u"][len(writes) :]]
    assert np.abs(np.diff(later)).max() <= 0.5 + 1e-9


def aborts_in(folder):
    history = gradless.read_history(folder)
    return history.points[history.statuses == "aborted"]


@both_plants
def test_after_an_abort_resume_tries_neither_the_point_nor_the_way_to_it(tmp_path, processes, shared):
    """Nothing warns of the hot strip, which lies between the start and the optimum."""
    variable = {"max_step": 0.4, "park": -1.0}
    site = Site(tmp_path, processes, shared=shared, heat={"abort": {"above": 90.0}}, variable=variable, measurements=80)
    site.rules(hot_where="lambda u, v: 0.3 < u < 0.9")
    supervisor, resumes = site.start(command="run"), 0

    def is_paused():
        return sum(event.kind == "abort" for event in read_events(site.out)) > resumes

    while wait_until(lambda: supervisor.poll() is not None or is_paused()) and is_paused():
        wait_until(lambda: len(aborts_in(site.out)) > resumes, "the abort to be on record")  # noqa: B023
        ask(site.out, "resume")
        resumes += 1
    supervisor.finish()
    aborts = aborts_in(site.out)
    assert 1 <= len(aborts) == resumes <= 4
    assert ((aborts[:, 0] > 0.3) & (aborts[:, 0] < 0.9)).all()
    distances = np.linalg.norm(aborts[:, None] - aborts[None], axis=2)
    assert (distances + np.eye(resumes) > 0.02).all()
    assert not 0.3 < site.result()["x"]["u"] < 0.9


def test_from_knows_of_an_abort_that_was_never_resumed(tmp_path, processes):
    site = Site(tmp_path, processes, shared=True, heat={"abort": {"above": 90.0}})
    site.rules(hot_from=21)
    supervisor = site.start(command="run")
    supervisor.wait_for_output("passed its abort threshold")
    wait_until(lambda: len(aborts_in(site.out)), "the abort to be on record")
    ask(site.out, "stop")
    supervisor.finish()
    site.rules()
    site.start("--from", site.out, out=tmp_path / "new").finish()
    assert site.result(tmp_path / "new")["reused"]["south"] == 11
    assert aborts_in(site.out)[0].tolist() not in gradless.read_history(tmp_path / "new").points.tolist()


@both_plants
def test_a_failing_region_is_told_from_a_sensor_that_is_down_as_in_a_simulation(tmp_path, processes, shared):
    site = Site(tmp_path, processes, shared=shared)
    site.rules(nan_above=1.0)
    site.start(out=tmp_path / "simulated").finish()
    site.reset()
    site.rules(nan_above=1.0, nan_from=50)
    supervisor = site.start(command="run")
    supervisor.wait_for_output("the sensor of south has a fault")
    ask(site.out, "pause")
    supervisor.wait_for_output("paused")
    site.rules(nan_above=1.0)
    ask(site.out, "resume")
    supervisor.finish()
    assert "failed" in gradless.read_history(site.out).statuses
    assert history_bits(site.out) == history_bits(tmp_path / "simulated")


@both_plants
def test_limits_that_are_not_met_are_no_success_and_leave_the_equipment_parked(tmp_path, processes, shared):
    site = Site(tmp_path, processes, shared=shared, heat={"upper": 10.0}, variable={"park": 0.25}, measurements=20)
    for _ in range(2):
        assert "no point was found that meets the limits" in site.start(command="run").finish(1)
        assert (site.result()["status"], site.result()["limits_met"]) == ("failed", False)
        left = site.log("set" if shared else "read")[-2:]
        assert [write[-1] for write in left] == ["0.25"] * 2


def test_a_deployment_that_was_stopped_stays_at_rest_after_a_reboot_until_resume(tmp_path, processes):
    run = Run(tmp_path, processes, addresses=True)

    def boot():
        return run.coordinator("--stay", "--keep-agents"), [run.agent(name) for name in NAMES]

    run.shut_gate()
    coordinator, agents = boot()
    run.wait_at_gate()
    ask(run.file, "stop")
    run.open_gate()
    for agent in agents:
        agent.finish()
    advice = processes.run("resume", run.file)
    assert "start the coordinator and every agent again with the same commands, and then `gradless resume`" in advice
    coordinator.crash()
    rounds = len(history_bits(run.out))
    for path in tmp_path.glob("pid-*"):
        path.unlink()

    coordinator, agents = boot()
    for agent in agents:
        agent.wait_for_output("It stays at rest until `gradless resume`")
    assert (run.status().state, run.status().rounds) == ("paused", rounds)
    assert not list(tmp_path.glob("pid-*")), "a sensor was called"
    ask(run.file, "resume")
    for agent in agents:
        assert agent.finish().count("It stays at rest") == 1
    wait_until(lambda: read_json(run.out / "result.json")["status"] == "finished")
    assert coordinator.output.count("It stays at rest") == 1
    run.assert_equals_simulation()
