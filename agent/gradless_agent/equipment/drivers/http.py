"""The `http` sensor."""

import json
from typing import TYPE_CHECKING, Any

from gradless_agent.equipment.drivers.base import Fault, Function
from gradless_agent.equipment.drivers.replies import MAX_REPLY_BYTES, parse_json, pick
from gradless_agent.equipment.drivers.site import Site
from gradless_schemas.packing import Array
from gradless_schemas.sensors import HttpSettings

if TYPE_CHECKING:
    import aiohttp


class HttpEndpoint(Function[HttpSettings]):
    def __init__(self, table: HttpSettings, site: Site) -> None:
        super().__init__(table, site)
        import aiohttp

        self._headers = {"Content-Type": "application/json"}
        for name, value in table.headers.items():
            self._headers[name] = value if isinstance(value, str) else site.secret(f"headers.{name}", value)
        self._tls = site.tls(table.ca_file) if table.ca_file else True
        self._timeout = aiohttp.ClientTimeout(total=table.timeout)
        self._session: aiohttp.ClientSession | None = None
        self._reply: Any = None
        self.patience = table.timeout + 2

    @classmethod
    def check(cls, table: HttpSettings, site: Site) -> None:
        """Whether the endpoint gives a gradient shows only in its reply."""

    async def open(self) -> None:
        import aiohttp

        self._session = aiohttp.ClientSession(headers=self._headers, timeout=self._timeout)

    async def call(self, x: Array, number: int, sample: int) -> Any:
        session: aiohttp.ClientSession | None = self._session
        assert session
        request = json.dumps({"x": dict(zip(self.site.run.variables, x.tolist(), strict=True))}).encode()
        body = b""
        # A redirect would carry the setpoint and the headers to a place that the run file does not name.
        async with session.post(self.table.url, data=request, allow_redirects=False, ssl=self._tls) as response:
            async for chunk in response.content.iter_any():
                body += chunk
                if len(body) > MAX_REPLY_BYTES:
                    raise Fault(f"the reply is longer than {MAX_REPLY_BYTES} bytes")
        if not 200 <= response.status < 300:
            raise Fault(f"the endpoint answered {response.status} {response.reason}: {body.decode(errors='replace')}")
        self._reply = parse_json(body)
        return pick(self._reply, self.table.field)

    def gradient(self, x: Array) -> Any:
        return [pick(self._reply, f"gradient.{name}") for name in self.site.run.variables]

    async def close(self) -> None:
        session, self._session = self._session, None
        if session:
            await session.close()


DRIVER = HttpEndpoint
