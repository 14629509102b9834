"""How close `auto` gets for the measurements that it spends. It prints the tables of docs/accuracy.md.

python benchmarks/accuracy.py [suite] [further] [stall] [scale] [arithmetic] [--suite FOLDER] [--seeds N]
"""

import argparse
import json
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import problems

import gradless
from gradless_method.auto.method import AutoSteps

PEERS = {"cobyqa": "COBYQA", "cma_es": "CMA-ES", "tbpsa": "TBPSA"}
STALL_BUDGETS = (2000, 20_000)
STALL_NOISE = 0.1
STALL_PROBLEMS = (
    *("needle-8", "logistic-6", "exponentials-4", "beacon-2", "banana-3"),
    *("nesterov-2", "nesterov-10", "worst-case-3", "power-plant-5", "circle-ridge-4", "parabola-ridge-2", "lopsided-5"),
)


@cache
def problem_named(name: str) -> Any:
    suite = import_module("suite")
    if name in suite.PROBLEMS:
        return suite.PROBLEMS[name]()
    return suite.Problem(*(problems.PROBLEMS | problems.LARGE)[name]())


def gap(name: str, noise: float, budget: int, seed: int, as_one: bool = False, **arguments: Any) -> float:
    """The worst agent's. With `as_one`, one agent reads the sum, with the noise of all: that is quicker."""
    problem = problem_named(name)
    costs = problem.sensors(noise, seed)
    if as_one:
        summed = cache(lambda key: problem.total(np.frombuffer(key)))
        costs = replace(problem, costs=[lambda x: summed(x.tobytes())]).sensors(noise / len(costs) ** 0.5, seed)
    arguments.setdefault("graph", import_module("suite").digraph(len(costs)))
    with warnings.catch_warnings(action="ignore"):
        result = gradless.minimize(costs, problem.bounds, problem.x0, measurements=budget, seed=seed, **arguments)
    return max(problem.gap(x) for x in result.x_agents)


class Trials:
    def __init__(self, pool: ProcessPoolExecutor, seeds: int) -> None:
        self._pool, self._seeds = pool, seeds

    def median(self, name: str, noise: float, budget: int, **arguments: Any) -> float:
        runs = [self._pool.submit(gap, name, noise, budget, seed, **arguments) for seed in range(self._seeds)]
        return float(np.median([run.result() for run in runs]))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*cells: object) -> None:
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def against_peers(trials: Trials, names: Iterable[str], reference: Path) -> None:
    suite, peers, ratios = import_module("suite"), json.loads(reference.read_text()), []
    heading("Problem", "Noise", *(title for b in suite.BUDGETS for title in (f"Gap at {b:,}", "Best peer", "Ratio")))
    for name in names:
        for noise in suite.NOISES:
            cells = []
            for budget in suite.BUDGETS:
                ours = trials.median(name, noise, budget)
                peer, theirs = min(peers[f"{name} {noise} {budget}"].items(), key=lambda item: item[1])
                ratios.append(ours / theirs)
                shown = f"**{ratios[-1]:.2f}**" if ratios[-1] > 1 else f"{ratios[-1]:.2g}"
                cells += [f"{ours:.1e}", f"{theirs:.1e} {PEERS[peer]}", shown]
            row(name, f"{noise:g}", *cells)
    print(f"\nGeometric mean {np.exp(np.mean(np.log(ratios))):.2f}, worst cell {max(ratios):.1f}")


def stall(trials: Trials) -> None:
    heading("Problem", *(f"Gap at {budget:,}" for budget in STALL_BUDGETS), "Falls by")
    for name in STALL_PROBLEMS:
        early, late = (trials.median(name, STALL_NOISE, budget, as_one=True) for budget in STALL_BUDGETS)
        row(name, f"{early:.1e}", f"{late:.1e}", f"{early / late:.1f}×")


def scale(trials: Trials) -> None:
    heading("Problem", "Noise", "Measurements", "`auto`", "`dppgd`, best step", "That step")
    for name, graph, budget in (("wide-100", "exponential", 4000), ("crowd-5", "ring", 400)):
        for noise in (0.0, 0.01):
            ours = trials.median(name, noise, budget, graph=graph)
            settings = [{"step": step, "average": "recent", "beta_floor": 10 * noise} for step in (0.1, 0.01, 0.001)]
            theirs, step = min(
                (trials.median(name, noise, budget, graph=graph, method="dppgd", options=options), options["step"])
                for options in settings
            )
            row(name, f"{noise:g}", f"{budget:,}", f"{ours:.1e}", f"{theirs:.1e}", step)


def arithmetic() -> None:
    """The processor time in each agent's steps. The leader's is by far the most."""
    spent: dict[AutoSteps, float] = {}

    def timed(step: Callable[..., Any]) -> Callable[..., Any]:
        def call(steps: AutoSteps, *arguments: Any) -> Any:
            began = time.process_time()
            result = step(steps, *arguments)
            spent[steps] = spent.get(steps, 0.0) + time.process_time() - began
            return result

        return call

    for name in ("probes", "observe", "send", "receive", "summary"):
        setattr(AutoSteps, name, timed(getattr(AutoSteps, name)))
    heading("Noise", "Measurements", "Leader, ms per measurement", "Any other agent")
    problem = problem_named("nesterov-10")
    for noise in (0.0, 0.01):
        spent.clear()
        marks: list[tuple[int, list[float]]] = []
        gradless.minimize(
            problem.sensors(noise, 0),
            problem.bounds,
            problem.x0,
            measurements=10_000,
            callback=lambda result, marks=marks: marks.append((result.nfev, list(spent.values()))),
        )
        for first, last in ((0, 1000), (1000, 2000), (9000, 10_000)):
            span = [mark for mark in marks if first <= mark[0] <= last]
            each = np.subtract(span[-1][1], span[0][1]) / (span[-1][0] - span[0][0]) * 1e3
            row(f"{noise:g}", f"{first:,} to {last:,}", f"{each[0]:.2f}", f"{each[1:].max():.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("tables", nargs="*")
    parser.add_argument("--suite", type=Path, default=Path(__file__).parents[2] / "shared/accuracy")
    parser.add_argument("--seeds", type=int, default=7)
    given = parser.parse_args()
    if not (given.suite / "suite.py").is_file():
        parser.error(f"{given.suite} holds no suite.py: name the accuracy suite's folder with --suite")
    sys.path.insert(0, str(given.suite))
    with ProcessPoolExecutor() as pool:
        trials = Trials(pool, given.seeds)
        tables = {
            "suite": lambda: against_peers(trials, import_module("suite").PROBLEMS, given.suite / "central.json"),
            "further": lambda: against_peers(trials, problems.PROBLEMS, Path(__file__).with_name("peers.json")),
            "stall": lambda: stall(trials),
            "scale": lambda: scale(trials),
            "arithmetic": arithmetic,
        }
        if strange := set(given.tables) - tables.keys():
            parser.error(f"no table is called {', '.join(strange)}: choose from {', '.join(tables)}")
        for name, table in tables.items():
            if name in given.tables or not given.tables:
                table()


if __name__ == "__main__":
    main()
