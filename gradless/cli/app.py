"""The command line. A command is a function of its own name in cli/commands/."""

import functools
import io
import os
import sys
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

import gradless
from gradless.runtime.collector import defer_collection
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
_NEED_POSIX = ("run", "coordinator", "agent")
_RUN_ROUNDS = (*_NEED_POSIX, "simulate")  # each calls `end_start_up`


def _print_version(asked: bool) -> None:
    if asked:
        print(f"gradless {gradless.__version__}")
        raise typer.Exit


def _root(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
    env_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Lines of NAME=value to set first, such as sensors' secrets.")
    ] = None,
) -> None:
    """Find the setting that minimises a sum of costs, each measured by its own machine."""
    if env_file:
        from gradless.loading.env_file import read_env_file

        os.environ.update(read_env_file(env_file))


def _only_on_posix(command: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(command)
    def guarded(**options: object) -> None:
        try:
            import_module("fcntl")
        except ImportError:
            raise InputError(
                f"`gradless {command.__name__}` needs Linux or another POSIX system, such as WSL on Windows: it relies "
                "on signals and pipes to park the equipment. Here, `gradless simulate` makes the same run in one "
                "process. An agent on another machine can reach this one's instruments with an `http` sensor"
            ) from None
        command(**options)

    return guarded


def build_app(names: list[str]) -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_root)
    for name in names:
        module = import_module(f"gradless.cli.commands.{COMMANDS[name]}")
        command = getattr(module, name.replace("-", "_"))
        app.command(name)(_only_on_posix(command) if name in _NEED_POSIX else command)
    return app


def main() -> None:
    # Our matrices are small: more threads only cost memory, and make the last bits depend on the core count.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal may lack the Greek letters, or those of a user's names
        sys.stdout.reconfigure(errors="backslashreplace")
    words = sys.argv[3:] if sys.argv[1:2] == ["--env-file"] else sys.argv[1:]
    asked = [name for name in words[:1] if name in COMMANDS]
    if asked and asked[0] in _RUN_ROUNDS:
        defer_collection()
    try:
        build_app(asked or list(COMMANDS))(prog_name="gradless")
    except (InputError, RunError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
