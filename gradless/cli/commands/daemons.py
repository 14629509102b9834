"""`gradless coordinator` and `gradless agent`."""

from pathlib import Path
from typing import Annotated

import typer

from gradless.cli.commands.options import File, From, LogFormat, Logs, Out


def coordinator(
    file: File,
    out: Out,
    stay: Annotated[bool, typer.Option("--stay", help="Keep the dashboard up after the end, until a signal.")] = False,
    keep_agents: Annotated[
        bool,
        typer.Option(
            "--keep-agents",
            help="As a service: on a signal, leave the agents parked and waiting, as for a reboot. "
            "A run that was stopped comes up paused.",
        ),
    ] = False,
    log_format: Logs = LogFormat.TEXT,
    from_folder: From = None,
) -> None:
    """Run the coordinator alone."""
    import asyncio

    from gradless.runtime.coordinator import serve_coordinator

    asyncio.run(serve_coordinator(file, out, stay, keep_agents, log_format is LogFormat.JSON, from_folder))


def agent(
    file: File,
    name: Annotated[str, typer.Option(metavar="NAME", help="Which of the run file's agents to be.")],
    state: Annotated[Path, typer.Option(metavar="DIR", help="Its journal's folder. A run that it holds is resumed.")],
    log_format: Logs = LogFormat.TEXT,
    rejoin: Annotated[
        bool, typer.Option("--rejoin", help="If its folder was lost, take up the run from the coordinator's record.")
    ] = False,
    supervisor: Annotated[str | None, typer.Option(hidden=True)] = None,
) -> None:
    """Run one agent alone."""
    import asyncio

    from gradless.runtime.agent import serve_agent

    asyncio.run(serve_agent(file, name, state, supervisor, log_format is LogFormat.JSON, rejoin))
