"""A shared plant behind real Modbus servers, tuned by real processes."""

import math
import os
import signal

import numpy as np
import pytest

import gradless
from gradless.runtime.control import ask
from support.coupled_plant import (
    BEST,
    HEAT,
    SCALES,
    START,
    WATCHDOG,
    CoupledPlant,
    cost,
    coupled_devices,
    heat,
    shared_run,
    total,
)
from support.processes import wait_until
from support.runs import EDGES, NAMES, history_bits, messages

pytestmark = pytest.mark.slow


def sensors_of(devices):
    return {name: device.sensor for name, device in devices.items()}


def assert_readings_are_true(run, meters=(0, 1, 2)):
    history = gradless.read_history(run.out)
    np.testing.assert_allclose(history.points / SCALES, np.round(history.points / SCALES), atol=1e-6)
    for site in meters:
        own = history.measured_by == site
        assert history.values[own] == pytest.approx([cost(site, x) for x in history.points[own]], rel=1e-6)


def answer_of(run):
    return list(run.result()["x"].values())


def test_three_devices_of_unequal_latency_give_one_result_under_run_and_simulate(tmp_path, processes):
    plant = CoupledPlant()
    with coupled_devices(plant, (0, 0.01, 0.03)) as devices:
        run = shared_run(tmp_path, processes, sensors_of(devices), measurements=60)
        assert "shared plant" not in run.start().finish()
        assert_readings_are_true(run)
        assert [device.readings for device in devices.values()] == [60] * 3
        assert total(answer_of(run)) - total(BEST) < 0.002 * (total([START] * 3) - total(BEST))
        assert plant.x == pytest.approx(answer_of(run), abs=0.0101)
        run.assert_equals_simulation()


def test_run_warns_where_a_plant_may_be_shared(tmp_path, processes):
    with coupled_devices(CoupledPlant()) as devices:
        run = shared_run(tmp_path, processes, sensors_of(devices), measurements=20, deadline=0.1)
        del run.settings["plant"]
        run.save()
        assert "may act on one shared plant" in run.start().finish()


@pytest.mark.parametrize("max_step", [{}, {"max_step": 0.5}], ids=["at once", "in ramps"])
def test_a_reading_during_which_an_owner_was_disturbed_is_taken_again(tmp_path, processes, max_step):
    """North only writes, and east's meter is slow."""
    plant = CoupledPlant()
    with coupled_devices(plant) as devices:
        sensors, north, east = sensors_of(devices), devices["north"], devices["east"]
        del sensors["north"]["read"]
        run = shared_run(tmp_path, processes, sensors, max_step | {"park": -2.0}, measurements=40, addresses=True)
        run.settings["network"]["window"] = 4
        run.save()

        def kill():
            started["north"].crash()
            started["north"] = run.agent("north")
            run.wait_for_event("returned", "north")

        def pause():
            ask(run.out, "pause")
            wait_until(lambda: plant.x[0] == -2, "north to park")
            ask(run.out, "resume")

        def restart_the_device():
            north.stop()
            plant.x[0] = 0.0
            plant.path.append(None)
            north.start()

        def kill_the_coordinator():
            started["coordinator"].crash()
            wait_until(lambda: plant.x[0] == -2, "north to park")
            started["coordinator"] = run.coordinator()

        east.allowed = 0
        started = run.start_separately()
        for disturb in (restart_the_device, kill, pause, kill_the_coordinator):
            east.allowed += 5
            wait_until(lambda: east.waiting, "east to read")
            disturb()
        east.allowed = math.inf
        for process in started.values():
            process.finish()

        assert_readings_are_true(run, meters=(1, 2))
        assert east.readings >= 40 + 4
        for name in NAMES:
            heard = {NAMES[sender] for sender, _, _ in messages(run.state(name))} - {name}
            assert heard and heard <= {sender for sender, receiver in EDGES if receiver == name}
        if max_step:
            reset = plant.path.index(None)
            after = [[0.0, *plant.path[reset - 1][1:]], *plant.path[reset + 1 :]]
            assert max(np.abs(np.diff(path, axis=0)).max() for path in (plant.path[:reset], after)) <= 0.5 + 1e-9
        run.save(network=run.settings["network"] | {"window": 1})
        run.assert_equals_simulation()


