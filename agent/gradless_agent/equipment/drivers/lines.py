"""What `scpi` and `serial` share: a device that takes and answers lines of text."""

import re
from abc import abstractmethod
from collections.abc import Collection
from typing import TypeVar

from gradless_agent.equipment.drivers.base import BadReading, Device
from gradless_agent.equipment.drivers.replies import parse_number
from gradless_agent.equipment.drivers.site import Site
from gradless_agent.equipment.drivers.wiring import Wiring
from gradless_schemas.sensors.lines import LineTable, Query

Table = TypeVar("Table", bound=LineTable)


class LineDevice(Device[Table]):
    @classmethod
    def wire(cls, table: Table, site: Site) -> dict[str, Wiring]:
        for name, command in table.write.items():
            if command.read_back and not command.read_back.query:
                raise site.error(f"write.{name}.read_back.query", "missing: give the line that asks for the setpoint")
        return {
            name: Wiring(
                command, decimals=command.decimals, read_back=command.read_back, confirm=bool(command.read_back)
            )
            for name, command in table.write.items()
        }

    @property
    def scaling(self) -> Query:
        return self.table.read

    @abstractmethod
    def ask(self, line: str | None) -> str:
        """Send the line, if there is one, and give the next whole line."""

    def _number(self, query: Query) -> float:
        line = self.ask(query.query)
        if not query.pattern:
            return parse_number(line)
        if not (match := re.search(query.pattern, line)):
            raise BadReading(f"the reply does not match the pattern: {line!r}")
        return parse_number(match[1] or "")

    def read(self) -> float:
        return self._number(self.table.read)

    def read_back(self, names: Collection[str]) -> dict[str, float]:
        return {name: self._number(query) for name in names if (query := self.table.write[name].read_back)}

    def needs_proof(self, names: Collection[str]) -> bool:
        """A line sent to a dead device is lost with no error, so a write needs some reply before it counts."""
        return not all(self.wirings[name].confirm for name in names)
