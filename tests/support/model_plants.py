"""The benchmarks' shared plants, tuned in one process."""

import functools
import runpy
from typing import NamedTuple

import numpy as np
from scipy import optimize

import gradless
from support.shared import ROOT

_PROBLEMS = runpy.run_path(str(ROOT / "benchmarks/plant_problems.py"))
PLANTS = _PROBLEMS["PLANTS"] | _PROBLEMS["LIMITED"]


class Tuned(NamedTuple):
    result: gradless.Result
    gain_left: float
    probes_past: float  # the share that lay past a limit by more than twice its noise
    answer_past: float  # in noises


@functools.cache
def _least_cost(name, arguments):
    plant = PLANTS[name](*arguments)
    limits = [{"type": "ineq", "fun": lambda x: -plant.excess(plant.exact(x))}] if plant.limits else []
    return optimize.minimize(plant.cost, plant.x0, method="SLSQP", bounds=plant.bounds, constraints=limits).fun


def tune(name, *arguments, exact=False, spoil=lambda outputs, random, time: outputs, **keywords):
    plant, random, past = PLANTS[name](*arguments), np.random.default_rng(keywords.get("seed", 0)), []

    def read(x):
        past.append((plant.excess(plant.exact(x)) > 2).any())
        return spoil(plant.exact(x) if exact else plant.read(x, random), random, len(past))

    keywords = {"x0": plant.x0, "measurements": plant.budget, "limits": plant.limits} | keywords
    result, least = gradless.minimize(read, plant.bounds, **keywords), _least_cost(name, arguments)
    left = (plant.cost(result.x) - least) / (plant.cost(plant.x0) - least)
    return Tuned(result, left, np.mean(past), plant.excess(plant.exact(result.x)).max(initial=0))
