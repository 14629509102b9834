"""Measure speed, memory and scaling, and print Markdown tables. Linux only.

    python benchmarks/speed.py [rounds] [counts] [sensors] [shared] [processor] [sweep] [memory] [start] [scale]

Contenders take turns within each pass, and each figure is the median over the passes. Keep the machine otherwise idle.
"""

import argparse
import os
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from statistics import median

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as gradless sets it for itself, so that the peer has the same

import numpy as np
from bbob import bobyqa, cobyqa, ours
from harness import heading, row, verdict
from scipy.optimize import rosen
from speed_counts import by_kind, calls_per_round
from speed_runs import GRADLESS, RELEASE, released, run_floor, run_gradless, run_peer, time_command, time_minimize

ROUNDS = 800
LONG_ROUNDS = 100_000


def interleave(contenders: dict[str, Callable[[], float]], passes: int) -> dict[str, list[float]]:
    figures: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(passes):
        for name, contender in contenders.items():
            figures[name].append(contender())
    return figures


def rounds(passes: int) -> None:
    rates = interleave(
        {
            "gradless": lambda: run_gradless(rounds=ROUNDS).rate,
            "DISROPT": partial(run_peer, "plain", ROUNDS),
            "gradless, keys on": lambda: run_gradless(rounds=ROUNDS, keys=True).rate,
            "gradless, `window = 16`": lambda: run_gradless(rounds=ROUNDS, window=16).rate,
            "DISROPT, hand-tuned": partial(run_peer, "tuned", ROUNDS),
        },
        passes,
    )
    heading("Program", "Rounds/s", "Range")
    for name, figures in rates.items():
        row(name, f"{median(figures):.0f}", f"{min(figures):.0f} to {max(figures):.0f}")
    heading("Ratio", "Measured", "Target", "")
    for name, other, target in (
        ("gradless", "DISROPT", 1.5),
        ("gradless, `window = 16`", "DISROPT, hand-tuned", 1.2),
        ("gradless, keys on", "gradless", 0.8),
    ):
        ratio = median(rates[name]) / median(rates[other])
        row(f"{name} ÷ {other}", f"{ratio:.2f}", f"at least {target}", verdict(ratio >= target))


def counts(_passes: int) -> None:
    with released() as release:
        then, now = (by_kind(calls_per_round(code)) for code in (release, None))
    heading("One round of one agent", f"At {RELEASE}", "Now")
    for kind in now:
        row(kind, f"{then[kind]:.1f}", f"{now[kind]:.1f}")


def sensors(passes: int) -> None:
    def share(method: str) -> float:
        return run_gradless(method=method, measurements=200, seconds=0.05).measuring_share

    heading("Method", "Time spent measuring", "Target", "")
    for method, shares in interleave({name: partial(share, name) for name in ("dppgd", "auto")}, passes).items():
        row(f"`{method}`", f"{median(shares):.1%}", "at least 90%", verdict(median(shares) >= 0.9))


