"""`gradless report`."""

from pathlib import Path
from typing import Annotated

import typer


def report(folder: Annotated[Path, typer.Argument(metavar="DIR", help="The run's folder.")]) -> None:
    """Write DIR/report.html, for a finished or an unfinished run."""
    from gradless.results.report import write_report

    print(write_report(folder))
