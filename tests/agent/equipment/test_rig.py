"""The measuring path and its safety rules, on a function that stands for equipment."""

import asyncio
import math
import sys
import threading
import types

import numpy as np
import pytest

from gradless_agent.equipment.rig import AbortError, SensorError, check_sensor
from gradless_schemas.errors import InputError
from support.devices import ModbusServer
from support.plants import Plant, make_rig, make_run, measure_once, point, variables

SENSOR = {"type": "python", "function": "bench:cost"}
RAMPED = variables(flow={"max_step": 1, "park": 2})


@pytest.fixture
def plant(monkeypatch):
    """`before` runs ahead of each write. A script entry that is an exception is raised after the write."""
    plant = Plant(at=(2, 1750))
    plant.before = lambda x: None

    def cost(x):
        plant.before(x)
        plant.set("flow", x[0])
        plant.set("speed", x[1])
        if isinstance(reading := plant.read(), Exception):
            raise reading
        return reading

    monkeypatch.setitem(sys.modules, "bench", types.SimpleNamespace(cost=cost))
    monkeypatch.setattr("gradless_agent.equipment.retries.FIRST_RETRY_SECONDS", 0.001)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield plant
    sys.modules["gradless_agent.equipment.drivers.python"]._import.cache_clear()


@pytest.mark.parametrize(
    ("table", "cost"),
    [
        ({}, 1),
        ({"samples": 3}, 3),
        ({"samples": 3, "target": 5}, 4),
        ({"samples": 3, "target": 5, "distance": "absolute", "weight": 0.5}, 1),
        ({"samples": 2, "settle": 0.001}, 4),  # the call that applies x comes too early to count
    ],
)
async def test_readings_become_a_cost(plant, table, cost):
    plant.script = [1, np.float32(2), np.array([6])]
    assert (await measure_once(SENSOR | table)).value == cost


@pytest.mark.parametrize(
    "bad", [math.nan, -math.inf, None, "1.5", True, 1j, [1, 2], 9.9e37, 10**400, 500.0, OSError("unplugged")], ids=type
)
async def test_a_bad_reading_is_retried_and_the_good_ones_are_kept(plant, bad):
    plant.script = [1, bad, 2, bad, 6]
    assert (await measure_once(SENSOR | {"samples": 3, "retries": 1, "valid": [0, 100]})).value == 3
    plant.script = [bad] * 3
    with pytest.raises(SensorError):
        await measure_once(SENSOR | {"retries": 2, "valid": [0, 100]})
    assert plant.readings == 8


async def test_a_plain_function_is_called_only_to_measure(plant):
    rig = make_rig(SENSOR, variables(flow={"resolution": 0.1}), on_move=pytest.fail)
    assert not rig.is_equipment
    assert list((await rig.measure(point(0.26, 1000.26), 0)).point) == [0.3, 1000.26]
    await rig.check_recovered(point(1, 1000))
    await rig.rest(point(1, 1000), finished=True)
    assert plant.readings == 1


async def test_each_quick_reading_is_kept_before_the_next_begins_and_none_follows_the_last_wanted(plant):
    rig, kept, kept_at_call = make_rig(SENSOR), [], []
    plant.before = lambda _: kept_at_call.append(len(kept))
    points = [point(flow, 1000) for flow in range(8)]
    await rig.measure_many(points, 0, lambda measurement: kept.append(measurement.point[0]) or len(kept) == 6)
    assert kept == kept_at_call == [0, 1, 2, 3, 4, 5]


async def test_a_reading_that_cannot_be_kept_is_no_fault_of_the_sensor(plant):
    def keep(measurement):
        if measurement.point[0] == 2:
            raise OSError("the disk is full")

    with pytest.raises(OSError, match="the disk is full"):
        await make_rig(SENSOR).measure_many([point(flow, 1000) for flow in range(8)], 0, keep)
    assert plant.readings == 3


