"""Arguments that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class LogFormat(StrEnum):
    TEXT = "text"
    JSON = "json"


File = Annotated[Path, typer.Argument(metavar="FILE", help="The run file.")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The run's folder. A run that it holds is resumed.")]
Logs = Annotated[LogFormat, typer.Option("--log-format", help="How log lines are written.")]
From = Annotated[
    Path | None,
    typer.Option("--from", metavar="OLD", help="Begin with the readings in the run folder OLD, which is not changed."),
]
