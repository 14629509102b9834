"""The paper's test problem under its three methods, in matrix form, for many seeds at once.

Arrays are indexed [variable, agent, seed]. The draws, schedules and surplus update are the agents' own code, so
a seed gives the run that `gradless simulate` gives, up to rounding.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

from gradless.loading.validation import validate_run
from gradless_method.graph import ring_with_chords
from gradless_method.paper.descent import newest_share, step_size
from gradless_method.paper.dppgd import betas
from gradless_method.paper.mixing import weight_matrices
from gradless_method.paper.oracle import Directions
from gradless_method.paper.rgf_push import smoothing
from gradless_method.paper.surplus import surplus_update
from gradless_method.problem import Problem
from gradless_method.registry import make_method
from gradless_schemas.methods import DescentSettings, DppgdSettings, RgfPushSettings, SurplusSettings
from gradless_schemas.packing import Array

AGENTS = 10
BOUND = 5.0


class Batch:
    def __init__(self, method: Mapping[str, Any], variables: int, seeds: int) -> None:
        """`method` is a run file's [method] table. Probes are free, as in the paper."""
        free = {} if method["name"] == "d-dps" else {"probes": "free"}
        document = {
            "rounds": 1,
            "variables": {f"x{d}": {"lower": -BOUND, "upper": BOUND} for d in range(variables)},
            "method": {**method, **free},
            "network": {"edges": [(str(i), str(j)) for i, j in ring_with_chords(AGENTS)]},
            "agents": {str(agent): {} for agent in range(AGENTS)},
        }
        self._problem = Problem.from_run(validate_run(document))
        self._rows, self._columns = weight_matrices(self._problem.graph)
        self._shape = (variables, AGENTS, seeds)
        drawn = [np.random.default_rng(seed).uniform(0.5, 1.5, AGENTS) for seed in range(seeds)]
        self.weights: Array = np.stack(drawn, axis=1)

    def averages(self) -> Iterator[Array]:
        """x̂ after each round, without end."""
        settings = self._problem.settings
        assert isinstance(settings, DescentSettings)
        average, step_sum = np.zeros(self._shape), step_size(settings, 0)
        iterates = self._push(settings) if isinstance(settings, RgfPushSettings) else self._surplus()
        for round, x in enumerate(iterates):
            share, step_sum = newest_share(settings, round, step_sum)
            average = average + share * (x - average)
            yield average

    def gaps(self, answers: Array) -> Array:
        """For each seed, f − f* at the agent whose answer is worst."""
        worst: Array = (AGENTS * _cost(answers, self.weights.mean(axis=0))).max(axis=0)
        return worst

    def _surplus(self) -> Iterator[Array]:
        settings, epsilon = self._problem.settings, make_method(self._problem).tuning["epsilon"]
        assert isinstance(settings, SurplusSettings)
        x, y = np.zeros((2, *self._shape))
        directions = self._directions(settings.directions) if isinstance(settings, DppgdSettings) else iter(())
        for round in count():
            if isinstance(settings, DppgdSettings):
                (beta1, beta2), (first, second) = betas(settings, round), next(directions)
                gradient = self._slope(x + beta1 * first, second, beta2)
            else:
                gradient = _subgradient(x, self.weights)
            step = step_size(settings, round)
            moved, y = surplus_update(x, y, self._rows @ x, self._columns @ y, epsilon, step, gradient)
            x = moved.clip(-BOUND, BOUND)
            yield x

    def _push(self, settings: RgfPushSettings) -> Iterator[Array]:
        z, mass = np.zeros(self._shape), np.ones((AGENTS, 1))
        for round, (_, direction) in enumerate(self._directions("gaussian")):
            gradient = self._slope(z, direction, smoothing(settings, round))
            sent = mass * (z - step_size(settings, round) / mass * gradient).clip(-BOUND, BOUND)
            mass = self._columns @ mass
            z = self._columns @ sent / mass
            yield z

    def _slope(self, point: Array, direction: Array, distance: float) -> Array:
        rise = _cost(point + distance * direction, self.weights) - _cost(point, self.weights)
        return rise / distance * direction

    def _directions(self, kind: str) -> Iterator[Array]:
        """ξ₁ and ξ₂ for each round."""
        problems = [replace(self._problem, seed=seed) for seed in range(self._shape[2])]
        sources = [Directions(problem, None, kind) for problem in problems]
        for number in count():
            blocks = np.array([source.block(number) for source in sources])
            yield from np.ascontiguousarray(blocks.transpose(1, 2, 4, 3, 0))


def _cost(x: Array, weights: Array) -> Array:
    chain = 1 + x[1:] - 2 * x[:-1]
    cost: Array = weights * np.abs(x[0] - 1) + (chain * chain).sum(axis=0)
    return cost


def _subgradient(x: Array, weights: Array) -> Array:
    chain = 1 + x[1:] - 2 * x[:-1]
    gradient = np.zeros(x.shape)
    gradient[0] = weights * np.sign(x[0] - 1)
    gradient[1:] += 2 * chain
    gradient[:-1] -= 4 * chain
    return gradient
