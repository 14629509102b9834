import numpy as np
import pytest

from gradless_method.survey.sample import find_wild
from gradless_schemas.meter import Meter, Output
from gradless_schemas.packing import to_bytes
from gradless_schemas.records import ABORTED, GOOD
from support.probed import Probed

HEAT = Meter(outputs=[Output(name="heat", upper=80.0)])


def heated(**more):
    def costs(x):
        return [np.nan if x[0] < 0.1 else x[0], 1e30 if x[0] == 0.3 else x[0] ** 2]

    return Probed(costs, [0.5], [0.6], outputs=lambda x: [[], [100 * x[0]]], meters=[Meter(), HEAT], **more)


def test_each_probe_is_marked_by_what_became_of_it():
    run = heated().probe([[0.5], [0.05], [0.3], [0.9], [0.6], [0.7], [0.4]]).probe([[0.97]], statuses=bytes([ABORTED]))
    survey = run.probes()
    assert survey.kinds == ["good", "failed", "wild", "past", "good", "good", "good", "aborted"]
    assert (survey.count, survey.failed, survey.aborted) == (8, 1, 1)
    [heat] = survey.outputs
    assert (heat.name, heat.breaches) == ("a1: heat", 1)
    np.testing.assert_allclose(heat.values, [50, 5, 30, 90, 60, 70, 40, np.nan])


def test_a_round_that_was_cut_short_keeps_each_reading_and_the_point_of_the_abort():
    run = heated().probe([[0.5], [0.6], [0.7]])
    first, second = run.rounds[0]
    first.points, first.values, first.statuses = to_bytes(np.array([0.5, 0.55])), bytes(16), bytes([GOOD, ABORTED])
    run.rounds.append([first.model_copy(update={"points": b"", "values": b"", "statuses": b""}), second])
    probes = run.sample().probes()
    assert probes.points.ravel().tolist() == [0.5, 0.55, 0.7, 0.5, 0.6, 0.7]
    assert np.isfinite(probes.values).sum(axis=0).tolist() == [1, 6]


def test_a_long_run_keeps_its_start_its_end_and_an_early_abort_and_counts_everything():
    run = heated().probe([[0.5]] * 20).probe([[0.97]], statuses=bytes([ABORTED])).probe([[0.9], [0.05], [0.6]] * 10)
    run.rounds += run.rounds[-1:] * 299
    survey = run.probes()
    assert len(survey.numbers) < 500
    assert (survey.numbers[0], survey.numbers[-1], survey.numbers[survey.kinds.index("aborted")]) == (1, 9021, 21)
    assert np.diff(survey.numbers).max() <= 9021 / 128
    assert (survey.failed, survey.outputs[0].breaches) == (3000, 3000)


def test_of_many_outputs_the_one_near_its_limit_is_shown():
    meters = [HEAT] * 100
    run = Probed(lambda x: [0] * 100, [0], [1], outputs=lambda x: [[x[0]]] * 99 + [[79 + x[0]]], meters=meters)
    survey = run.probe([[0], [1]]).probes()
    assert (survey.output_count, len(survey.outputs), survey.outputs[-1].name) == (100, 40, "a99: heat")


@pytest.mark.parametrize(
    ("readings", "wild"),
    [
        ([5, 4, 6, 3, 2, 1.7e308, 2.5], [5]),
        ([5, 4, 6, 3, 2, -9.9e37, 2.5], [5]),
        ([1e9, 5, 4, 6, 3, 2] + [1e9] * 10, [0, *range(6, 16)]),
        ([5, 4, 6, 3, 2, 50, 50], [5, 6]),
        ([30, 30, 30, 3, 2, 1, 1.5, 2.5], []),  # a poor start, read three times with no noise
        ([90, 100, 80, 95, 70, 85, 60, *(10.0 ** -np.arange(60))], []),  # a search that converges
        ([7] * 9, []),
    ],
)
def test_overloads_and_penalties_are_wild_and_a_wide_range_is_not(readings, wild):
    assert np.flatnonzero(find_wild(np.array(readings, float))).tolist() == wild
