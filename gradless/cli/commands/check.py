"""`gradless check`."""

from typing import Annotated

import typer

from gradless.cli.commands.options import File


def check(
    file: File,
    probe: Annotated[
        str | None, typer.Option(metavar="NAME", help="Also measure the start point with this agent's sensor.")
    ] = None,
    repeats: Annotated[int, typer.Option(min=1, help="How many measurements --probe takes.")] = 5,
) -> None:
    """Validate and explain a run file."""
    from gradless.cli.checking import check_run

    check_run(file, probe, repeats)
