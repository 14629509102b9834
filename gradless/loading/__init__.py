"""From a run file on disk to a checked problem. Every error names the file, the field and the mend."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from gradless.loading.document import read_toml
from gradless.loading.graph_file import read_edges
from gradless.loading.validation import validate_run
from gradless_method.problem import Problem
from gradless_method.registry import make_method
from gradless_method.steps import Method, Tuning
from gradless_schemas.errors import InputError
from gradless_schemas.runfile import RunFile


class LoadedRun(NamedTuple):
    path: Path
    run: RunFile  # a graph file has been read into `network.edges`
    problem: Problem

    @property
    def folder(self) -> Path:
        return self.path.parent


@contextlib.contextmanager
def naming(path: Path) -> Iterator[None]:
    """Puts the file's name before each line of an InputError."""
    try:
        yield
    except InputError as error:
        raise InputError("\n".join(f"{path}: {line}" for line in str(error).split("\n"))) from None


def load_run(path: Path) -> LoadedRun:
    document = read_toml(path)
    with naming(path):
        run = validate_run(document)
        if run.network.file:
            try:
                edges = read_edges(path.parent / run.network.file, run.agents)
            except InputError as error:
                raise InputError(f"network.file: {error}") from None
            run = run.model_copy(update={"network": run.network.model_copy(update={"edges": edges})})
        return LoadedRun(path, run, Problem.from_run(run))


def load_method(loaded: LoadedRun, tuning: Tuning | None = None) -> Method:
    with naming(loaded.path):
        return make_method(loaded.problem, tuning)
