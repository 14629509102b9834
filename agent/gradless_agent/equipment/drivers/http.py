"""The `http` sensor."""

import json
from collections.abc import Mapping
from typing import Any

from gradless_agent.equipment.drivers.base import Function
from gradless_agent.equipment.drivers.replies import pick, pick_readings
from gradless_agent.equipment.drivers.site import Site
from gradless_agent.equipment.drivers.web import WebClient
from gradless_schemas.packing import Array
from gradless_schemas.sensors.calls import HttpSettings


class HttpEndpoint(Function[HttpSettings]):
    def __init__(self, table: HttpSettings, site: Site) -> None:
        super().__init__(table, site)
        self._client = WebClient(table, site)
        self._reply: Any = None
        self.patience = table.timeout + 2

    @classmethod
    def check(cls, table: HttpSettings, site: Site) -> None:
        """Whether the endpoint gives a gradient shows only in its reply."""

    async def open(self) -> None:
        await self._client.open()

    async def apply(self, values: Mapping[str, float]) -> None:
        assert self.table.apply
        await self._client.request("POST", self.table.apply, json.dumps({"x": dict(values)}))

    async def call(self, x: Array, number: int, sample: int) -> Any:
        assert self.table.url
        self._reply = await self._client.request("POST", self.table.url, json.dumps({"x": self.site.named(x)}))
        return pick_readings(self._reply, self.table)

    def gradient(self, x: Array) -> Any:
        return [pick(self._reply, f"gradient.{name}") for name in self.site.run.variables]

    async def close(self) -> None:
        await self._client.close()


DRIVER = HttpEndpoint
