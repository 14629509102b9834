"""The barrier's rules, with real agents in memory."""

import copy

import pytest

from gradless_agent.protocol.membership import DISMISSAL_SECONDS
from gradless_agent.protocol.states import State
from gradless_schemas.errors import InputError
from gradless_schemas.wire import Reports
from gradless_transport.codec import encode
from support.memory import MemoryRecord
from support.world import COORDINATOR, Setting, World


def at_round(round, **settings):
    world = World(Setting(**{"rounds": 12, "pace": 0.5} | settings))
    return world.run_until(lambda: world.record.rounds >= round)


def test_the_pace_sets_the_least_time_between_rounds():
    assert at_round(10, pace=2.0, window=4).now >= 18


def test_buffers_hold_only_rounds_that_are_not_yet_on_every_disk():
    world = at_round(60, rounds=80)
    for agent in world.agents.values():
        assert len(agent.journal.rounds.outbox.messages) <= 4
        assert len(agent.journal.rounds.reports) <= 4


def test_an_abort_outlasts_restarts_until_the_operator_resumes():
    world = at_round(3)
    world.agents[1].on_abort("too hot", world.answer(), world.now)  # at rest, so that no probe is to blame
    world.idle(2)
    readings = world.readings
    world.kill(1)
    world.kill(COORDINATOR)
    world.idle(10)
    assert world.readings == readings
    assert world.barrier.state() == (
        "paused",
        "b passed its abort threshold: too hot. Every device is parked until you resume",
    )
    assert {agent.state for agent in world.agents.values()} == {State.ABORTED}
    world.endpoint.command("resume", world.now)
    assert world.run_to_end().history == world.setting.expected


def test_a_sensor_fault_holds_the_others_and_is_named():
    world = at_round(3, pace=5.0)
    world.idle(1)
    world.broken.add(2)
    world.idle(6)
    assert world.barrier.state() == ("waiting", "waiting for the sensor of c: timed out")
    assert world.agents[0].state is State.HOLDING
    assert world.endpoint.overview.status().holding_up == ["c"]


def test_an_agent_that_dies_in_the_last_round_is_awaited_however_long_it_takes():
    world = World(Setting())
    world.run_until(lambda: world.barrier.steering.ending)
    world.kill(2)
    world.exited.add(2)
    world.idle(20 * DISMISSAL_SECONDS)
    assert world.barrier.awaited(world.now) == ["c"]
    world.exited.remove(2)
    assert world.run_to_end().record.progress.at_answer == dict.fromkeys("abc", 4)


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
    world.record = MemoryRecord(world.setting.method)
    world.record.header.run = run
    with pytest.raises(InputError, match=words):
        world.run_to_end()


def test_reports_of_the_wrong_shape_time_or_sender_are_dropped_and_counted():
    world = at_round(2)
    good, instance = world.setting.expected[5][0], world.barrier.agents.all[0].instance
    wrong = good.model_copy(update={"estimate": bytes(16)})
    for key, report in [
        (None, good.model_copy(update={"estimate": bytes(8)})),
        (None, good.model_copy(update={"points": b""})),
        (None, wrong.model_copy(update={"round": 10**9})),
        ("agent-b", wrong),
    ]:
        world.endpoint.on_frame(
            b"\x00", key, encode(Reports(instance=instance, epoch=0, durable=0, reports=[report])), world.now
        )
    assert world.endpoint.overview.dropped == 4
    assert world.run_to_end().history == world.setting.expected
