"""Measure speed, memory and scaling, and print the tables of docs/performance.md. Linux only.

    python benchmarks/speed.py [rounds] [sensors] [memory] [start] [scale] [--passes 5]

Contenders take turns within each pass, and each figure is the median over the passes. Keep the machine otherwise idle.
"""

import argparse
import os
import sys
from collections.abc import Callable
from functools import partial
from statistics import median

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as gradless sets it for itself, so that the peer has the same

from speed_runs import GRADLESS, run_gradless, run_peer, time_command

ROUNDS = 800
LONG_ROUNDS = 100_000


def table(*headings: str) -> None:
    print()
    row(*headings)
    print("|---" * len(headings) + "|")


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def verdict(met: bool) -> str:
    return "met" if met else "**missed**"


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
    table("Program", "Rounds/s", "Range")
    for name, figures in rates.items():
        row(name, f"{median(figures):.0f}", f"{min(figures):.0f} to {max(figures):.0f}")
    table("Ratio", "Measured", "Target", "")
    for ours, other, target in (
        ("gradless", "DISROPT", 1.5),
        ("gradless, `window = 16`", "DISROPT, hand-tuned", 1.2),
        ("gradless, keys on", "gradless", 0.8),
    ):
        ratio = median(rates[ours]) / median(rates[other])
        row(f"{ours} ÷ {other}", f"{ratio:.2f}", f"at least {target}", verdict(ratio >= target))


def sensors(passes: int) -> None:
    def share(method: str) -> float:
        return run_gradless(method=method, measurements=200, seconds=0.05).measuring_share

    table("Method", "Time spent measuring", "Target", "")
    for method, shares in interleave({name: partial(share, name) for name in ("dppgd", "auto")}, passes).items():
        row(f"`{method}`", f"{median(shares):.1%}", "at least 90%", verdict(median(shares) >= 0.9))


def memory(_passes: int) -> None:
    outcome = run_gradless(agents=3, rounds=LONG_ROUNDS, window=16)
    table("Round", "Seconds of rounds", "Largest agent, MiB", "Coordinator, MiB")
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
    ours, floor = median(times["help"]), median(times["imports"])
    table("`gradless --help`", "Importing numpy, pydantic, zmq and msgpack", "Ratio", "Target", "")
    row(f"{ours:.2f} s", f"{floor:.2f} s", f"{ours / floor:.2f}", "under 1.5", verdict(ours < 1.5 * floor))


def scale(_passes: int) -> None:
    table("Case", "Sizes", "Seconds", "Ratio", "MiB in all", "Ratio")
    for case, size, small, problem in (
        ("`run`, agent processes", "agents", 10, {}),
        ("`simulate`, agents", "agents", 100, {"command": "simulate", "network": {"topology": "random"}}),
        ("`run`, variables", "variables", 1000, {"agents": 3}),
    ):
        few, many = (run_gradless(rounds=200, **problem, **{size: count}) for count in (small, 10 * small))
        seconds = f"{few.seconds:.1f} and {many.seconds:.1f}", f"{many.seconds / few.seconds:.1f}"
        mib = f"{few.mib:,.0f} and {many.mib:,.0f}", f"{many.mib / few.mib:.1f}"
        row(case, f"{small:,} and {10 * small:,}", *seconds, *mib)


PARTS = {part.__name__: part for part in (rounds, sensors, memory, start, scale)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", help="by default all")
    parser.add_argument("--passes", type=int, default=5)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}. Choose from: {', '.join(PARTS)}")
    for name in arguments.parts or PARTS:
        PARTS[name](arguments.passes)
