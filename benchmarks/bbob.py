"""COCO's 24 BBOB functions, which others wrote, beside three optimisers that see the same readings.

The figure is digits gained: -log10(gap at the answer / gap at the start), kept between 0 and 6, as the mean over
instances. Noise is normal, as a share of the start's gap.
"""

from collections.abc import Callable
from itertools import islice

import numpy as np
from harness import PEERS, Bench, heading, rationed, row
from scipy import optimize

import gradless

Cost = Callable[[np.ndarray], float]
Optimiser = Callable[[Cost, int, int, bool, int], np.ndarray]
Setting = tuple[int, float, int]  # variables, noise, budget

FUNCTIONS = range(1, 25)


def ours(f: Cost, n: int, budget: int, noisy: bool, seed: int) -> np.ndarray:
    # The second agent's cost is zero, so the sum and its noise are exactly what the peers get.
    return gradless.minimize([f, lambda x: 0.0], [(-5, 5)] * n, np.zeros(n), measurements=budget, seed=seed).x


def cobyqa(f: Cost, n: int, budget: int, noisy: bool, seed: int) -> np.ndarray:
    options = {"maxfev": budget, "initial_tr_radius": 2.0, "final_tr_radius": 1e-8}
    return optimize.minimize(f, np.zeros(n), method="COBYQA", bounds=[(-5, 5)] * n, options=options).x


def bobyqa(f: Cost, n: int, budget: int, noisy: bool, seed: int) -> np.ndarray:
    import pybobyqa

    np.random.seed(seed)
    bounds = (np.full(n, -5.0), np.full(n, 5.0))
    options = {"objfun_has_noise": noisy, "seek_global_minimum": not noisy, "do_logging": False}
    return pybobyqa.solve(f, np.zeros(n), bounds=bounds, maxfun=budget, rhobeg=2.0, **options).x


def cma_es(f: Cost, n: int, budget: int, noisy: bool, seed: int) -> np.ndarray:
    import cma

    search = cma.CMAEvolutionStrategy(np.zeros(n), 2.0, {"bounds": [-5, 5], "seed": seed + 1, "verbose": -9})
    while search.countevals + search.popsize <= budget:
        points = search.ask()
        search.tell(points, [f(x) for x in points])
    return search.result.xfavorite if noisy else search.result.xbest


def digits(optimiser: Optimiser, function: int, instance: int, setting: Setting) -> float:
    import cocoex

    n, noise, budget = setting
    problem = cocoex.BareProblem("bbob", function, n, instance)
    start_gap = problem(np.zeros(n)) - problem.best_value()
    rng = np.random.default_rng([function, instance])

    def read(x: np.ndarray) -> float:
        return float(problem(np.asarray(x, float)) + noise * start_gap * rng.standard_normal())

    x = np.clip(optimiser(rationed(read, budget), n, budget, noise > 0, instance), -5, 5)
    return float(np.clip(-np.log10(max(problem(x) - problem.best_value(), 1e-300) / start_gap), 0, 6))


def peer_digits(function: int, instances: tuple[int, ...], setting: Setting) -> dict[str, float]:
    return {
        peer.__name__: round(float(np.mean([digits(peer, function, instance, setting) for instance in instances])), 2)
        for peer in (cobyqa, bobyqa, cma_es)
    }


def compare(bench: Bench, name: str, settings: list[Setting], instances: tuple[int, ...]) -> None:
    cells = {
        "f{} n={} noise={} budget={}".format(function, *setting): (function, instances, setting)
        for setting in bench.cases(settings)
        for function in bench.cases(FUNCTIONS)
    }
    peers = bench.peers(name, peer_digits, cells)
    runs = bench.map(
        digits, [(ours, f, instance, setting) for f, _, setting in cells.values() for instance in instances]
    )
    names, figures = ("cobyqa", "bobyqa", "cma_es"), []
    heading("Digits gained", "gradless", *(PEERS[peer] for peer in names))
    for cell in cells:
        figures.append([np.mean(list(islice(runs, len(instances)))), *(peers[cell][peer] for peer in names)])
        row(cell, *(f"{figure:.2f}" for figure in figures[-1]))
    heading("Mean", "gradless", *(PEERS[peer] for peer in names), "Best peer of each cell", "Cells lost by a digit")
    groups = np.split(np.array(figures), len(bench.cases(settings)))
    labels = ["{} variables, noise {}, {} measurements".format(*setting) for setting in bench.cases(settings)]
    for label, group in zip([*labels, "All"], [*groups, np.array(figures)], strict=True):
        best = group[:, 1:].max(axis=1)
        means = (f"{mean:.2f}" for mean in (*group.mean(axis=0), best.mean()))
        row(label, *means, f"{(best - group[:, 0] > 1).sum()} of {len(group)}")


def bbob(bench: Bench) -> None:
    """The size and instances that `auto` was developed on."""
    compare(bench, "bbob", [(5, 0.0, 300), (5, 0.01, 300)], (1, 2, 3))


def bbob_other(bench: Bench) -> None:
    """Other sizes and instances."""
    compare(bench, "bbob-other", [(3, 0.0, 150), (3, 0.01, 150), (8, 0.0, 480), (8, 0.01, 480)], (11, 12))
