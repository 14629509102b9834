"""The command line. A command is a function of its own name in cli/commands/."""

import io
import os
import sys
from importlib import import_module

import typer

from gradless_schemas.errors import InputError, RunError

COMMANDS = {
    "init": "init",
    "check": "check",
    "run": "run",
    "simulate": "simulate",
    "coordinator": "daemons",
    "agent": "daemons",
    "status": "control",
    "pause": "control",
    "resume": "control",
    "stop": "control",
    "deploy": "deploy",
    "report": "report",
    "export": "export",
    "reproduce": "reproduce",
    "schema": "schema",
    "serve-sensor": "serve_sensor",
}


def _root() -> None:
    """Find the setting that minimises a sum of costs, each measured by its own machine."""


def build_app(names: list[str]) -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_root)
    for name in names:
        module = import_module(f"gradless.cli.commands.{COMMANDS[name]}")
        app.command(name)(getattr(module, name.replace("-", "_")))
    return app


def main() -> None:
    # Our matrices are small: more threads only cost memory, and make the last bits depend on the core count.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal may lack the Greek letters, or those of a user's names
        sys.stdout.reconfigure(errors="backslashreplace")
    asked = [name for name in sys.argv[1:2] if name in COMMANDS]
    try:
        build_app(asked or list(COMMANDS))(prog_name="gradless")
    except (InputError, RunError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
