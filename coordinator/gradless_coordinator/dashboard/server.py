"""The dashboard's routes. It shares the coordinator's event loop, but works only when a browser asks."""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, get_args

from aiohttp import web
from aiohttp.http_exceptions import HttpProcessingError

from gradless_coordinator.dashboard import metrics, page
from gradless_coordinator.dashboard.access import Access, load_token
from gradless_coordinator.dashboard.listening import PORT_FILE, base_url, listen
from gradless_coordinator.dashboard.rationing import Rationed
from gradless_coordinator.dashboard.series import Series
from gradless_coordinator.dashboard.worker import PictureWorker
from gradless_schemas import runfile
from gradless_schemas.errors import RunError
from gradless_schemas.folders import replace_file
from gradless_schemas.records import Ending, RoundRecord, RunHeader
from gradless_schemas.status import Action, Status

_READING_SLICE_SECONDS = 0.002
_CATCH_UP_SECONDS = 0.5
_WATCHED_SECONDS = 3.0
_LAST_PICTURES_SECONDS = 3.0
_LAST_LOOK_SECONDS = 1.5  # an open page asks every second
_COMMANDS: tuple[Action, ...] = ("pause", "resume", "stop")
_HEADERS = {
    # plotly.js writes inline styles.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
    "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "private, no-cache",
}

log = logging.getLogger("gradless")
_http_log = logging.getLogger("gradless.http")
# A port scan is not worth a traceback in the run's log.
_http_log.addFilter(lambda entry: not (entry.exc_info and isinstance(entry.exc_info[1], HttpProcessingError)))


