"""A shared plant in memory. It spoils any reading during which it was disturbed, and refuses any long step."""

from functools import partial
from itertools import pairwise

import numpy as np
import pytest

from gradless_agent.protocol import exchanges
from gradless_schemas.records import ABORTED, FAILED, GOOD
from support.model_plant import GRID, MAX_STEP, PARK, ModelPlant, cost, snapped
from support.random_search import RandomSearch
from support.world import COORDINATOR, SHARED, Setting, World, run_schedules

SEEDS = pytest.mark.parametrize(
    "seeds", [range(30, 34), pytest.param(range(0, 120, 3), marks=pytest.mark.slow)], ids=["few", "many"]
)
SUM_AT_MOST_2 = [{"type": "linear", "coefficients": {"u": 1, "v": 1}, "upper": 2}]


def shared(**top):
    return Setting("auto", **{"rounds": 3} | SHARED | top)


def parked_at(u, v, **top):
    variables = {name: SHARED["variables"][name] | {"park": park} for name, park in (("u", u), ("v", v))}
    return shared(variables=variables, **top)


def assert_readings_are_true(world):
    for agent in range(3):
        for reading in world.record.readings(agent):
            assert reading.status != GOOD or reading.value == cost(agent, reading.point)


@SEEDS
@pytest.mark.parametrize("power_cuts", [False, True])
def test_any_schedule_records_what_the_whole_plant_held(cheap_auto, monkeypatch, power_cuts, seeds):
    monkeypatch.setattr(exchanges, "CHECKPOINT_SECONDS", 1.0)
    setting, crashes, retaken = shared(), 0, 0
    for world in run_schedules(partial(World, setting, power_cuts=power_cuts, upsets=True), seeds, 2500):
        assert world.history == setting.expected
        assert world.record.status == "finished"
        assert world.plant.x.tolist() == snapped(world.answer()).tolist()
        crashes, retaken = crashes + world.crashes, retaken + (world.readings > 27)
    assert crashes > len(seeds) / 2
    assert retaken > len(seeds) / 10


@pytest.mark.slow
def test_auto_itself_ends_in_the_simulators_bits():
    setting = shared(rounds=4)
    for world in run_schedules(partial(World, setting, upsets=True), range(20, 70, 10), 4000):
        assert world.history == setting.expected


def test_ramps_keep_in_step_to_the_probes_to_park_and_to_the_answer(cheap_auto):
    world = World(shared(rounds=6))
    marks = []

    def whole_steps():
        """Where the plant is whenever a barrier has been passed."""
        phase = world.barrier.phases.phase if world.endpoint else None
        if phase and (not marks or marks[-1][0] != phase):
            marks.append((phase, world.plant.x.copy()))
        if world.record.rounds == 3 and world.endpoint and not world.record.progress.resumes:
            world.endpoint.command("pause", world.now)
            world.resumes = True
        return len(world.exited) == 4

    world.run_until(whole_steps)
    goals, ramp = set(), []
    for (phase, before), (_, after) in pairwise(marks):
        if phase.kind != "move":
            ramp = []
            continue
        ramp.append((phase.share, before, after))
        if phase.share == 1 and len(ramp) > 1:
            goals.add(phase.goal)
            origin = ramp[0][1]
            for share, _, reached in ramp:
                assert (np.abs(origin + share * (after - origin) - reached) <= GRID).all()
    assert goals == {"probe", "park", "answer"}


@SEEDS
def test_the_whole_plant_tells_a_failing_point_from_a_sensor_that_is_down(cheap_auto, seeds):
    def fails(agent, x):
        return agent == 2 and x[0] > 1

    for world in run_schedules(lambda *schedule: World(shared(), *schedule, plant=ModelPlant(fails)), seeds, 2500):
        assert_readings_are_true(world)
        statuses = [[(m.status, fails(agent, m.point)) for m in world.record.readings(agent)] for agent in range(3)]
        assert [set(own) for own in statuses] == [{(GOOD, False)}, {(GOOD, False)}, {(GOOD, False), (FAILED, True)}]


@pytest.mark.parametrize("rounds", [0, 1], ids=["at the start", "later"])
def test_a_sensor_that_fails_everywhere_is_a_fault_and_no_failed_point(cheap_auto, rounds):
    world = World(shared())
    world.run_until(lambda: world.record.rounds >= rounds)
    world.plant.fails = lambda agent, _: agent == 2
    world.idle(20)
    assert world.barrier.state() == ("waiting", "waiting for the sensor of c: the reading is nan")
    assert world.plant.x.tolist() == PARK.tolist()
    world.plant.fails = None
    assert world.run_to_end().history == world.setting.expected


@SEEDS
def test_an_abort_on_a_ramp_is_recorded_where_the_whole_plant_was(cheap_auto, seeds):
    def make_world(*schedule):
        world = World(shared(rounds=5), *schedule, plant=ModelPlant(alarms=lambda agent, x: agent == 2 and x[0] > 0.6))
        world.resumes = True
        return world

    for world in run_schedules(make_world, seeds, 2500):
        assert_readings_are_true(world)
        aborted = [m.point.tolist() for m in world.record.readings(2) if m.status == ABORTED]
        assert aborted
        assert all(point in np.array(world.plant.aborts).tolist() for point in aborted)
        assert max(u for u, _ in world.plant.path) <= 0.6 + MAX_STEP


def test_an_owner_parks_alone_only_as_far_as_cannot_break_a_constraint(cheap_auto, monkeypatch):
    monkeypatch.setattr("support.model_plant.PARK", np.array([-2.0, 3.0]))
    world = World(parked_at(-2, 3, rounds=9, constraints=SUM_AT_MOST_2))
    world.run_until(lambda: world.plant.x[0] > 0.5)
    world.kill(0)
    world.exited.add(0)
    world.idle(20)
    assert world.plant.x.sum() <= 2 + MAX_STEP
    world.exited.clear()
    world.endpoint.command("pause", world.now)
    assert world.idle(5).plant.x.tolist() == [-2, 3]

    world.endpoint.command("resume", world.now)
    world.run_until(lambda: world.plant.x[0] > 0.5)
    world.kill(COORDINATOR)
    world.exited.add(COORDINATOR)
    assert world.idle(20).plant.x[0] == -2, "to lower u is harmless"
    assert world.plant.x[1] < 3
    assert max(x.sum() for x in world.plant.path) <= 2 + MAX_STEP


def test_a_run_that_meets_no_limits_parks(cheap_auto, monkeypatch):
    monkeypatch.setattr(RandomSearch, "limits_met", False)
    world = World(shared()).run_to_end()
    assert (world.record.status, world.record.rounds, world.plant.x.tolist()) == ("failed", 3, PARK.tolist())


def test_a_variable_that_nobody_writes_fails_the_run_before_any_move(cheap_auto):
    world = World(shared(variables=SHARED["variables"] | {"v": {"lower": -3, "upper": 3}})).run_to_end()
    assert world.record.status == "failed"
    assert "no agent writes v" in world.record.events[-1].text
    assert len(world.plant.path) == 1
