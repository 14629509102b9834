"""A run's progress on the terminal."""

import contextlib
import logging
import sys
import time
from collections.abc import Callable, Iterator
from datetime import timedelta

from gradless.runtime.logs import printable, start_logging

_SECONDS_BETWEEN_LINES = 5.0

# Takes the rounds done, and a remark.
ShowProgress = Callable[[int, str], None]

log = logging.getLogger("gradless")


def time_left(seconds: float | None) -> str:
    return "" if seconds is None else f"{timedelta(seconds=round(min(seconds, 1e10)))} left"


def progress_bar(total: int | Callable[[], int], as_json: bool) -> contextlib.AbstractContextManager[ShowProgress]:
    """A bar on a terminal, and elsewhere a line now and then. Give a function where a new epoch may change `total`."""
    most = total if callable(total) else lambda: total
    return contextlib.nullcontext(_lines(most)) if as_json or not sys.stderr.isatty() else _bar(most)


def _lines(most: Callable[[], int]) -> ShowProgress:
    shown_at, shown = time.monotonic(), (-1, "")

    def line(rounds: int, remark: str) -> None:
        nonlocal shown_at, shown
        if time.monotonic() - shown_at >= _SECONDS_BETWEEN_LINES and (rounds, remark) != shown:
            log.info(f"round {rounds} of {most()}{', ' if remark else ''}{remark}")
            shown_at, shown = time.monotonic(), (rounds, remark)

    return line


@contextlib.contextmanager
def _bar(most: Callable[[], int]) -> Iterator[ShowProgress]:
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn
    from rich.text import Text

    class AboveTheBar(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            with contextlib.suppress(OSError):  # the terminal has closed, and the run is about to stop
                bar.console.print(Text(self.format(record)), soft_wrap=True)

    columns = (TextColumn("round"), MofNCompleteColumn(), BarColumn(), TextColumn("{task.description}", markup=False))
    with Progress(*columns, console=Console(stderr=True), auto_refresh=False, transient=True) as bar:
        start_logging(False, AboveTheBar())
        task = bar.add_task("", total=most())
        yield lambda rounds, remark: bar.update(
            task, total=most(), completed=rounds, description=printable(remark), refresh=True
        )
    start_logging(False)
