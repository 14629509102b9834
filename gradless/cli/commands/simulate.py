"""`gradless simulate`."""

from gradless.cli.commands.options import File, From, LogFormat, Logs, Out


def simulate(file: File, out: Out, log_format: Logs = LogFormat.TEXT, from_folder: From = None) -> None:
    """Make the same run in one process, with the same result."""
    import asyncio

    from gradless.runtime.recent_runs import remember_run
    from gradless.runtime.simulate import run_simulation

    remember_run(file, out)
    asyncio.run(run_simulation(file, out, log_format is LogFormat.JSON, from_folder))