class Dashboard:
    def __init__(
        self,
        folder: Path,
        header: RunHeader,
        settings: runfile.Dashboard,
        status: Callable[[], Status],
        command: Callable[[Action], str],
    ) -> None:
        self._folder, self._bind, self._command = folder, settings.bind, command
        self._run = page.describe_run(header)
        self._series = Series()
        self._reading: asyncio.Task[None] | None = None
        self._damage = ""
        self._pictures = PictureWorker(folder) if page.has_pictures(header) else None
        self._viewed = -math.inf
        self._view = Rationed(lambda: page.describe_status(status()))
        self._status = Rationed(lambda: status().model_dump_json().encode())
        self._metrics = Rationed(lambda: metrics.render_metrics(status()).encode())

    async def start(self) -> str:
        """Begin to serve, and give the address with its token."""
        application = self._application()
        with contextlib.ExitStack() as on_error:
            socket = on_error.enter_context(listen(self._bind, self._folder))
            port = socket.getsockname()[1]
            url, token = base_url(self._bind, port), load_token(self._folder)
            replace_file(self._folder / PORT_FILE, f"{port}\n".encode())
            on_error.pop_all()
        self._access = Access(token, url)
        self._runner = web.AppRunner(application, access_log=None, logger=_http_log, shutdown_timeout=0.25)
        await self._runner.setup()
        await web.SockSite(self._runner, socket).start()
        return f"{url}#token={token}"

    def add(self, record: RoundRecord) -> None:
        """Rounds are read from the folder when a page asks."""

    async def close(self) -> None:
        """If a page is open, it first gets the time to learn how the run ended."""
        try:
            self._expire()
            if time.monotonic() - self._viewed < _WATCHED_SECONDS:
                await self._catch_up()
                if self._pictures:
                    with contextlib.suppress(TimeoutError):
                        await asyncio.wait_for(self._pictures.finish(self._series.rounds), _LAST_PICTURES_SECONDS)
                await asyncio.sleep(_LAST_LOOK_SECONDS)
        finally:
            await self._runner.cleanup()
            if self._reading:
                self._reading.cancel()
            if self._pictures:
                await self._pictures.close()

    async def _catch_up(self) -> bool:
        """Read the rounds that are new. If they are many it goes on in the background, and says so by False."""
        if self._reading is None or (self._reading.done() and not self._damage):
            self._reading = asyncio.create_task(self._read_rounds())
        await asyncio.wait([self._reading], timeout=_CATCH_UP_SECONDS)
        return self._reading.done()

    async def _read_rounds(self) -> None:
        rest_at = time.monotonic() + _READING_SLICE_SECONDS
        try:
            for _ in self._series.follow(self._folder):
                if time.monotonic() >= rest_at:
                    await asyncio.sleep(_READING_SLICE_SECONDS)
                    rest_at = time.monotonic() + _READING_SLICE_SECONDS
        except (OSError, ValueError) as error:
            self._damage = f"The plots lack some rounds: {error}"
            log.warning(self._damage)

    def _expire(self) -> None:
        for rationed in (self._view, self._status, self._metrics):
            rationed.expire()

    def _application(self) -> web.Application:
        scripts = {"plotly.min.js": page.plotly_script()}
        scripts |= {name: page.STATIC / name for name in (*page.SHARED_SCRIPTS, "live.js")}
        html = page.fill_page(
            '<link rel="stylesheet" href="static/style.css">',
            "".join(f'<script defer src="static/{name}"></script>' for name in scripts),
        )
        application = web.Application()
        application.on_response_prepare.append(_add_headers)
        routes = application.router
        # The page's own files hold nothing of the run. They must be open, since a fragment never reaches a server.
        routes.add_get("/", partial(_send_text, html, "text/html"))
        for name, path in (scripts | {"style.css": page.STATIC / "style.css"}).items():
            routes.add_get(f"/static/{name}", partial(_send_file, path))
        routes.add_get("/healthz", partial(_send_text, "ok\n", "text/plain"))
        routes.add_get("/status", partial(self._send_rationed, self._status, "application/json"))
        routes.add_get("/metrics", partial(self._send_rationed, self._metrics, metrics.CONTENT_TYPE))
        routes.add_get("/view", self._send_view)
        for name in self._pictures.parts if self._pictures else ():
            routes.add_get(f"/pictures/{name}", partial(self._send_picture, name))
        for action in _COMMANDS:
            routes.add_post(f"/{action}", partial(self._obey, action))
        return application

    async def _send_rationed(self, body: Rationed[bytes], content_type: str, request: web.Request) -> web.Response:
        self._access.check_viewer(request)
        return web.Response(body=body.get(), headers={"Content-Type": content_type})

    async def _send_view(self, request: web.Request) -> web.Response:
        self._access.check_viewer(request)
        try:
            known_rounds = int(request.query.get("rounds", "0"))
        except ValueError:
            raise web.HTTPBadRequest(text="rounds must be a whole number\n") from None
        self._viewed = time.monotonic()
        caught_up = await self._catch_up()
        status, pictures = self._view.get(), self._pictures
        if pictures and caught_up:
            pictures.ask(self._series.rounds, ended=status["state"] in get_args(Ending))
        notice = self._damage or (pictures.problem if pictures else "")
        return _json(
            run=self._run,
            status=status,
            gain=page.describe_gain(self._series.latest),
            pictures={name: part.edition for name, part in pictures.parts.items()} if pictures else {},
            series=self._series.encode(request.query.get("edition", ""), known_rounds),
            notice=notice if caught_up else "Reading the stored rounds…",
            may_control=self._access.has_token(request),
        )

    async def _send_picture(self, name: str, request: web.Request) -> web.Response:
        self._access.check_viewer(request)
        assert self._pictures
        return web.Response(body=self._pictures.parts[name].body, content_type="application/json")

    async def _obey(self, action: Action, request: web.Request) -> web.Response:
        self._access.check_operator(request)
        self._expire()
        try:
            return _json(message=self._command(action))
        except RunError as error:
            raise web.HTTPInternalServerError(text=f"{error}\n") from error


def _json(**fields: Any) -> web.Response:
    return web.Response(body=page.as_json(fields), content_type="application/json")


async def _send_text(text: str, content_type: str, _: web.Request) -> web.Response:
    return web.Response(text=text, content_type=content_type)


async def _send_file(path: Path, _: web.Request) -> web.FileResponse:
    kind = "css" if path.suffix == ".css" else "javascript"
    return web.FileResponse(path, headers={"Content-Type": f"text/{kind}; charset=utf-8"})


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
