import time

import numpy as np
from pydantic_core import to_json

from gradless_coordinator.dashboard import page
from gradless_coordinator.dashboard.rationing import Rationed
from gradless_coordinator.dashboard.series import Series
from gradless_schemas.packing import to_bytes
from gradless_schemas.records import FAILED, GOOD
from support.recorded import BEGAN, Recorded, samples


def series_of(*records):
    series = Series()
    for record in records:
        series.add(record)
    return series


def test_a_sample_holds_the_sums_the_gap_and_every_answer(tmp_path):
    [row] = samples(series_of(Recorded(tmp_path).record(3, cost=9.5)).encode())
    assert row[:5].tolist() == [4, BEGAN + 3, 3.5 + 4.5 + 5.5, 9.5, 0.5]
    assert row[5:].tolist() == [0.25, 0, 0.5, 0, 0.25, 0.5, 1.25, 1, 1.5, 1, 1.25, 1.5]


def test_no_estimate_and_no_readings_are_missing_and_not_zero(tmp_path):
    [row] = samples(series_of(Recorded(tmp_path, readings=0).record(0)).encode())
    assert np.isnan(row[2:4]).all()


def test_a_diverging_run_raises_no_warning(tmp_path, recwarn):
    huge = to_bytes(np.full(2, 1.7e308))
    [row] = samples(series_of(Recorded(tmp_path).record(0, estimate=huge, values=huge)).encode())
    assert row[5] == 1.7e308
    assert not recwarn


def test_a_long_run_keeps_its_beginning_its_end_and_an_even_sample(tmp_path):
    series, record = Series(), Recorded(tmp_path).record(0)
    for record.round in range(300_000):
        series.add(record)
    rounds = samples(series.encode())[:, 0]
    assert len(rounds) < 700
    assert rounds[:16].tolist() == list(range(1, 17))
    assert rounds[-1] == 300_000
    assert 0 < np.diff(rounds).min() <= np.diff(rounds).max() <= 300_000 / 256
    assert (rounds[17:] / rounds[16:-1]).max() <= 1.125


def test_following_a_growing_history_gives_the_same_series_as_adding_each_round(tmp_path):
    run, followed = Recorded(tmp_path), Series()
    for count in (0, 1, 1099, 0, 1000):
        assert len(list(followed.follow(run.add_rounds(count).folder))) == count
        assert followed.rounds == run.rounds
    unbroken = series_of(*map(run.record, range(2100)))
    np.testing.assert_array_equal(samples(followed.encode()), samples(unbroken.encode()))


def test_a_failed_reading_does_not_count_as_zero(tmp_path):
    record = Recorded(tmp_path).record(0, values=to_bytes(np.array([0.0, 5.0])), statuses=bytes([FAILED, GOOD]))
    assert samples(series_of(record).encode())[0, 2] == 15


def test_a_page_is_sent_only_what_it_lacks_until_the_series_is_thinned(tmp_path):
    run = Recorded(tmp_path)
    series = series_of(*map(run.record, range(512)))
    edition = series.encode()["edition"]
    assert samples(series.encode(edition, 510))[:, 0].tolist() == [511, 512]
    series.add(run.record(512))
    assert samples(series.encode(edition, 512))[0, 0] == 1


def test_the_view_of_a_thousand_agents_is_small_and_names_who_holds_it_up(tmp_path):
    run = Recorded(tmp_path, agents=[f"a{number}" for number in range(1000)])
    view = page.describe_status(run.status())
    assert view["agents"][0]["name"] == "a999"
    assert len(to_json([view, page.describe_run(run.header)])) < 10_000
    [row] = samples(series_of(run.record(0)).encode(), agents=10)
    assert row[5:8].tolist() == [499.5, 0, 999]


def test_the_view_of_ten_thousand_variables_is_small_and_misses_no_gap(tmp_path):
    run = Recorded(tmp_path, variables=[f"v{number}" for number in range(10_000)])
    assert len(to_json([page.describe_status(run.status()), page.describe_run(run.header)])) < 25_000
    record = run.record(0)
    record.reports[0].estimate = record.reports[0].estimate[:-8] + to_bytes(np.zeros(1))
    [row] = samples(series_of(record).encode(), variables=12)
    assert row[4] == 10_001


def test_a_dear_value_is_followed_by_a_long_rest(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    monkeypatch.setattr(time, "thread_time", lambda: clock[0])

    def work_for_a_second():
        clock[0] += 1
        return clock[0]

    rationed = Rationed(work_for_a_second)
    assert rationed.get() == 1
    clock[0] = 30
    assert rationed.get() == 1
    clock[0] = 31
    assert rationed.get() == 32
    rationed.expire()
    assert rationed.get() == 33
