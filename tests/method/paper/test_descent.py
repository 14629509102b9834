"""The agents' steps, against the paper's equations written out afresh in matrix form."""

import itertools

import numpy as np
import pytest

from gradless.loading.validation import validate_run
from gradless_method.graph import ring_with_chords
from gradless_method.lockstep import Lockstep
from gradless_method.paper.oracle import Directions, Pairs
from gradless_method.problem import Problem
from gradless_method.registry import make_method
from gradless_method.telemetry import Measurement

AGENTS, N, ROUNDS, EPSILON = 6, 3, 40, 0.1
CENTRES = np.random.default_rng(0).normal(size=(AGENTS, N)) + np.array([3, 0, 0])  # so that a bound is active
LINKS = np.eye(AGENTS)
for sender, receiver in ring_with_chords(AGENTS):
    LINKS[receiver, sender] = 1
A_R, A_C = LINKS / LINKS.sum(axis=1, keepdims=True), LINKS / LINKS.sum(axis=0)


def cost(x, centres=CENTRES):
    return (np.abs(x - centres) + (x - centres) ** 2 / 4).sum(axis=-1)


def subgradient(x, centres=CENTRES):
    return np.sign(x - centres) + (x - centres) / 2


def make_problem(method, variables=None, seed=5):
    document = {
        "seed": seed,
        "rounds": ROUNDS,
        "variables": variables or {name: {"lower": -1, "upper": 1} for name in "uvw"},
        "method": method,
        "network": {"edges": [(str(i), str(j)) for i, j in ring_with_chords(AGENTS)]},
        "agents": {str(agent): {} for agent in range(AGENTS)},
    }
    return Problem.from_run(validate_run(document))


def run_agents(problem):
    """The last iterates, their averages, and every probe."""
    simulator, probes = Lockstep(make_method(problem)), []
    for _ in range(ROUNDS):
        probes.append([simulator.probes(agent) for agent in range(AGENTS)])
        simulator.advance(
            [
                [Measurement(x, cost(x, centre), gradient=subgradient(x, centre)) for x in points]
                for points, centre in zip(probes[-1], CENTRES, strict=True)
            ]
        )
    summaries = simulator.summaries()
    return np.array([s.iterate for s in summaries]), np.array([s.estimate for s in summaries]), np.array(probes)


def draws(problem, kind, k):
    return np.array([Directions(problem, agent, kind)[k] for agent in range(AGENTS)]).transpose(1, 0, 2)


def surplus_run(alpha, gradient):
    """The paper's z⁺ = Az + g, with the projection applied to the upper half."""
    identity = np.eye(AGENTS)
    augmented = np.block([[A_R, EPSILON * identity], [identity - A_R, A_C - EPSILON * identity]])
    z, iterates = np.zeros((2 * AGENTS, N)), [np.zeros((AGENTS, N))]
    for k in range(ROUNDS):
        z = augmented @ z
        z[:AGENTS] = np.clip(z[:AGENTS] - alpha(k) * gradient(iterates[-1], k), -1, 1)
        iterates.append(z[:AGENTS].copy())
    return iterates


def assert_same_run(problem, iterates, weight):
    last, average, _ = run_agents(problem)
    assert np.abs(last).max() > 0.2
    assert last == pytest.approx(iterates[-1], abs=1e-8)
    assert average == pytest.approx(np.average(iterates, axis=0, weights=[*map(weight, range(ROUNDS + 1))]), abs=1e-8)


STEPS = {
    "default": ({}, lambda k: 0.1 / np.sqrt(k + 1)),
    "constant": ({"step": 0.05, "step_exponent": 0}, lambda k: 0.05),
    "harmonic": ({"step": 0.4, "step_exponent": 1}, lambda k: 0.4 / (k + 1)),
    "horizon": ({"step": 0.3, "horizon": ROUNDS}, lambda k: 0.3 / np.sqrt(ROUNDS + 2)),
}
SCHEDULES = {name: (*step, lambda k: ((k + 1) ** -0.6, (k + 1) ** -1.7)) for name, step in STEPS.items()} | {
    "corollary": (
        {"offset": 2, "beta1_exponent": 1.5, "beta2_exponent": 2.6},
        lambda k: 0.1 / np.sqrt(k + 2),
        lambda k: ((k + 2) ** -1.5, (k + 2) ** -2.6),
    ),
    "floor": (
        {"beta1": 0.2, "beta2": 0.5, "beta_floor": 0.05},
        STEPS["default"][1],
        lambda k: (max(0.2 * (k + 1) ** -0.6, 0.05), max(0.5 * (k + 1) ** -1.7, 0.05)),
    ),
}


