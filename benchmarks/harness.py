"""What the benchmarks share: Markdown tables, a pool of processes, and the peers' stored figures."""

import json
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")
PEERS = {"cobyqa": "COBYQA", "bobyqa": "Py-BOBYQA", "cma_es": "CMA-ES", "tbpsa": "TBPSA"}


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*cells: object) -> None:
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def verdict(met: bool) -> str:
    return "met" if met else "**missed**"


def rationed(function: Callable[[Any], T], budget: int) -> Callable[[Any], T]:
    calls = 0

    def read(x: Any) -> T:
        nonlocal calls
        calls += 1
        if calls > budget:
            raise AssertionError(f"more than {budget} measurements were taken")
        return function(x)

    return read


def _quietly(function: Callable[..., T], arguments: Sequence[Any]) -> T:
    with warnings.catch_warnings(action="ignore"):
        return function(*arguments)


@dataclass(frozen=True)
class Bench:
    pool: Executor
    data: Path
    given_seeds: int | None
    rerun_peers: bool
    brief: bool  # only to see that it runs

    def seeds(self, usual: int) -> range:
        return range(self.given_seeds or (1 if self.brief else usual))

    def cases(self, cases: Iterable[T]) -> list[T]:
        return list(cases)[: 1 if self.brief else None]

    def map(self, function: Callable[..., T], calls: Iterable[Sequence[Any]]) -> Iterator[T]:
        """All calls are handed to the pool at once, and their results come in order."""
        return self.pool.map(partial(_quietly, function), calls)

    def peers(self, name: str, measure: Callable[..., Any], cells: dict[str, Sequence[Any]]) -> dict[str, Any]:
        """The figures in peers/NAME.json. Those that it lacks are measured and stored, and with --peers all are."""
        path = Path(__file__).with_name("peers") / f"{name}.json"
        table = json.loads(path.read_text()) if path.exists() else {}
        wanted = {cell: arguments for cell, arguments in cells.items() if self.rerun_peers or cell not in table}
        for cell, figures in zip(wanted, self.map(measure, wanted.values()), strict=True):
            table[cell] = figures
            lines = ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in table.items())
            path.write_text(f"{{\n{lines}\n}}\n")
        return table
