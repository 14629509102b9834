"""`gradless deploy`."""

from pathlib import Path
from typing import Annotated

import typer

from gradless.cli.commands.options import File


def deploy(
    file: File,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write. Keys that it holds are kept.")],
    install: Annotated[
        list[str] | None,
        typer.Option(metavar="PACKAGE", help="A pip requirement or a wheel that your sensors need. May be repeated."),
    ] = None,
    image: Annotated[
        str | None, typer.Option(metavar="NAME", help="The image that the Kubernetes manifests name.")
    ] = None,
) -> None:
    """Make the keys, and one folder for each machine."""
    from gradless.deploy.bundles import write_deployment

    print(write_deployment(file, out, install or [], image))