def test_the_path_meets_the_constraints_to_probes_to_park_and_to_the_answer(tmp_path, processes):
    """East only reads. Within one step of a ramp, one owner's write may come before the other's."""
    plant, step = CoupledPlant(), 0.1
    plant.x[:2] = plant.path[0][:2] = -1.5, 1.5
    with coupled_devices(plant) as devices:
        sensors = sensors_of(devices)
        del sensors["east"]["write"]
        variables = {
            name: {"lower": -2.0, "upper": 2.0, "start": x, "park": x, "max_step": step}
            for name, x in (("u", -1.5), ("v", 1.5))
        }
        constraints = [{"type": "linear", "coefficients": {"u": 1, "v": 1}, "upper": 0.2}]
        run = shared_run(tmp_path, processes, sensors, variables=variables, constraints=constraints, measurements=40)
        supervisor = run.start()
        wait_until(lambda: plant.x[0] > 0, "u to rise")
        os.killpg(supervisor.pid, signal.SIGINT)
        supervisor.finish()
        assert plant.x[:2] == pytest.approx([-1.5, 1.5])
        run.start().finish()
    path = np.array(plant.path)[:, :2]
    assert path[-1] == pytest.approx(answer_of(run), abs=0.0101)
    assert path[-1].sum() == pytest.approx(0.2, abs=0.05)
    assert path.sum(axis=1).max() <= 0.2 + step + sum(SCALES[:2])
    assert np.abs(np.diff(path, axis=0)).max() <= step + 1e-9


def test_a_limit_holds_through_a_kill(tmp_path, processes):
    plant, limit = CoupledPlant(noise=0.02), 55.0
    with coupled_devices(plant) as devices:
        sensors = sensors_of(devices)
        sensors["south"]["outputs"] = {"heat": {"register": HEAT, "format": "float32", "upper": limit}}
        run = shared_run(tmp_path, processes, sensors, measurements=120)
        supervisor = run.start()
        wait_until(lambda: devices["south"].readings >= 40, "40 readings")
        supervisor.crash_with_children()
        before = history_bits(run.out)
        run.start().finish()
    assert history_bits(run.out)[: len(before)] == before
    assert 120 <= devices["south"].readings <= 121
    probes = gradless.read_history(run.out).points[::3]
    assert np.mean([heat(x) > limit + 2 * plant.noise for x in probes]) <= 0.01
    assert limit - 1 < heat(plant.x) <= limit + plant.noise
    assert run.result()["agents"]["south"]["outputs"]["heat"] == pytest.approx(heat(plant.x), abs=0.2)


def test_a_watchdog_is_fed_during_a_pause_and_not_by_a_frozen_or_dead_agent(tmp_path, processes):
    with coupled_devices(CoupledPlant()) as devices:
        feed = {"watchdog": {"register": WATCHDOG, "toggle": True, "every": 0.05}}
        sensors = {name: sensor | feed for name, sensor in sensors_of(devices).items()}
        run = shared_run(tmp_path, processes, sensors, measurements=4000, pace=0.2, addresses=True)
        north, south = devices["north"], devices["south"]

        def feeds_of_north():
            """While south's device gets twenty."""
            before, goal = north.feeds, south.feeds + 20
            wait_until(lambda: south.feeds >= goal, "south's feeds")
            return north.feeds - before

        started = run.start_separately()
        run.wait_for_rounds(1)
        ask(run.out, "pause")
        wait_until(feeds_of_north, "north's feeds")
        for end in (signal.SIGSTOP, signal.SIGKILL):
            started["north"].send_signal(end)
            assert feeds_of_north() <= 1  # which was on its way
            if end == signal.SIGSTOP:
                started["north"].send_signal(signal.SIGCONT)
                wait_until(lambda: feeds_of_north() > 1, "north's feeds")