@pytest.mark.parametrize(("kind", "schedule"), list(itertools.product(["gaussian", "ball", "sphere"], SCHEDULES)))
def test_dppgd_is_the_papers_update(kind, schedule):
    options, alpha, beta = SCHEDULES[schedule]
    problem = make_problem({"name": "dppgd", "epsilon": EPSILON, "probes": "free", "directions": kind} | options)

    def pseudo_gradient(x, k):
        (beta1, beta2), (xi1, xi2) = beta(k), draws(problem, kind, k)
        return (cost(x + beta1 * xi1 + beta2 * xi2) - cost(x + beta1 * xi1))[:, None] / beta2 * xi2

    assert_same_run(problem, surplus_run(alpha, pseudo_gradient), alpha)


@pytest.mark.parametrize("step", STEPS)
def test_d_dps_is_the_same_update_with_a_subgradient(step):
    options, alpha = STEPS[step]
    problem = make_problem({"name": "d-dps", "epsilon": EPSILON} | options)
    assert_same_run(problem, surplus_run(alpha, lambda x, _: subgradient(x)), alpha)


def test_the_recent_average_weights_a_round_by_about_its_cube():
    problem = make_problem({"name": "d-dps", "epsilon": EPSILON, "average": "recent"})
    iterates = surplus_run(STEPS["default"][1], lambda x, _: subgradient(x))
    assert_same_run(problem, iterates, lambda k: (k + 1) * (k + 2) * (k + 3))


@pytest.mark.parametrize("step", STEPS)
def test_rgf_push_is_push_sum_with_a_one_sided_estimate(step):
    options, alpha = STEPS[step]
    problem = make_problem({"name": "rgf-push"} | options, {name: {} for name in "uvw"})
    w, phi, iterates = np.zeros((AGENTS, N)), np.ones((AGENTS, 1)), [np.zeros((AGENTS, N))]
    for k in range(ROUNDS):
        z, mu, xi = iterates[-1], (k + 1) ** -1.5, draws(problem, "gaussian", k)[1]
        w, phi = A_C @ (w - alpha(k) * (cost(z + mu * xi) - cost(z))[:, None] / mu * xi), A_C @ phi
        iterates.append(w / phi)
    assert_same_run(problem, iterates, alpha)


@pytest.mark.parametrize("name", ["dppgd", "rgf-push"])
def test_probes_leave_the_bounds_only_when_set_free(name):
    assert np.abs(run_agents(make_problem({"name": name}))[2]).max() == 1
    assert np.abs(run_agents(make_problem({"name": name, "probes": "free"}))[2]).max() > 1.1


@pytest.mark.parametrize("distance", [0.01, 50.0])
def test_a_shifted_pair_keeps_its_direction(distance):
    direction = np.array([1.0, -2.0, 0.5])
    pairs = Pairs(make_problem({"name": "dppgd"}), inside=True)
    pair, _, used = pairs.place(np.array([1.0, 7, 0]), direction, distance)
    assert used == min(distance, 1.0)
    assert pair[1] - pair[0] == pytest.approx(used * direction)
    assert np.abs(pair).max() <= 1


@pytest.mark.parametrize("kind", ["gaussian", "ball", "sphere"])
def test_directions_have_unit_covariance_and_leave_fixed_variables_alone(kind):
    problem = make_problem({"name": "dppgd"}, {"u": {}, "fixed": {"lower": 1, "upper": 1}, "v": {}, "w": {}})
    directions = Directions(problem, 0, kind)
    pairs = np.array([directions[k] for k in range(10_000)])
    both = pairs.reshape(-1, 8)
    assert both.T @ both / len(both) == pytest.approx(np.diag([1, 0, 1, 1] * 2), abs=0.05)
    assert not pairs[:, :, 1].any()
    squares = (pairs**2).sum(axis=2)
    assert (squares.max() <= 3 + 2) == (kind != "gaussian")
    assert np.allclose(squares[:, 1], 3) == (kind == "sphere")


def test_draws_depend_on_the_seed_the_agent_and_the_round_alone():
    def draw(seed, agent, *rounds):
        directions = Directions(make_problem({"name": "dppgd"}, seed=seed), agent, "gaussian")
        return tuple([directions[round] for round in rounds][-1].ravel())

    assert draw(1, 2, 300) == draw(1, 2, 0, 5000, 300)
    assert len({draw(1, 2, 300), draw(2, 1, 300), draw(1, 3, 300), draw(1, 2, 301), draw(1, 2, 300 + 256 // N)}) == 5
