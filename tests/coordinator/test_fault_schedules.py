"""Loss, repeats, reordering, kills and power cuts at seeded moments change nothing, and strand nobody."""

from functools import partial

import pytest

from gradless_agent.protocol import exchanges
from gradless_schemas.packing import to_array
from support.world import Setting, World, run_schedules


@pytest.mark.parametrize(
    "seeds", [range(25), pytest.param(range(25, 500), marks=pytest.mark.slow)], ids=["few", "many"]
)
@pytest.mark.parametrize(("window", "power_cuts"), [(1, False), (1, True), (4, False), (2, True)])
def test_any_schedule_ends_in_the_simulators_bits(window, power_cuts, seeds):
    setting = Setting(rounds=4, window=window)
    crashes = 0
    for world in run_schedules(partial(World, setting, power_cuts=power_cuts), seeds, 200):
        assert world.history == setting.expected
        assert world.record.status == "finished"
        crashes += world.crashes
    assert crashes > len(seeds)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "window"), [("dppgd", 1), ("rgf-push", 3), ("auto", 2)])
def test_a_reading_that_never_repeats_is_taken_again_only_if_it_was_in_flight(method, window, monkeypatch):
    monkeypatch.setattr(exchanges, "CHECKPOINT_SECONDS", 1.0)
    setting = Setting(method, rounds=5, window=window)
    needed = sum(len(report.values) // 8 for reports in setting.expected for report in reports)
    from_checkpoints = 0
    for world in run_schedules(partial(World, setting, unrepeatable=True), range(60), 500):
        history = world.history
        assert history == setting.simulate(lambda agent, k, _, kept=history: to_array(kept[k][agent].values).tolist())
        assert needed <= world.readings <= needed + world.crashes
        from_checkpoints += any(journal.checkpoint for journal in world.journals)
    assert from_checkpoints > 20