async def test_a_reading_that_outlasts_the_wait_is_kept_on_the_event_loop(plant):
    rig, threads, loop_turned = make_rig(SENSOR), {}, threading.Event()
    loop = asyncio.get_running_loop()
    plant.before = lambda x: x[0] == 2 and (loop.call_soon_threadsafe(loop_turned.set), loop_turned.wait())
    points = [point(flow, 1000) for flow in range(5)]
    await rig.measure_many(points, 0, lambda m: threads.update({m.point[0]: threading.current_thread()}))
    assert list(threads) == [0, 1, 2, 3, 4]
    assert threads[2] is threading.current_thread()


@pytest.mark.parametrize(
    ("table", "flow", "expected"),
    [
        ({"settle": 1}, {}, True),
        ({}, {"park": 0}, True),
        ({}, {"max_step": 1}, True),
        ({"equipment": True}, {}, True),
        ({"equipment": False}, {"park": 0}, False),
    ],
)
def test_what_counts_as_equipment(plant, table, flow, expected):
    assert make_rig(SENSOR | table, variables(flow=flow)).is_equipment is expected


async def test_every_write_is_on_record_first_and_within_the_limits(plant):
    record = []
    plant.before = lambda x: np.testing.assert_array_equal(x, record[-1])
    rig = make_rig(SENSOR | {"retries": 0}, RAMPED, on_move=record.append)
    assert list((await rig.measure(point(4.5, 9999), 0)).point) == [4.5, 3000]
    await rig.rest(point(3, 1000), finished=False)
    assert plant.held == {"flow": 2, "speed": 1000}
    await rig.rest(point(3, 1000), finished=True)
    await rig.rest(point(3, 1000), finished=True)
    assert plant.history["flow"] == [2, 2, 3, 4, 4.5, 3.5, 2.5, 2, 3]


async def test_nothing_is_written_that_could_not_be_recorded(plant):
    def full_disk(point):
        raise OSError("no space")

    with pytest.raises(OSError, match="no space"):
        await measure_once(SENSOR, RAMPED, on_move=full_disk)
    assert plant.readings == 0


@pytest.mark.parametrize("left_at", [7, 8])
async def test_after_a_kill_the_last_write_may_or_may_not_have_landed(plant, left_at):
    plant.history["flow"] = [left_at]
    await make_rig(SENSOR, RAMPED, position=(8, 1000)).rest(point(3, 1000), finished=False)
    assert (plant.held["flow"], plant.largest_step("flow")) == (2, 1)


@pytest.mark.parametrize("seed", range(5))
async def test_max_step_holds_whichever_writes_fail(plant, seed):
    random = np.random.default_rng(seed)

    def sometimes_fail(x):
        plant.script = [OSError("after")] if random.random() < 0.15 else []
        if random.random() < 0.15:
            raise OSError("before")

    plant.before = sometimes_fail
    rig, outcomes = make_rig(SENSOR | {"retries": 0}, RAMPED), set()
    for number in range(100):
        try:
            assert (await rig.measure(point(random.uniform(0, 10), 1000), number)).point[0] == plant.held["flow"]
            outcomes.add("measured")
        except SensorError:
            outcomes.add("failed")
    assert len(outcomes) == 2 and plant.largest_step("flow") == 1


async def test_a_point_that_the_sensor_refuses_does_not_bar_parking(plant):
    plant.before = lambda x: x[0] < 5 or 1 / 0
    rig = make_rig(SENSOR, RAMPED)
    with pytest.raises(SensorError):
        await rig.measure(point(9, 1000), 0)
    await rig.check_recovered(point(3, 1000))
    assert plant.history["flow"] == [2, 2, 3, 4, 4, 3, 2, 2]


async def test_a_ramp_stays_inside_the_constraints(plant):
    limit = {"type": "linear", "coefficients": {"flow": 1, "speed": 0.004}, "upper": 12}
    await measure_once(SENSOR, RAMPED, position=(10, 500), at=(0, 3000), constraints=[limit])
    flow, speed = (np.array(plant.history[name][1:]) for name in ("flow", "speed"))
    assert (flow + 0.004 * speed).max() < 12 + 1e-9 and np.abs(np.diff(flow)).max() <= 1
    assert plant.held == {"flow": 0, "speed": 3000}


