"""The `rest` sensor: a device with an HTTP interface of its own."""

import json
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from gradless_agent.equipment.drivers.base import BadReading, Device, Fault, Reading
from gradless_agent.equipment.drivers.replies import attempt, fill, pick, to_reading
from gradless_agent.equipment.drivers.site import Site
from gradless_agent.equipment.drivers.web import WebClient
from gradless_agent.equipment.drivers.wiring import Wiring
from gradless_schemas.sensors.rest import HttpRequest, RestAction, RestReading, RestSettings

Request = tuple[str, str, str]  # method, path and body


def _request(table: HttpRequest) -> Request:
    return table.method, table.path, table.body


def _requests(table: RestSettings, numbers: Mapping[str, float]) -> list[Request]:
    """Raises ValueError where a field has no place in its body."""
    requests = list[Request]()
    documents: dict[Request, Any] = {}
    for name, number in numbers.items():
        setpoint = table.write[name]
        path, body, text = (fill(part, number, setpoint.decimals) for part in (setpoint.path, setpoint.body, "{value}"))
        if not setpoint.field:
            requests.append((setpoint.method, path, body))
            continue
        place = documents.setdefault(_request(setpoint), json.loads(setpoint.body or "{}"))
        *parents, key = setpoint.field.split(".")
        for parent in parents:
            place = place.setdefault(parent, {}) if isinstance(place, dict) else None
        if not isinstance(place, dict) or key in place:
            raise ValueError(f'the field "{setpoint.field}" of {name} is taken, by `body` or by another variable')
        place[key] = json.loads(text)
    return requests + [(method, path, json.dumps(document)) for (method, path, _), document in documents.items()]


def _number(reply: Any, source: RestReading) -> float:
    return to_reading(pick(reply, source.field))


class RestDevice(Device[RestSettings]):
    def __init__(self, table: RestSettings, site: Site) -> None:
        super().__init__(table, site)
        self._client = WebClient(table, site)

    @classmethod
    def wire(cls, table: RestSettings, site: Site) -> dict[str, Wiring]:
        try:
            _requests(table, dict.fromkeys(table.write, 0.0))
        except ValueError as error:
            raise site.error("write", str(error)) from None
        return {
            name: Wiring(point, decimals=point.decimals, read_back=point.read_back, confirm=bool(point.read_back))
            for name, point in table.write.items()
        }

    async def open(self) -> None:
        await self._client.open()

    async def close(self) -> None:
        await self._client.close()

    async def _ask(self, method: str, path: str, body: str) -> Any:
        try:
            return await self._client.request(method, self.table.url.rstrip("/") + path, body)
        except Fault as fault:
            raise Fault(f"{method} {path}: {fault}") from None

    async def write(self, numbers: Mapping[str, float]) -> None:
        for request in _requests(self.table, numbers):
            await self._ask(*request)

    async def send(self, action: RestAction) -> None:
        await self._ask(*_request(action))

    async def read_all(self, sources: Sequence[RestReading]) -> list[Reading]:
        replies = {request: await self._ask(*request) for request in dict.fromkeys(map(_request, sources))}
        return [attempt(_number, replies[_request(source)], source) for source in sources]

    async def read_back(self, names: Collection[str]) -> dict[str, Any]:
        sources = {name: source for name in names if (source := self.table.write[name].read_back)}
        held = dict(zip(sources, await self.read_all(list(sources.values())), strict=True))
        for number in held.values():
            if isinstance(number, BadReading):
                raise number
        return held


DRIVER = RestDevice
