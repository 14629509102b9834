"""What each agent sends, stores and works out."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gradless import minimize
from gradless.api.arguments import describe_network, describe_variables
from gradless.loading.validation import validate_run
from gradless_agent.storage.state_codec import pack_state, unpack_state
from gradless_method.graph import ring_with_chords
from gradless_method.lockstep import Lockstep
from gradless_method.problem import Problem
from gradless_method.registry import make_method
from gradless_method.telemetry import Measurement
from support.bowls import BOUNDS, BOWLS, OPTIMUM, START, noisy, total


def simulator_of(agents, graph="ring"):
    run = {
        "rounds": 100_000,
        "variables": describe_variables(BOUNDS, x0=START),
        "network": describe_network(graph, agents),
        "agents": {str(agent): {} for agent in range(agents)},
    }
    return Lockstep(make_method(Problem.from_run(validate_run(run))))


def advance(simulator, costs, rounds, applied=lambda agent, x: x):
    for _ in range(rounds):
        points = [[applied(agent, x) for x in simulator.probes(agent)] for agent in range(len(costs))]
        simulator.advance([[Measurement(x, cost(x)) for x in own] for cost, own in zip(costs, points, strict=True)])
    return np.array([summary.estimate for summary in simulator.summaries()])


@pytest.mark.parametrize("graph", ["ring", "exponential", "complete", "random", ring_with_chords(12)], ids=str)
def test_every_cost_counts_once_and_travels_only_along_edges(graph):
    simulator = simulator_of(12, graph)
    for agent, steps in enumerate(simulator.agents):
        assert all((source, agent) in simulator.problem.graph.edges for ex in steps.exchanges for source in ex.sources)
    answers = advance(simulator, [lambda x, k=k: 2**k * (x - k / 4) @ (x - k / 4) for k in range(12)], 20)
    assert_allclose(answers, np.average(np.arange(12) / 4, weights=2 ** np.arange(12)), atol=1e-6)


@pytest.mark.parametrize("nudged", [0, 1])
def test_agents_whose_last_digits_differ_still_agree(nudged):
    simulator, random = simulator_of(3), np.random.default_rng(0)
    steps = simulator.agents[nudged]
    send = steps.send
    steps.send = lambda *arguments: (sent := send(*arguments)) * (1 + 4e-16 * random.integers(-1, 2, len(sent)))
    answers = advance(simulator, noisy(BOWLS, 0.01), 60, lambda agent, x: x * (1 + 4e-16 * (agent == nudged)))
    assert np.ptp(answers, axis=0).max() < 1e-14
    assert_allclose(answers[0], OPTIMUM, atol=0.01)


def test_the_fit_uses_the_points_that_the_devices_really_applied():
    simulator = simulator_of(3)
    answers = advance(simulator, BOWLS, 60, lambda agent, x: np.round(x * 4) / 4)
    assert_allclose(answers[0], OPTIMUM, atol=1e-4)
    assert np.ptp(simulator.probes(0), axis=0).max() > 0.25


def test_a_stored_state_goes_on_to_the_same_bits():
    plain, stored, costs, same_costs = simulator_of(3), simulator_of(3), noisy(BOWLS, 0.3), noisy(BOWLS, 0.3)
    for _ in range(40):
        stored.states = [unpack_state(type(state), pack_state(state)) for state in stored.states]
        assert_array_equal(advance(stored, same_costs, 1), advance(plain, costs, 1))


@pytest.mark.slow
@pytest.mark.parametrize(("sigma", "rounds_to_fill"), [(0.0, 200), (0.3, 8000)])
def test_the_state_does_not_grow_with_the_run(sigma, rounds_to_fill):
    """The queue of planned probes fills and empties, so it is the peaks that are compared."""
    simulator, costs, sizes = simulator_of(1), noisy([total], sigma), []
    for _ in range(400):
        advance(simulator, costs, rounds_to_fill // 100)
        sizes.append(len(pack_state(simulator.states[0])))
    assert max(sizes) < 1.15 * max(sizes[:100])


def test_a_longer_run_takes_a_shorter_ones_readings_until_that_confirms_its_answer():
    shorter, longer = (minimize(noisy(BOWLS, 0.3), BOUNDS, START, rounds=rounds).history for rounds in (25, 40))
    before_confirming = shorter.measured_in < 22
    assert_array_equal(shorter.points[before_confirming], longer.points[longer.measured_in < 22])