async def test_abort_stops_a_ramp_and_does_not_hinder_parking(plant):
    rig = make_rig(SENSOR | {"abort": {"above": 15}, "valid": [0, 16]}, RAMPED)
    with pytest.raises(AbortError, match="17 is above the abort threshold of 15"):
        await rig.measure(point(10, 1000), 0)
    assert plant.held["flow"] == 7
    plant.script = [99, math.nan, None]
    await rig.rest(point(3, 1000), finished=False)
    assert plant.held["flow"] == 2


async def test_one_low_sample_aborts(plant):
    plant.script = [5, -1, 5]
    with pytest.raises(AbortError, match="below"):
        await measure_once(SENSOR | {"samples": 3, "abort": {"below": 0}})


async def test_recovery_is_checked_at_rest(plant):
    rig = make_rig(SENSOR, RAMPED)
    plant.override = math.nan
    for _ in range(3):
        with pytest.raises(SensorError, match="nan"):
            await rig.check_recovered(point(9, 1000))
    plant.override = None
    await rig.check_recovered(point(9, 1000))
    assert set(plant.history["flow"]) == {2}


async def test_a_cancelled_write_cannot_land_after_parking(plant):
    entered, release = threading.Event(), threading.Event()
    plant.before = lambda x: x[0] == 9 and (entered.set(), release.wait())
    rig = make_rig(SENSOR, variables(flow={"park": 2}))
    measuring = asyncio.create_task(rig.measure(point(9, 1000), 0))
    await asyncio.to_thread(entered.wait)
    measuring.cancel()
    await asyncio.wait([measuring])
    asyncio.get_running_loop().call_later(0.05, release.set)
    await rig.rest(point(3, 1000), finished=False)
    assert plant.history["flow"] == [2, 9, 2]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"flow": {"upper": 400}}, r"write.flow: flow runs from 0 to 400, but int16 .* -327.68 to 327.67"),
        ({"speed": {"lower": -1}}, "uint16 with this scale holds only 0 to 65535"),
        ({"speed": {"upper": None}}, "runs from 500 to inf"),
        ({"speed": {"max_step": 0.5}}, "more than its max_step"),
        ({"speed": {"resolution": 2.5}}, "miss the multiples of its resolution"),
        ({"speed": {"lower": 500.2, "upper": 500.8}}, "none lies within its bounds"),
    ],
)
def test_a_variable_that_does_not_fit_its_register_is_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        check_sensor(make_run(ModbusServer(None).sensor, variables(**changes)), "a", tmp_path)


def test_a_device_may_leave_a_variable_to_others_but_not_to_nobody(tmp_path):
    sensor, more = ModbusServer(None).sensor, variables() | {"heat": {}}
    check_sensor(make_run(None, more, agents={"a": {"sensor": sensor}, "b": {"sensor": SENSOR}}), "a", tmp_path)
    with pytest.raises(InputError, match="no agent writes the variable heat"):
        check_sensor(make_run(sensor, more), "a", tmp_path)
    with pytest.raises(InputError, match=r'write.speed: there is no variable "speed". Choose from: flow'):
        check_sensor(make_run(sensor, {"flow": more["flow"]}), "a", tmp_path)


def test_a_missing_sensor_or_extra_is_named(tmp_path, monkeypatch):
    with pytest.raises(InputError, match=r"agents.a.sensor: missing"):
        check_sensor(make_run(None), "a", tmp_path)
    monkeypatch.setitem(sys.modules, "pymodbus", None)
    with pytest.raises(InputError, match=r'pip install "gradless\[modbus\]"'):
        check_sensor(make_run(ModbusServer(None).sensor), "a", tmp_path)
