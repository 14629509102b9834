"""`gradless export`."""

from pathlib import Path
from typing import Annotated

import typer


def export(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The run's folder.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write. By default export/ in the run's folder.")
    ] = None,
) -> None:
    """Write every measurement, iterate and event as CSV."""
    from gradless.results.export import export_run

    for path in export_run(folder, out or folder / "export"):
        print(path)
