"""`gradless run`."""

from gradless.cli.commands.options import File, LogFormat, Logs, Out


def run(file: File, out: Out, log_format: Logs = LogFormat.TEXT) -> None:
    """Run the coordinator and one process per agent on this machine."""
    import asyncio

    from gradless.runtime.local_run import run_locally
    from gradless.runtime.recent_runs import remember_run

    remember_run(file, out)
    asyncio.run(run_locally(file, out, log_format is LogFormat.JSON))
