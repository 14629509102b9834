"""`gradless simulate` through faults, aborts and failing points, on separate plants and on a shared one."""

import signal

import numpy as np
import pytest
import tomli_w

import gradless
from gradless_coordinator.record.reader import read_header
from support.processes import wait_until
from support.runs import NAMES, Run, contents, history_bits
from support.site import Site

both_plants = pytest.mark.parametrize("shared", [False, True], ids=["separate", "shared"])


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["fault", "stop", "kill"])
def test_a_round_that_was_broken_off_goes_on_with_no_reading_taken_again(tmp_path, processes, ending):
    site = Site(tmp_path, processes, method={"name": "dppgd"}, measurements=12)
    site.start(out=tmp_path / "unbroken").finish()
    site.reset()
    site.rules(**{"nan_from" if ending == "fault" else "hang_from": 12, "slow_from": 11})
    process = site.start()
    if ending == "fault":
        assert "The same command goes on from here" in process.finish(1)
    else:
        wait_until((tmp_path / "hanging").exists)
        process.send_signal(signal.SIGKILL if ending == "kill" else signal.SIGTERM)
        process.wait()
    site.rules()
    site.start().finish()
    assert history_bits(site.out) == history_bits(tmp_path / "unbroken")
    assert len(site.log("read")) == 2 * 12 + 1


@pytest.mark.slow
def test_a_shared_plant_ramps_in_step_and_has_the_daemons_bits(tmp_path, processes):
    site = Site(tmp_path, processes, shared=True, heat={"unit": "K"}, variable={"max_step": 0.5, "resolution": 0.01})
    site.start().finish()
    history = gradless.read_history(site.out)
    held = [[float(u), float(v)] for _, u, v in site.log("read")]
    np.testing.assert_array_equal(history.points[np.argsort(history.probe, kind="stable")], held)
    south = history.measured_by == 1
    np.testing.assert_allclose(history.outputs["heat"][south], 50 + 10 * history.points[south, 0])
    for name, answer in site.result()["x"].items():
        written = [-1.0] + [float(value) for variable, value in site.log("set") if variable == name]
        assert np.abs(np.diff(written)).max() <= 0.5 + 1e-9
        assert written[-1] == pytest.approx(answer, abs=0.005)
    site.reset()
    site.start(command="run", out=tmp_path / "daemons").finish()
    assert history_bits(tmp_path / "daemons") == history_bits(site.out)
    assert site.result(tmp_path / "daemons") == site.result()


@pytest.mark.slow
@both_plants
def test_a_failing_region_is_recorded_and_a_dead_sensor_is_a_fault(tmp_path, processes, shared):
    site = Site(tmp_path, processes, shared=shared)
    site.rules(nan_above=1.0, nan_from=50)
    assert "south: " in site.start().finish(1)
    site.rules(nan_above=1.0)
    site.start().finish()
    history = gradless.read_history(site.out)
    failed = history.statuses == "failed"
    assert failed.any()
    np.testing.assert_array_equal(failed, (history.measured_by == 1) & (history.points[:, 0] > 1))
    assert 0 < site.result()["x"]["u"] <= 1


@pytest.mark.slow
@both_plants
def test_an_abort_is_recorded_and_the_same_command_goes_around_it(tmp_path, processes, shared):
    site = Site(tmp_path, processes, shared=shared, heat={"abort": {"above": 90.0}}, variable={"park": -3.0})
    site.rules(hot_from=30)
    assert "abort threshold" in site.start().finish(1)
    history = gradless.read_history(site.out)
    (aborted,) = history.points[history.statuses == "aborted"].tolist()
    assert len(history.values) == len([read for read in site.log("read") if read[1] != "-3.0"]) - shared
    assert (site.log("set")[-1][1] if shared else site.log("read")[-1][1]) == "-3.0"
    site.rules()
    site.start().finish()
    later = gradless.read_history(site.out).points[len(history.values) :].tolist()
    assert later
    assert aborted not in later
    assert [epoch.reason for epoch in read_header(site.out).epochs] == ["", "south passed an abort threshold"]


@pytest.mark.slow
def test_limits_that_cannot_be_met_park_the_equipment_and_from_keeps_the_readings(tmp_path, processes):
    site = Site(tmp_path, processes, shared=True, heat={"upper": 10.0}, variable={"park": 0.25})
    assert "no point was found that meets the limits" in site.start().finish(1)
    assert (site.result()["limits_met"], site.log("set")[-2:]) == (False, [["u", "0.25"], ["v", "0.25"]])
    site.heat = {"upper": 60.0}
    before = contents(site.out)
    assert "agents.south.sensor.outputs.heat.upper was 10, is 60" in site.start().finish(2)
    assert "reused 80 readings" in site.start("--from", site.out, out=tmp_path / "new").finish()
    result = site.result(tmp_path / "new")
    assert result["x"] == pytest.approx({"u": 1, "v": 1}, abs=0.1)
    assert result["agents"]["south"]["outputs"]["heat"] <= 60
    assert result["agents"]["south"]["measurements"] == 40
    assert contents(site.out) == before


QUICK_PLANT = """
import math, time
from collections import Counter

calls = Counter()

def cost(x, site, trouble):
    calls[site] += 1
    if site == 2 and calls[site] == 6:
        if trouble == "hang":
            time.sleep(600)
        if trouble == "raise":
            raise OSError("loose cable")
        if trouble == "nan":
            return math.nan
    return (x[0] - site) ** 2
"""


@pytest.mark.slow
@pytest.mark.parametrize("trouble", ["hang", "raise", "nan"])
def test_a_fault_among_quick_sensors_is_retried_or_blamed_on_its_own_agent(tmp_path, processes, trouble):
    (tmp_path / "plant.py").write_text(QUICK_PLANT)

    def start(out, trouble, retries):
        sensor = {"type": "python", "function": "plant.py:cost", "timeout": 1.0, "retries": retries}
        agents = {f"a{site}": {"sensor": sensor | {"args": {"site": site, "trouble": trouble}}} for site in range(4)}
        variables = {"u": {"lower": -5, "upper": 5}}
        settings = {"rounds": 6, "method": {"name": "dppgd"}, "variables": variables, "agents": agents}
        (tmp_path / f"{out}.toml").write_text(tomli_w.dumps(settings))
        return processes.start("simulate", tmp_path / f"{out}.toml", "--out", tmp_path / out)

    start("unbroken", "none", 0).finish()
    start("retried", trouble, 1).finish()
    assert history_bits(tmp_path / "retried") == history_bits(tmp_path / "unbroken")
    assert "error: a2: " in start("failed", trouble, 0).finish(1)


@pytest.mark.slow
def test_builtin_functions_read_all_at_once_have_the_daemons_bits(tmp_path, processes):
    sensors = [{"type": "builtin", "function": "quadratic", "args": {"center": [site, -1]}} for site in range(3)]
    run = Run(tmp_path, processes, agents={name: {"sensor": each} for name, each in zip(NAMES, sensors, strict=True)})
    run.start().finish()
    run.assert_equals_simulation()
