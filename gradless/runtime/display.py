"""Progress and results on the terminal."""

import contextlib
import logging
import sys
import time
from collections.abc import Callable, Iterator
from datetime import timedelta
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn
from rich.table import Table
from rich.text import Text

from gradless.runtime.logs import printable, start_logging
from gradless_coordinator.record.reader import RESULT
from gradless_schemas.errors import RunError
from gradless_schemas.records import RunHeader, RunResult

_MOST_ROWS = 30
_SECONDS_BETWEEN_LINES = 5.0

# Takes the rounds done, and a remark.
ShowProgress = Callable[[int, str], None]

log = logging.getLogger("gradless")


def time_left(seconds: float | None) -> str:
    return "" if seconds is None else f"{timedelta(seconds=round(min(seconds, 1e10)))} left"


def plain_table(*headings: str) -> Table:
    return Table(*headings, box=None, pad_edge=False, header_style="bold")


def plain_console() -> Console:
    """Names and device texts are not markup, and a log file has no width to wrap at."""
    return Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else 1000)


class _AboveTheBar(logging.Handler):
    def __init__(self, console: Console) -> None:
        super().__init__()
        self._console = console

    def emit(self, record: logging.LogRecord) -> None:
        with contextlib.suppress(OSError):  # the terminal has closed, and the run is about to stop
            self._console.print(Text(self.format(record)), soft_wrap=True)


@contextlib.contextmanager
def progress_bar(total: int, as_json: bool) -> Iterator[ShowProgress]:
    """A bar on a terminal, and elsewhere a line now and then."""
    if as_json or not sys.stderr.isatty():
        shown = time.monotonic()

        def line(rounds: int, remark: str) -> None:
            nonlocal shown
            if time.monotonic() - shown >= _SECONDS_BETWEEN_LINES:
                log.info(f"round {rounds} of {total}{', ' if remark else ''}{remark}")
                shown = time.monotonic()

        yield line
        return
    columns = (TextColumn("round"), MofNCompleteColumn(), BarColumn(), TextColumn("{task.description}", markup=False))
    with Progress(*columns, console=Console(stderr=True), auto_refresh=False, transient=True) as bar:
        start_logging(as_json, _AboveTheBar(bar.console))
        task = bar.add_task("", total=total)
        yield lambda rounds, remark: bar.update(task, completed=rounds, description=printable(remark), refresh=True)
    start_logging(as_json)


def print_result(result: RunResult, header: RunHeader, out: Path) -> None:
    console = plain_console()
    most = max(agent.measurements for agent in result.agents.values())
    console.print(
        f"{result.status.capitalize()} after {result.rounds} rounds and {most} measurements per agent: "
        f"{printable(result.message)}.\n",
        soft_wrap=True,
    )
    table = plain_table("variable", "answer", "unit", "agents differ by")
    for (name, value), unit in list(zip(result.x.items(), header.units, strict=True))[:_MOST_ROWS]:
        table.add_row(name, f"{value:.6g}", printable(unit or ""), f"{result.disagreement[name]:.2g}")
    if len(result.x) > _MOST_ROWS:
        table.add_row(f"and {len(result.x) - _MOST_ROWS} more")
    console.print(table)
    lines = [""]
    if result.estimated_cost is not None and result.estimated_start_cost is not None:
        lines.append(
            f"Estimated total cost: {result.estimated_cost:.6g} at the answer, "
            f"{result.estimated_start_cost:.6g} at the start"
        )
    noises = [f"{name} {agent.noise:.2g}" for name, agent in result.agents.items() if agent.noise is not None]
    if noises:
        lines.append(f"Sensor noise (standard deviation): {', '.join(noises[:_MOST_ROWS])}")
    lines += [f"Warning: {printable(warning)}" for warning in result.warnings]
    if result.status != "finished":
        lines.append("The same command goes on from here.")
    console.print("\n".join([*lines, f"Result: {out / RESULT}"]), soft_wrap=True)


def conclude(result: RunResult, header: RunHeader, out: Path, as_json: bool) -> None:
    """Show the result. Raises RunError if the run failed."""
    if as_json:
        log.info(f"result: {out / RESULT}", extra={"kind": "result", "result": result.model_dump(mode="json")})
    else:
        print_result(result, header, out)
    if result.status == "failed":
        raise RunError(printable(result.message))
