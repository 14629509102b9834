"""All agents at once, against each agent's own steps; and the epochs that begin from a prior."""

import copy
import pickle

import numpy as np
import pytest

from gradless.loading.validation import validate_run
from gradless_method.graph import ring_with_chords
from gradless_method.lockstep import Lockstep, StackedLockstep
from gradless_method.prior import make_priors
from gradless_method.problem import Problem
from gradless_method.registry import make_method
from gradless_method.steps import Origin
from gradless_method.telemetry import Measurement

METHODS = ["dppgd", "rgf-push", "d-dps"]
BOX = {name: {"lower": 0, "upper": 1} for name in "uvw"}
CENTRES = np.random.default_rng(0).normal(size=(9, 3))


def make(method, origin=(0, 0), agents=9, **changes):
    document = {
        "rounds": 1000,
        "variables": BOX,
        "method": method if isinstance(method, dict) else {"name": method},
        "network": {"edges": [(str(i), str(j)) for i, j in ring_with_chords(agents)]},
        "agents": {str(agent): {} for agent in range(agents)},
    }
    return make_method(Problem.from_run(validate_run(document | changes)), origin=Origin(*origin))


def agent_by_agent(method, priors=None):
    lockstep = object.__new__(Lockstep)
    lockstep.__init__(method, priors)
    return lockstep


def run(lockstep, rounds, spoil=float, centres=CENTRES):
    reports = []
    for _ in range(rounds):
        taken = [
            [Measurement(x, spoil(((x - c) ** 2).sum()), gradient=2 * (x - c)) for x in lockstep.probes(agent)]
            for agent, c in enumerate(centres[: len(lockstep.problem.meters)])
        ]
        lockstep.advance(taken)
        reports.append(lockstep.reports(taken))
    return reports


def priors_from(lockstep):
    return make_priors(lockstep.problem, [], *lockstep.positions())


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"agents": 1},
        {"goal": "maximize"},
        {"variables": {name: {} for name in "uvw"}},
        {"constraints": [{"type": "simplex"}], "agents": 3},
    ],
    ids=str,
)
def test_all_agents_at_once_get_the_bits_of_each_alone(name, changes):
    method = make(name, **changes)
    stacked = Lockstep(method)
    assert isinstance(stacked, StackedLockstep)
    assert run(stacked, 12) == run(agent_by_agent(method), 12)
    later, priors = make(name, (12, 24), **changes), priors_from(stacked)
    assert run(Lockstep(later, priors), 3) == run(agent_by_agent(later, priors), 3)


def test_they_warn_in_the_same_round():
    method = make({"name": "dppgd", "directions": "sphere", "beta2": 0.01}, agents=3)
    reports = run(Lockstep(method), 90, spoil=lambda value: round(value, 1))
    assert reports == run(agent_by_agent(method), 90, spoil=lambda value: round(value, 1))
    assert (reports[0][0].warning, "rounding" in reports[-1][0].warning) == (None, True)


def test_a_copy_goes_on_alike():
    lockstep = Lockstep(make("dppgd"))
    run(lockstep, 3)
    twins = [copy.copy(lockstep), pickle.loads(pickle.dumps(lockstep))]
    assert run(lockstep, 3) == run(twins[0], 3) == run(twins[1], 3)


@pytest.mark.parametrize("name", METHODS)
def test_a_later_epoch_keeps_the_weight_of_the_average(name):
    """One agent has no surplus or mass to lose, so its run is the unbroken one."""
    unbroken = Lockstep(make(name, agents=1))
    run(unbroken, 40)
    resumed = Lockstep(make(name, (40, 80), agents=1), priors_from(unbroken))
    assert run(resumed, 5) == run(unbroken, 5)


@pytest.mark.parametrize("name", METHODS)
def test_an_epoch_that_begins_far_from_the_start_is_not_divergence(name):
    free, far = {name: {} for name in "uvw"}, np.full((1, 3), 1e5)
    method = make(name, (40, 80), agents=1, variables=free)
    reports = run(Lockstep(method, make_priors(method.problem, [], far, far)), 5, centres=far + 1)
    assert reports[-1][0].warning is None
