"""The test functions over HTTP: the other end of the `http` sensor, and a model for an endpoint of your own.

POST /nesterov?weight=0.7&noise=0.01    {"x": {"a": 1.0, "b": 2.0}}  ->  {"value": 1.003, "gradient": {...}}
GET /healthz
"""

import asyncio
import json
import math
import random

import numpy as np
from aiohttp import web

from gradless.runtime.signals import on_signals
from gradless_method.functions import FUNCTIONS, make_function
from gradless_schemas.address import join_address
from gradless_schemas.errors import InputError


async def measure(request: web.Request) -> web.Response:
    """A real endpoint would apply x, wait for the plant to settle, and read."""
    name = request.match_info["function"]
    try:
        x = _read_point(await request.read())
        parameters = {key: _read_parameter(key, text) for key, text in request.query.items()}
        noise = parameters.pop("noise", 0.0)
        if isinstance(noise, list) or noise < 0:
            raise InputError("noise must be one number, 0 or more")
        function, point = make_function(name, parameters, len(x)), np.array(list(x.values()))
        with np.errstate(all="ignore"):
            value, gradient = function.value(point) + random.gauss(0, noise), function.gradient(point)
        if not np.isfinite([value, *gradient]).all():
            raise InputError("the value at this x is too large to hold")
    except InputError as error:
        # Any status but 2xx is a fault: the agent shows the text, and tries again.
        return web.json_response({"error": str(error)}, status=400 if name in FUNCTIONS else 404)
    # Only `d-dps` reads the gradient.
    return web.json_response({"value": value, "gradient": dict(zip(x, gradient.tolist(), strict=True))})


async def health(request: web.Request) -> web.Response:
    return web.Response(text="ok\n")


def _read_point(body: bytes) -> dict[str, float]:
    try:
        x: dict[str, float] = json.loads(body, parse_int=float)["x"]
        if x and all(type(value) is float and math.isfinite(value) for value in x.values()):
            return x
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        pass
    raise InputError('send a finite number for each variable, as {"x": {"flow": 2.0, "speed": 900.0}}')


def _read_parameter(key: str, text: str) -> float | list[float]:
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        numbers = [math.nan]
    if not all(map(math.isfinite, numbers)):
        raise InputError(f"{key} must be a number, or numbers with commas between them")
    return numbers if len(numbers) > 1 else numbers[0]


async def serve(host: str, port: int) -> None:
    """Until a signal."""
    app = web.Application()
    app.add_routes([web.get("/healthz", health), web.post("/{function}", measure)])
    runner, signalled = web.AppRunner(app, access_log=None, shutdown_timeout=1.0), asyncio.Event()
    on_signals(lambda _: signalled.set())
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except (OSError, UnicodeError) as error:
            raise InputError(f"cannot listen on {join_address(host, port)}: {error}. Choose another --bind") from None
        print(f"serving {', '.join(FUNCTIONS)} on http://{join_address(host, runner.addresses[0][1])}", flush=True)
        await signalled.wait()
    finally:
        await runner.cleanup()
