"""Whatever begins an epoch, and wherever a kill falls, no reading is lost or recorded twice."""

import copy

import pytest

from gradless_agent.protocol import exchanges
from gradless_agent.storage.journal import decode_entry
from gradless_schemas.errors import InputError
from gradless_schemas.journal import Reading
from gradless_schemas.records import ABORTED
from support.model_plant import PARK, ModelPlant
from support.random_search import RandomSearch
from support.world import COORDINATOR, SHARED, Setting, World

pytestmark = pytest.mark.usefixtures("cheap_auto")
SEEDS = pytest.mark.parametrize(
    "seeds", [range(4), pytest.param(range(4, 28), marks=pytest.mark.slow)], ids=["few", "many"]
)
PLANTS = pytest.mark.parametrize("plant", [{}, SHARED], ids=["separate", "shared"])


def midway(setting, seed, **options):
    """After two rounds, at a seeded moment."""
    world = World(setting, seed, unrepeatable=True, **options)
    world.slow = True
    world.run_until(lambda: world.record.rounds >= 2)
    for _ in range(seed * 37 % (200 if setting.problem.shared else 25)):
        world.step()
    return world


def journaled(journal):
    return [entry.value for entry in map(decode_entry, journal.entries) if isinstance(entry, Reading)]


def recorded(world, agent):
    return [reading.value for reading in world.record.readings(agent) if reading.status != ABORTED]


def finish_through_faults(world):
    world.faults = 600 if world.setting.problem.shared else 200
    assert world.run_to_end().record.status == "finished"
    return world.record


@SEEDS
@PLANTS
def test_a_revised_method_goes_on_from_the_readings(monkeypatch, plant, seeds):
    monkeypatch.setattr(exchanges, "CHECKPOINT_SECONDS", 0.0)
    monkeypatch.setattr("gradless_agent.protocol.epochs.BATCH_BYTES", 1)
    closing_rounds = 0
    for seed in seeds:
        monkeypatch.setattr(RandomSearch, "revision", 1)
        world = midway(Setting("auto", None, measurements=18, **plant), seed)
        monkeypatch.setattr(RandomSearch, "revision", 2)
        world.restart_with(Setting("auto", None, measurements=18, **plant))
        record = finish_through_faults(world)
        assert record.epoch.number == 1
        assert 18 - 3 < max(record.measurements) <= 18
        assert [recorded(world, agent) for agent in range(3)] == [journaled(journal) for journal in world.journals]
        closing_rounds += any(len(report.values) != 24 for reports in record.history for report in reports)
    assert closing_rounds


@PLANTS
def test_a_run_that_an_older_revision_completed_goes_to_its_answer_and_measures_nothing(monkeypatch, plant):
    world = World(Setting("auto", **plant))
    world.run_until(lambda: world.record.complete)
    history, readings = world.history, world.readings
    monkeypatch.setattr(RandomSearch, "revision", 2)
    world.restart_with(Setting("auto", **plant))
    world.run_to_end()
    assert (world.record.status, world.history, world.readings) == ("finished", history, readings)
    assert not plant or world.plant.x.tolist() == world.answer().tolist()


@SEEDS
@pytest.mark.parametrize(("method", "plant"), [("dppgd", {}), ("auto", {}), ("auto", SHARED)])
def test_any_agent_can_rejoin(method, plant, seeds):
    setting = Setting(method, 7, **plant)
    for seed in seeds:
        lost = seed % 3
        world = midway(setting, seed, rejoin=[lost])
        before = recorded(world, lost)
        world.wipe(lost)
        record = finish_through_faults(world)
        assert record.rounds == 7
        assert "has rejoined" in record.epoch.reason
        for agent, journal in enumerate(world.journals):
            own = journaled(journal)
            assert recorded(world, agent)[-len(own) :] == own
            assert recorded(world, agent)[: len(before)] == before if agent == lost else recorded(world, agent) == own


def test_a_lost_journal_is_refused_without_the_flag():
    world = midway(Setting(rounds=7), 0)
    world.wipe(1)
    with pytest.raises(InputError, match=r"was it wiped.* start the agent with --rejoin"):
        world.run_to_end()


def test_the_flag_changes_nothing_while_the_journal_is_sound():
    world = World(Setting(), 3, 200, rejoin=[0, 1, 2]).run_to_end()
    assert world.crashes
    assert world.history == world.setting.expected


def test_an_old_copy_of_a_journal_can_rejoin():
    world = World(Setting(rounds=14, pace=0.5), rejoin=[0])
    world.run_until(lambda: world.record.rounds >= 2)
    old = copy.copy(world.journals[0])
    old.entries = list(old.entries)
    world.run_until(lambda: world.record.rounds >= 9)
    world.kill(0)
    world.journals[0] = old
    assert world.run_to_end().record.status == "finished"
    assert world.record.epoch.round >= 9


@SEEDS
def test_an_abort_is_recorded_once_and_its_probe_is_not_tried_again(seeds):
    setting = Setting("auto", 6)
    probe = setting.expected[2][1].points[16:32]
    for seed in seeds:
        world = World(setting, seed, plant=ModelPlant(alarms=lambda agent, x: agent == 1 and x.tobytes() == probe))
        world.run_until(lambda world=world: world.record.progress.paused)
        world.kill(COORDINATOR if seed % 2 else 1)
        assert world.idle(5).record.progress.paused
        world.resumes = True
        record = finish_through_faults(world)
        assert len(world.plant.aborts) == 1
        assert [m.point.tobytes() for m in record.readings(1) if m.status == ABORTED] == [probe]
        assert ABORTED in record.prior(1).statuses
        assert [recorded(world, agent) for agent in range(3)] == [journaled(journal) for journal in world.journals]


@PLANTS
@pytest.mark.parametrize("rounds", [3, 6], ids=["in the last round", "with budget left"])
def test_an_abort_is_on_record_before_anyone_resumes_and_ends_a_run_that_cannot_learn_from_it(plant, rounds):
    world = World(Setting("auto", rounds, **plant))
    world.run_until(lambda: world.record.rounds == 2)
    world.plant.alarms = lambda agent, _: agent == 1
    world.idle(5)
    assert world.record.progress.paused
    assert world.record.readings(1)[-1].status == ABORTED
    world.plant.alarms, world.resumes = None, True
    assert world.run_to_end().record.status == ("failed" if rounds == 3 else "finished")
    assert not plant or (world.plant.x.tolist() == PARK.tolist()) == (rounds == 3)
