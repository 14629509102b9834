"""The barrier's rules, with real agents in memory."""

import copy

import pytest

from gradless_agent.protocol.membership import FAREWELL_SECONDS
from gradless_schemas.errors import InputError
from gradless_schemas.wire import Reports
from gradless_transport.codec import encode
from support.world import COORDINATOR, MemoryRecord, Setting, World


def at_round(round, **settings):
    world = World(Setting(**{"rounds": 12, "pace": 0.5} | settings))
    return world.run_until(lambda: world.record.rounds >= round)


def idle(world, seconds):
    until = world.now + seconds
    world.run_until(lambda: world.now >= until)


def test_the_pace_sets_the_least_time_between_rounds():
    assert at_round(10, pace=2.0, window=4).now >= 18


def test_buffers_hold_only_rounds_that_are_not_yet_on_every_disk():
    world = at_round(60, rounds=80)
    for member in world.members.values():
        assert len(member.ledger.rounds.outbox.letters) <= 4
        assert len(member.ledger.rounds.reports) <= 4


def test_an_abort_outlasts_restarts_until_the_operator_resumes():
    world = at_round(3)
    world.members[1].on_alarm("too hot", world.now)
    idle(world, 2)
    readings = world.readings
    world.kill(1)
    world.kill(COORDINATOR)
    idle(world, 10)
    assert world.readings == readings
    assert world.desk.barrier.state() == (
        "paused",
        "b passed its abort threshold: too hot. Every device is parked until you resume",
    )
    assert {member.mode(world.now) for member in world.members.values()} == {"abort"}
    world.desk.command("resume", world.now)
    assert world.run_to_end().record.history == world.setting.expected


def test_a_sensor_fault_holds_the_others_and_is_named():
    world = at_round(3, pace=5.0)
    idle(world, 1)
    world.members[2].fault = "timed out"
    idle(world, 1)
    assert world.desk.barrier.state() == ("waiting", "waiting for the sensor of c: timed out")
    assert world.members[0].mode(world.now) == "hold"
    assert world.desk.overview.status().holding_up == ["c"]


def test_an_agent_that_dies_in_the_last_round_is_awaited_however_long_it_takes():
    world = World(Setting())
    world.run_until(lambda: world.desk.barrier.ending)
    world.kill(2)
    world.gone_home.add(2)
    idle(world, 20 * FAREWELL_SECONDS)
    assert world.desk.barrier.awaited(world.now) == ["c"]
    world.gone_home.remove(2)
    assert world.run_to_end().record.progress.farewells == dict.fromkeys("abc", 4)


def test_an_old_copy_of_a_journal_is_refused():
    world = at_round(2)
    old = copy.copy(world.journals[0])
    old.entries = list(old.entries)
    world.run_until(lambda: world.record.rounds >= 9)
    world.kill(0)
    world.journals[0] = old
    with pytest.raises(InputError, match="its state folder is an old copy"):
        world.run_to_end()


@pytest.mark.parametrize(("run", "words"), [("run", "its folder is an old copy"), ("new", "belongs to another run")])
def test_a_coordinator_that_lost_its_folder_is_refused(run, words):
    world = at_round(9)
    world.kill(COORDINATOR)
    world.record = MemoryRecord(world.setting)
    world.record.header.run = run
    with pytest.raises(InputError, match=words):
        world.run_to_end()


def test_reports_of_the_wrong_shape_time_or_sender_are_dropped_and_counted():
    world = at_round(2)
    good, instance = world.setting.expected[5][0], world.desk.barrier.seats.all[0].beat.instance
    wrong = good.model_copy(update={"estimate": bytes(16)})
    for member, report in [
        (None, good.model_copy(update={"estimate": bytes(8)})),
        (None, good.model_copy(update={"points": b""})),
        (None, wrong.model_copy(update={"round": 10**9})),
        ("agent-b", wrong),
    ]:
        world.desk.on_frame(b"\x00", member, encode(Reports(instance=instance, durable=0, reports=[report])), world.now)
    assert world.desk.overview.dropped == 4
    assert world.run_to_end().record.history == world.setting.expected
