"""Shared plants, beside optimisers that see the sum.

The figure is the median share of the possible gain that is left. A probe is past a limit if it is so by more than
twice that output's noise.
"""

from collections.abc import Callable, Iterable
from itertools import islice, product
from pathlib import Path
from typing import Any

import numpy as np
from harness import PEERS, Bench, heading, rationed, row
from plant_problems import LIMITED, NEEDS, PLANTS, Outputs, Plant, rooms
from scipy import optimize

import gradless

SEEDS = 5
Reader = Callable[[np.ndarray], tuple[float, np.ndarray]]  # on the unit box: the summed cost and each limit's excess


def cobyqa(read: Reader, z0: np.ndarray, budget: int, seed: int) -> np.ndarray:
    limits = [optimize.NonlinearConstraint(lambda z: read(z)[1], -np.inf, 0)] if len(read(z0)[1]) else []
    options, box = {"maxfev": budget, "initial_tr_radius": 0.2}, [(0, 1)] * len(z0)
    keywords = {"bounds": box, "constraints": limits, "options": options}
    return optimize.minimize(lambda z: read(z)[0], z0, method="COBYQA", **keywords).x


def penalised(read: Reader) -> Callable[[np.ndarray], float]:
    return lambda z: read(z)[0] + 5 * np.maximum(read(z)[1], 0).sum()


def bobyqa(read: Reader, z0: np.ndarray, budget: int, seed: int) -> np.ndarray:
    import pybobyqa

    np.random.seed(seed)
    n = len(z0)
    options = {"objfun_has_noise": True, "npt": 2 * n + 1, "rhobeg": 0.2, "do_logging": False}
    return pybobyqa.solve(penalised(read), z0, bounds=(np.zeros(n), np.ones(n)), maxfun=budget, **options).x


def cma_es(read: Reader, z0: np.ndarray, budget: int, seed: int) -> np.ndarray:
    import cma

    search = cma.CMAEvolutionStrategy(z0, 0.15, {"bounds": [0, 1], "seed": seed + 1, "verbose": -9})
    while search.countevals + search.popsize <= budget:
        points = search.ask()
        search.tell(points, [penalised(read)(z) for z in points])
    return search.result.xfavorite


def best_cost(plant: Plant, starts: int = 8) -> float:
    limits = [{"type": "ineq", "fun": lambda x: -plant.excess(plant.exact(x))}] if plant.limits else []
    points = np.random.default_rng(0).uniform(*np.transpose(plant.bounds), (starts, len(plant.x0)))
    points[0] = plant.x0
    ends = [optimize.minimize(plant.cost, x, method="SLSQP", bounds=plant.bounds, constraints=limits).x for x in points]
    return min(plant.cost(x) for x in ends if (plant.excess(plant.exact(x)) < 0.01).all())


def peer_trial(plant: Plant, best: float, optimiser: Callable[..., np.ndarray], seed: int) -> tuple[float, float]:
    """The share of the gain left, and the share of probes past a limit by more than twice its noise."""
    lower, upper = np.transpose(plant.bounds)
    rng, last, past = np.random.default_rng(seed), {}, []

    def place(z: np.ndarray) -> np.ndarray:
        return lower + (upper - lower) * np.clip(z, 0, 1)

    def read(z: np.ndarray) -> tuple[float, np.ndarray]:
        if z.tobytes() not in last:  # a cost and its limits are one measurement
            outputs = plant.read(place(z), rng)
            last.clear()
            last[z.tobytes()] = float(outputs["cost"].sum()), plant.excess(outputs)
            past.append(bool(plant.limits) and (plant.excess(plant.exact(place(z))) > 2).any())
        return last[z.tobytes()]

    x = place(optimiser(read, (plant.x0 - lower) / (upper - lower), plant.budget, seed))
    return (plant.cost(x) - best) / (plant.cost(plant.x0) - best), float(np.mean(past))


