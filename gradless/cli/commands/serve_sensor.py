"""`gradless serve-sensor`."""

from typing import Annotated

import typer

from gradless_schemas.errors import InputError


def serve_sensor(
    bind: Annotated[str, typer.Option(metavar="HOST:PORT", help="Where to listen.")] = "127.0.0.1:8001",
) -> None:
    """Serve the test functions over HTTP, for the `http` sensor."""
    import asyncio

    from gradless.runtime.sensor_server import serve
    from gradless_schemas.address import split_address

    try:
        host, port = split_address(bind)
    except ValueError as error:
        raise InputError(f"--bind: {error}") from None
    asyncio.run(serve(host, port))
