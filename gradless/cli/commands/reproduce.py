"""`gradless reproduce`."""

from pathlib import Path
from typing import Annotated

import typer


def reproduce(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the figures and their CSV files go.")],
    seeds: Annotated[int, typer.Option(min=1, max=1000, help="How many runs each curve sums up.")] = 30,
    rounds: Annotated[int, typer.Option(min=100, max=10**6, help="How long each run is.")] = 10_000,
) -> None:
    """Run the paper's experiments, and write four figures, each with its CSV."""
    from gradless.experiments.output import write_experiments

    write_experiments(out, seeds, rounds)