def plant_named(name: str, data: Path) -> Plant:
    make = (PLANTS | LIMITED)[name]
    return make(data) if name in NEEDS else make()


def peer_figures(name: str, data: Path) -> dict[str, Any]:
    plant = plant_named(name, data)
    best = best_cost(plant)
    figures: dict[str, Any] = {"best_cost": round(best, 4), "start_cost": round(plant.cost(plant.x0), 4)}
    for peer in (cobyqa, bobyqa, cma_es):
        left, past = np.median([peer_trial(plant, best, peer, seed) for seed in range(SEEDS)], axis=0)
        figures[peer.__name__] = {"gain_left": round(left, 3), "probes_past_limit": round(past, 3)}
    return figures


def trial(plant: Plant, budget: int, seed: int) -> tuple[float, float, float]:
    """The answer's cost, the share of probes past a limit, and how far the answer is past one, in units of noise."""
    rng, past = np.random.default_rng(seed), []

    def read(x: np.ndarray) -> Outputs:
        past.append(bool(plant.limits) and (plant.excess(plant.exact(x)) > 2).any())
        return plant.read(x, rng)

    keywords = {"measurements": budget, "seed": seed, "limits": plant.limits}
    x = gradless.minimize(rationed(read, budget), plant.bounds, plant.x0, **keywords).x
    return plant.cost(x), float(np.mean(past)), float(plant.excess(plant.exact(x)).max(initial=0))


def named_trial(name: str, data: Path, seed: int, brief: bool) -> tuple[float, float, float]:
    plant = plant_named(name, data)
    return trial(plant, 12 if brief else plant.budget, seed)


def against_peers(bench: Bench, names: Iterable[str]) -> None:
    absent = [name for name in names if name in NEEDS and not (bench.data / NEEDS[name]).exists()]
    for name in absent:
        print(f"\n{name} is left out: it needs {NEEDS[name]} in the folder that --data names")
    names, seeds = bench.cases(name for name in names if name not in absent), bench.seeds(SEEDS)
    table = bench.peers("plants", peer_figures, {name: (name, bench.data) for name in names})
    runs = bench.map(named_trial, product(names, [bench.data], seeds, [bench.brief]))
    peers = ("cobyqa", "bobyqa", "cma_es")
    heading(
        "Gain left (probes past a limit)", "gradless", *map(PEERS.get, peers), "Worst answer past a limit, in noise"
    )
    for name in names:
        costs, past, excess = np.transpose(list(islice(runs, len(seeds))))
        best, start = table[name]["best_cost"], table[name]["start_cost"]
        figures = [((np.median(costs) - best) / (start - best), past.mean())]
        figures += [(table[name][peer]["gain_left"], table[name][peer]["probes_past_limit"]) for peer in peers]
        row(name, *(f"{left:.3f} ({share:.1%})" for left, share in figures), f"{excess.max():.1f}")


def plants(bench: Bench) -> None:
    against_peers(bench, PLANTS)


def limits(bench: Bench) -> None:
    """A curved limit, two that bind at once, and a start close to one."""
    against_peers(bench, LIMITED)


def corridor_gain_left(count: int, budget: int, seed: int) -> float:
    plant = rooms(count, seed)
    best = optimize.minimize(plant.cost, plant.x0, bounds=plant.bounds, options={"maxfun": 10**6}).fun
    return float((trial(plant, budget, seed)[0] - best) / (plant.cost(plant.x0) - best))


def corridor(bench: Bench) -> None:
    """Each room feels only its neighbours, so a longer corridor should need hardly more measurements."""
    counts, budgets = ((3, 6), (12,)) if bench.brief else ((30, 200), (100, 150, 200))
    seeds = bench.seeds(3)
    runs = bench.map(corridor_gain_left, product(counts, budgets, seeds))
    heading("Gain left", *(f"{budget} measurements" for budget in budgets))
    for count in counts:
        row(f"{count} rooms", *(f"{np.median(list(islice(runs, len(seeds)))):.3f}" for _ in budgets))
