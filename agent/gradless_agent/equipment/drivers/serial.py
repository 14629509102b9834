"""The `serial` sensor: a board that speaks in lines, such as an Arduino."""

import time
from collections.abc import Mapping
from typing import Any

from gradless_agent.equipment.drivers.base import Fault
from gradless_agent.equipment.drivers.lines import LineDevice
from gradless_agent.equipment.drivers.ports import open_port, wait_for_quiet
from gradless_agent.equipment.drivers.replies import fill
from gradless_agent.equipment.drivers.site import Site
from gradless_schemas.sensors import SerialSettings

_MAX_LINE_BYTES = 4096


class SerialBoard(LineDevice[SerialSettings]):
    libraries = ("serial",)

    def __init__(self, table: SerialSettings, site: Site) -> None:
        super().__init__(table, site)
        self._port: Any = None
        self._in_step = True
        self.patience += table.startup

    @classmethod
    def check(cls, table: SerialSettings, site: Site) -> None:
        super().check(table, site)
        if not table.read.query and (table.acknowledgement or any(line.read_back for line in table.write.values())):
            raise site.error("read.query", "missing: replies cannot be told from readings that are sent unasked")

    def open(self) -> None:
        if not self._port:
            self._port = open_port(self.table.port, self.table.baud, self.table.timeout)
            time.sleep(self.table.startup)
        if not self._in_step and self.table.read.query:
            # The board answers in order, so ask once more and discard all that comes.
            self.ask(self.table.read.query)
            wait_for_quiet(self._port, self.table.timeout)
        self._in_step = True

    def reset(self) -> None:
        """Opening resets many boards, so the port stays open unless it is gone."""
        self._in_step = False
        if self._port:
            try:
                self._port.reset_input_buffer()
            except Exception:  # pyserial lets termios' own errors through
                self.close()

    def close(self) -> None:
        port, self._port = self._port, None
        if port:
            port.close()

    def _send(self, line: str) -> None:
        self._port.write((line + self.table.terminator).encode())

    def _receive(self) -> str:
        end = self.table.terminator[-1].encode()
        line: bytes = self._port.read_until(end, _MAX_LINE_BYTES)
        if not line.endswith(end):  # on a timeout pyserial gives what it has: "12" of "123.4"
            part = f", only {line[:40]!r}" if line else ""
            raise Fault(f"no whole line from {self.table.port} within the timeout of {self.table.timeout:g} s{part}")
        return line.decode(errors="replace").strip()

    def ask(self, line: str | None) -> str:
        self._port.reset_input_buffer()
        if line is None:
            self._receive()  # it may have begun before the flush
        else:
            self._send(line)
        return self._receive() or self._receive()

    def write(self, numbers: Mapping[str, float]) -> None:
        for name, number in numbers.items():
            line = fill(self.table.write[name].command, number, self.table.write[name].decimals)
            if not self.table.acknowledgement:
                self._send(line)
            elif (reply := self.ask(line)) != self.table.acknowledgement:
                raise Fault(f"the board answered {line!r} with {reply!r}, not {self.table.acknowledgement!r}")
        if not self.table.acknowledgement and self.needs_proof(numbers):
            self.ask(self.table.read.query)


DRIVER = SerialBoard
