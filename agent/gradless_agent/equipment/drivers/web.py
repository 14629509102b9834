"""What `http` and `rest` share: requests whose every failure is a fault."""

from typing import TYPE_CHECKING, Any

from gradless_agent.equipment.drivers.base import Fault
from gradless_agent.equipment.drivers.replies import MAX_REPLY_BYTES, parse_json
from gradless_agent.equipment.drivers.site import Site
from gradless_schemas.sensors.calls import HttpSettings
from gradless_schemas.sensors.rest import RestSettings

if TYPE_CHECKING:
    pass


class WebClient:
    def __init__(self, table: HttpSettings | RestSettings, site: Site) -> None:
        import aiohttp

        self._headers = {
            name: value if isinstance(value, str) else site.secret(f"headers.{name}", value)
            for name, value in table.headers.items()
        }
        has_type = any(name.lower() == "content-type" for name in self._headers)
        self._body_headers = {} if has_type else {"Content-Type": "application/json"}
        self._tls = site.tls(table.ca_file) if table.ca_file else True
        self._timeout = aiohttp.ClientTimeout(total=table.timeout)
        self._session: aiohttp.ClientSession | None = None

    async def open(self) -> None:
        import aiohttp

        self._session = aiohttp.ClientSession(headers=self._headers, timeout=self._timeout)

    async def request(self, method: str, url: str, text: str) -> Any:
        """The reply's JSON, or its text."""
        assert self._session
        body = b""
        async with self._session.request(
            method,
            url,
            data=text.encode() or None,
            headers=self._body_headers if text else None,
            allow_redirects=False,  # that would carry the setpoint and the headers to where the run file does not say
            ssl=self._tls,
        ) as response:
            async for chunk in response.content.iter_any():
                body += chunk
                if len(body) > MAX_REPLY_BYTES:
                    raise Fault(f"the reply is longer than {MAX_REPLY_BYTES} bytes")
        if not 200 <= response.status < 300:
            raise Fault(f"the endpoint answered {response.status} {response.reason}: {body.decode(errors='replace')}")
        return parse_json(body)

    async def close(self) -> None:
        session, self._session = self._session, None
        if session:
            await session.close()
