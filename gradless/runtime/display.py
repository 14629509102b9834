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
from gradless_method.outcome import LIMITS_NOT_MET, gain_text
from gradless_schemas.errors import RunError
from gradless_schemas.meter import Output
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
def progress_bar(total: int | Callable[[], int], as_json: bool) -> Iterator[ShowProgress]:
    """A bar on a terminal, and elsewhere a line now and then. Give a function where a new epoch may change `total`."""
    most = total if callable(total) else lambda: total
    if as_json or not sys.stderr.isatty():
        shown_at, shown = time.monotonic(), (-1, "")

        def line(rounds: int, remark: str) -> None:
            nonlocal shown_at, shown
            if time.monotonic() - shown_at >= _SECONDS_BETWEEN_LINES and (rounds, remark) != shown:
                log.info(f"round {rounds} of {most()}{', ' if remark else ''}{remark}")
                shown_at, shown = time.monotonic(), (rounds, remark)

        yield line
        return
    columns = (TextColumn("round"), MofNCompleteColumn(), BarColumn(), TextColumn("{task.description}", markup=False))
    with Progress(*columns, console=Console(stderr=True), auto_refresh=False, transient=True) as bar:
        start_logging(as_json, _AboveTheBar(bar.console))
        task = bar.add_task("", total=most())
        yield lambda rounds, remark: bar.update(
            task, total=most(), completed=rounds, description=printable(remark), refresh=True
        )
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
    lines = ["", *_findings(result, header), *(f"Warning: {warning}" for warning in result.warnings)]
    if advice := _how_to_go_on(result):
        lines.append(advice)
    console.print("\n".join([*map(printable, lines), f"Result: {out / RESULT}"]), soft_wrap=True)


def _findings(result: RunResult, header: RunHeader) -> Iterator[str]:
    if result.gain:
        yield gain_text(result.gain)
    if result.estimated_cost is not None and result.estimated_start_cost is not None:
        yield (
            f"Estimated total cost: {result.estimated_cost:.6g} at the answer, "
            f"{result.estimated_start_cost:.6g} at the start"
        )
    noises = [f"{name} {agent.noise:.2g}" for name, agent in result.agents.items() if agent.noise is not None]
    if noises:
        yield f"Sensor noise (standard deviation): {', '.join(noises[:_MOST_ROWS])}"
    outputs = [
        (name, output, value)
        for (name, agent), meter in zip(result.agents.items(), header.all_meters(), strict=True)
        for output in meter.outputs
        if (value := agent.outputs.get(output.name)) is not None
    ]
    if outputs:
        yield "Outputs, as estimated at the answer:"
        outputs.sort(key=lambda row: not _is_past_limit(*row[1:]))
        yield from (f"  {name}: {_output_text(output, value)}" for name, output, value in outputs[:_MOST_ROWS])
    if len(outputs) > _MOST_ROWS:
        yield f"  and {len(outputs) - _MOST_ROWS} more"
    if result.reused and header.source:
        yield f"Reused from {header.source.folder}: {sum(result.reused.values())} readings, outside the budget"
    if not result.limits_met:
        yield "The answer is not known to meet the limits on outputs. Do not apply it."


def _is_past_limit(output: Output, value: float) -> bool:
    return (output.lower is not None and value < output.lower) or (output.upper is not None and value > output.upper)


def _output_text(output: Output, value: float) -> str:
    sides = (("at least", output.lower), ("at most", output.upper))
    limits = " and ".join(f"{side} {limit:g}" for side, limit in sides if limit is not None)
    text = f"{output.name} {value:.6g} {output.unit or ''}".rstrip()
    return f"{text} ({'NOT ' * _is_past_limit(output, value)}{limits})" if limits else text


def _how_to_go_on(result: RunResult) -> str | None:
    if result.message == LIMITS_NOT_MET:
        return "Raise the budget to search on, or change the limits or bounds and begin a new run with --from."
    if result.resumable or result.status in ("running", "stopped", "deadline"):
        return "The same command goes on from here."
    return None


def conclude(result: RunResult, header: RunHeader, out: Path, as_json: bool) -> None:
    """Show the result. Raises RunError if the run failed."""
    if as_json:
        log.info(f"result: {out / RESULT}", extra={"kind": "result", "result": result.model_dump(mode="json")})
    else:
        print_result(result, header, out)
    if result.status == "failed":
        raise RunError(printable(result.message))
