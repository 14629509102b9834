"""Sums of costs on separate plants, beside optimisers that see the whole sum.

One evaluation of the sum costs every agent one measurement.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache, partial
from itertools import islice, product
from pathlib import Path
from typing import Any

import numpy as np
import problems
from harness import PEERS, Bench, heading, rationed, row
from scipy import optimize
from sum_problems import BUDGETS, NEEDS, NOISES, PROBLEMS, Cost, Problem

import gradless
from gradless_method.graph import ring_with_chords

SEEDS = 7
STALL_BUDGETS = (2000, 20_000)
STALL_NOISE = 0.1
STALL_PROBLEMS = (
    *("needle-8", "logistic-6", "exponentials-4", "beacon-2", "banana-3"),
    *("nesterov-2", "nesterov-10", "worst-case-3", "power-plant-5", "circle-ridge-4", "parabola-ridge-2", "lopsided-5"),
)


@cache
def problem_named(name: str, data: Path) -> Problem:
    if name in PROBLEMS:
        return PROBLEMS[name](data) if name in NEEDS else PROBLEMS[name]()
    return Problem(*(problems.PROBLEMS | problems.LARGE)[name]())


def cobyqa(f: Cost, z0: np.ndarray, budget: int, seed: int) -> np.ndarray:
    options = {"maxfev": budget, "initial_tr_radius": 0.1}
    return optimize.minimize(f, z0, method="COBYQA", bounds=[(0, 1)] * len(z0), options=options).x


def cma_es(f: Cost, z0: np.ndarray, budget: int, seed: int) -> np.ndarray:
    import cma

    search = cma.CMAEvolutionStrategy(z0, 0.15, {"bounds": [0, 1], "seed": seed + 1, "verbose": -9})
    while search.countevals + search.popsize <= budget and search.sigma * search.D.max() > 1e-9:
        points = search.ask()
        search.tell(points, [f(z) for z in points])
    return search.result.xfavorite


def tbpsa(f: Cost, z0: np.ndarray, budget: int, seed: int) -> np.ndarray:
    import nevergrad

    space = nevergrad.p.Array(init=z0, lower=0, upper=1)
    space.random_state.seed(seed)
    return nevergrad.optimizers.TBPSA(space, budget=budget).minimize(f).value


def peer_gap(problem: Problem, optimiser: Callable[..., np.ndarray], noise: float, budget: int, seed: int) -> float:
    lower, upper = np.transpose(problem.bounds)
    sensors = problem.sensors(noise, seed)

    def place(z: np.ndarray) -> np.ndarray:
        return np.clip(lower + (upper - lower) * z, lower, upper)

    z0 = (problem.x0 - lower) / (upper - lower)
    return problem.gap(place(optimiser(lambda z: sum(s(place(z)) for s in sensors), z0, budget, seed)))


def peer_gaps(name: str, data: Path, noise: float, budget: int) -> dict[str, float]:
    gap_of = partial(peer_gap, problem_named(name, data))
    return {
        peer.__name__: float(f"{np.median([gap_of(peer, noise, budget, seed) for seed in range(SEEDS)]):.2g}")
        for peer in (cobyqa, cma_es, tbpsa)
    }


def gap(name: str, data: Path, noise: float, budget: int, seed: int, as_one: bool = False, **arguments: Any) -> float:
    """The worst agent's. With `as_one`, one agent reads the sum, with the noise of all: that is quicker."""
    problem = problem_named(name, data)
    costs = problem.sensors(noise, seed)
    if as_one:
        summed = cache(lambda key: problem.total(np.frombuffer(key)))
        costs = replace(problem, costs=[lambda x: summed(x.tobytes())]).sensors(noise / len(costs) ** 0.5, seed)
    arguments.setdefault("graph", ring_with_chords(len(costs)))
    sensors = [rationed(cost, budget) for cost in costs]
    result = gradless.minimize(sensors, problem.bounds, problem.x0, measurements=budget, seed=seed, **arguments)
    return max(problem.gap(x) for x in result.x_agents)


def median_gaps(bench: Bench, cells: Iterable[tuple[str, float, int]], **arguments: Any) -> Iterable[float]:
    seeds = bench.seeds(SEEDS)
    calls = [(name, bench.data, noise, budget, seed) for name, noise, budget in cells for seed in seeds]
    runs = bench.map(partial(gap, **arguments), calls)
    while gaps := list(islice(runs, len(seeds))):
        yield float(np.median(gaps))


def available(bench: Bench, names: Iterable[str]) -> list[str]:
    absent = [name for name in names if name in NEEDS and not (bench.data / NEEDS[name]).exists()]
    for name in absent:
        print(f"\n{name} is left out: it needs {NEEDS[name]} in the folder that --data names")
    return bench.cases(name for name in names if name not in absent)


def against_peers(bench: Bench, table: str, names: Iterable[str]) -> None:
    cells = list(product(available(bench, names), bench.cases(NOISES), bench.cases(BUDGETS)))
    calls = {f"{name} {noise} {budget}": (name, bench.data, noise, budget) for name, noise, budget in cells}
    peers, ratios = bench.peers(table, peer_gaps, calls), []
    heading("Problem", "Noise", "Measurements", "Gap", "Best peer", "Ratio")
    for key, (name, noise, budget), ours in zip(calls, cells, median_gaps(bench, cells), strict=True):
        peer, theirs = min(peers[key].items(), key=lambda item: item[1])
        ratios.append(ours / theirs)
        shown = f"**{ratios[-1]:.2f}**" if ratios[-1] > 1 else f"{ratios[-1]:.2g}"
        row(name, f"{noise:g}", f"{budget:,}", f"{ours:.1e}", f"{theirs:.1e} {PEERS[peer]}", shown)
    print(f"\nGeometric mean {np.exp(np.mean(np.log(ratios))):.2f}, worst cell {max(ratios):.1f}")


def sums(bench: Bench) -> None:
    against_peers(bench, "sums", PROBLEMS)


def further(bench: Bench) -> None:
    against_peers(bench, "further", problems.PROBLEMS)


def stall(bench: Bench) -> None:
    """Whether a long noisy run goes on gaining."""
    names, budgets = available(bench, STALL_PROBLEMS), (20, 40) if bench.brief else STALL_BUDGETS
    gaps = iter(median_gaps(bench, product(names, [STALL_NOISE], budgets), as_one=True))
    heading("Problem", *(f"Gap at {budget:,}" for budget in budgets), "Falls by")
    for name, early, late in zip(names, gaps, gaps, strict=True):
        row(name, f"{early:.1e}", f"{late:.1e}", f"{early / late:.1f}×")


def scale(bench: Bench) -> None:
    """Many variables or agents, beside the paper's method with its best step size."""
    heading("Problem", "Noise", "Measurements", "`auto`", "`dppgd`, best step", "That step")
    for name, graph, budget in bench.cases([("crowd-5", "ring", 400), ("wide-100", "exponential", 4000)]):
        for noise in bench.cases([0.0, 0.01]):
            cell = [(name, noise, 20 if bench.brief else budget)]
            (ours,) = median_gaps(bench, cell, graph=graph)
            settings = [{"step": step, "average": "recent", "beta_floor": 10 * noise} for step in (0.1, 0.01, 0.001)]
            theirs, step = min(
                (*median_gaps(bench, cell, graph=graph, method="dppgd", options=options), options["step"])
                for options in settings
            )
            row(name, f"{noise:g}", f"{cell[0][2]:,}", f"{ours:.1e}", f"{theirs:.1e}", step)
