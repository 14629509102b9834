"""`gradless run`."""

from typing import Annotated

import typer

from gradless.cli.commands.options import File, From, LogFormat, Logs, Out


def run(
    file: File,
    out: Out,
    log_format: Logs = LogFormat.TEXT,
    from_folder: From = None,
    rejoin: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="This agent lost its folder: it takes up the run from the record. May be repeated."
        ),
    ] = None,
) -> None:
    """Run the coordinator and one process per agent on this machine."""
    import asyncio

    from gradless.runtime.local_run import run_locally
    from gradless.runtime.recent_runs import remember_run

    remember_run(file, out)
    asyncio.run(run_locally(file, out, log_format is LogFormat.JSON, from_folder, rejoin or ()))
