"""`gradless status`, `pause`, `resume` and `stop`."""

from pathlib import Path
from typing import Annotated

import typer

Target = Annotated[
    Path, typer.Argument(metavar="FILE_OR_DIR", help="The run file, or on the coordinator's machine the run's folder.")
]


def status(target: Target, as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False) -> None:
    """Show how a run stands."""
    from gradless.runtime.control import show_status

    show_status(target, as_json)


def pause(target: Target) -> None:
    """Park every device, and wait."""
    from gradless.runtime.control import ask

    print(ask(target, "pause").text)


def resume(target: Target) -> None:
    """Go on after a pause or an abort."""
    from gradless.runtime.control import ask

    print(ask(target, "resume").text)


def stop(target: Target) -> None:
    """End a run with the result so far. It can be resumed."""
    from gradless.runtime.control import ask

    print(ask(target, "stop").text)