def shared(passes: int, agents: int = 16, few: int = 4, measurements: int = 150, seconds: float = 0.2) -> None:
    def share(count: int) -> float:
        problem = {"plant": "shared", "agents": count, "variables": count, "network": {"topology": "exponential"}}
        return run_gradless(method="auto", measurements=measurements, seconds=seconds, **problem).measuring_share

    judged = f"{agents} agents"
    contenders = {
        judged: partial(share, agents),
        f"{few} agents": partial(share, few),
        f"The barriers alone, for {agents} processes": partial(run_floor, agents, measurements // 3, seconds),
    }
    heading(f"A shared plant with {seconds * 1e3:.0f} ms sensors", "Time spent measuring", "Range", "Target", "")
    for name, shares in interleave(contenders, passes).items():
        target = ("at least 90%", verdict(median(shares) >= 0.9)) if name == judged else ("", "")
        row(name, f"{median(shares):.1%}", f"{min(shares):.1%} to {max(shares):.1%}", *target)


def processor(passes: int, sizes: tuple[int, ...] = (2, 5, 10), per_variable: int = 60) -> None:
    """On Rosenbrock's function. A peer that ends early is charged only for the measurements that it took."""

    def milliseconds(optimiser: Callable[..., object], variables: int, noise: float) -> float:
        random, taken = np.random.default_rng(0), []

        def cost(x: np.ndarray) -> float:
            began = time.process_time()
            value = float(rosen(x) + noise * random.standard_normal())
            taken.append(time.process_time() - began)
            return value

        began = time.process_time()
        with warnings.catch_warnings(action="ignore"):
            optimiser(cost, variables, per_variable * variables, noise > 0, 0)
        return (time.process_time() - began - sum(taken)) / len(taken) * 1e3

    optimisers = {"`auto`": ours, "COBYQA": cobyqa, "Py-BOBYQA": bobyqa}
    for optimiser in optimisers.values():
        milliseconds(optimiser, 2, 0.01)  # so that no import is counted
    heading("Processor ms per measurement", *optimisers)
    for variables in sizes:
        for noise in (0.0, 0.01):
            contenders = {name: partial(milliseconds, each, variables, noise) for name, each in optimisers.items()}
            figures = interleave(contenders, passes).values()
            row(f"{variables} variables, noise {noise:g}", *(f"{median(each):.1f}" for each in figures))


def sweep(passes: int, agents: int = 100, rounds: int = 200) -> None:
    """`dppgd` in one process, beside an earlier release."""

    def simulate(builtin: bool, topology: str, code: dict[str, str] | None) -> float:
        problem = {"agents": agents, "rounds": rounds, "network": {"topology": topology}, "builtin": builtin}
        return run_gradless("simulate", code, **problem).seconds

    cases = {
        "`simulate`, the paper's function": partial(simulate, True),
        "`simulate`, a Python function": partial(simulate, False),
        "`minimize`": partial(time_minimize, agents, rounds),
    }
    heading(f"{agents} agents for {rounds} rounds", f"Seconds at {RELEASE}", "Now", "Ratio", "Target", "")
    with released() as release:
        for name, timed in cases.items():
            for topology in ("exponential", "random"):
                contenders = {"then": partial(timed, topology, release), "now": partial(timed, topology, None)}
                then, now = map(median, interleave(contenders, passes).values())
                figures = f"{then:.2f}", f"{now:.2f}", f"{then / now:.1f}"
                row(f"{name}, {topology} graph", *figures, "at least 5", verdict(then >= 5 * now))


def memory(_passes: int) -> None:
    outcome = run_gradless(agents=3, rounds=LONG_ROUNDS, window=16)
    heading("Round", "Seconds of rounds", "Largest agent, MiB", "Coordinator, MiB")
    for round in (LONG_ROUNDS // 10, LONG_ROUNDS // 2, LONG_ROUNDS):
        coordinator, *agents = outcome.mib_at(round - 1)
        row(
            f"{round:,}",
            f"{outcome.times[round - 1] - outcome.times[0]:.1f}",
            f"{max(agents):.1f}",
            f"{coordinator:.1f}",
        )


def start(passes: int) -> None:
    imports = partial(time_command, sys.executable, "-c", "import numpy, pydantic, zmq, msgpack")
    times = interleave({"help": partial(time_command, *GRADLESS, "--help"), "imports": imports}, 4 * passes)
    took, floor = median(times["help"]), median(times["imports"])
    heading("`gradless --help`", "Importing numpy, pydantic, zmq and msgpack", "Ratio", "Target", "")
    row(f"{took:.2f} s", f"{floor:.2f} s", f"{took / floor:.2f}", "under 1.5", verdict(took < 1.5 * floor))


def scale(_passes: int) -> None:
    heading("Case", "Sizes", "Seconds", "Ratio", "MiB in all", "Ratio")
    for case, size, small, problem in (
        ("`run`, agent processes", "agents", 10, {}),
        ("`simulate`, agents", "agents", 100, {"command": "simulate", "network": {"topology": "random"}}),
        ("`run`, variables", "variables", 1000, {"agents": 3}),
    ):
        few, many = (run_gradless(rounds=200, **problem, **{size: count}) for count in (small, 10 * small))
        seconds = f"{few.seconds:.1f} and {many.seconds:.1f}", f"{many.seconds / few.seconds:.1f}"
        mib = f"{few.mib:,.0f} and {many.mib:,.0f}", f"{many.mib / few.mib:.1f}"
        row(case, f"{small:,} and {10 * small:,}", *seconds, *mib)


PARTS = {part.__name__: part for part in (rounds, counts, sensors, shared, processor, sweep, memory, start, scale)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", help="by default all")
    parser.add_argument("--passes", type=int, default=5)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}. Choose from: {', '.join(PARTS)}")
    for name in arguments.parts or PARTS:
        PARTS[name](arguments.passes)
