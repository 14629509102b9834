"""The `plugin` sensor: a class from another package. docs/sensors.md gives its methods."""

from collections.abc import Mapping
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from gradless_agent.equipment.drivers.base import Done, Function
from gradless_agent.equipment.drivers.site import Site
from gradless_schemas.meter import is_equipment, owned_variables
from gradless_schemas.packing import Array
from gradless_schemas.sensors.calls import PluginSettings

GROUP = "gradless.sensors"


class Plugin(Function[PluginSettings]):
    def __init__(self, table: PluginSettings, site: Site) -> None:
        super().__init__(table, site)
        self._arguments = table.args | table.connection | site.secrets("secrets", table.secrets)
        self._instance: Any = None
        entry = _find(table, site)
        try:
            self._factory = entry.load()
        except Exception as error:
            raise site.error("name", f"cannot load {entry.value}: {type(error).__name__}: {error}") from None
        sensor = site.run.agents[site.name].sensor or table
        unwritten = [name for name in owned_variables(site.run, site.name) if name not in sensor.written()]
        others_apply = any(device.applies for device in sensor.device_tables().values() if device is not table)
        self._moves = is_equipment(site.run, table) and not others_apply
        if unwritten and self._moves and isinstance(self._factory, type) and not hasattr(self._factory, "apply"):
            raise site.error(
                "name",
                f"this agent sets {unwritten[0]}, but {entry.value} has no method apply(values). Give it one; or write "
                "equipment = false, if it only computes its reading from x",
            )

    @classmethod
    def check(cls, table: PluginSettings, site: Site) -> None:
        super().check(table, site)
        _find(table, site)

    def open(self) -> None:
        self._instance = self._factory(**self._arguments)

    def apply(self, values: Mapping[str, float]) -> Any:
        return self._instance.apply(dict(values)) if self._moves or hasattr(self._instance, "apply") else None

    def call(self, x: Array, number: int, sample: int) -> Any:
        return self._instance.measure(self.site.named(x))

    def close(self) -> Done:
        instance, self._instance = self._instance, None
        return instance.close() if hasattr(instance, "close") else None


def _find(table: PluginSettings, site: Site) -> EntryPoint:
    offered = entry_points(group=GROUP)
    if table.name not in offered.names:
        names = ", ".join(sorted(offered.names)) or "none"
        raise site.error("name", f'no installed package offers the sensor "{table.name}"; those offered are: {names}')
    return offered[table.name]


DRIVER = Plugin
