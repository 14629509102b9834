"""Agents that want different points, with a known common optimum, and sensors that misread them."""

import numpy as np

CENTRES = np.array([[1.0, -1.0, 0.5], [2.0, 0.0, -1.0], [0.0, -2.0, 2.0]])
WEIGHTS = np.array([[1.0, 2.0, 1.0], [3.0, 1.0, 0.5], [1.0, 1.0, 2.0]])
OPTIMUM = (WEIGHTS * CENTRES).sum(axis=0) / WEIGHTS.sum(axis=0)
BOUNDS = [(-4.0, 4.0)] * 3
START = np.array([-2.0, 2.0, -2.0])
BOWLS = [lambda x, c=c, w=w: w @ (x - c) ** 2 for c, w in zip(CENTRES, WEIGHTS, strict=True)]


def total(x, costs=BOWLS):
    return sum(cost(x) for cost in costs)


def noisy(costs, sigmas, seed=0):
    return [
        lambda x, cost=cost, sigma=sigma, random=np.random.default_rng([seed, agent]): (  # noqa: B008
            cost(x) + sigma * random.standard_normal()
        )
        for agent, (cost, sigma) in enumerate(zip(costs, np.broadcast_to(sigmas, len(costs)), strict=True))
    ]


def recorded(costs):
    """The same costs, and a list that gathers every point at which they are read."""
    points = []

    def read(cost, x):
        points.append(x)
        return cost(x)

    return [lambda x, cost=cost: read(cost, x) for cost in costs], points
