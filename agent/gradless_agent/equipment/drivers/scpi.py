"""The `scpi` sensor: an instrument, through VISA."""

import contextlib
import re
from collections.abc import Iterator, Mapping
from typing import Any

from gradless_agent.equipment.drivers.base import Fault, reason
from gradless_agent.equipment.drivers.lines import LineDevice
from gradless_agent.equipment.drivers.replies import fill
from gradless_agent.equipment.drivers.site import Site
from gradless_schemas.sensors import ScpiSettings

_LONGEST_ERROR_QUEUE = 100


class Instrument(LineDevice[ScpiSettings]):
    libraries = ("pyvisa", "pyvisa_py")

    def __init__(self, table: ScpiSettings, site: Site) -> None:
        super().__init__(table, site)
        import pyvisa

        try:
            # Never ask it to list resources: that broadcasts on every network.
            self._manager = pyvisa.ResourceManager(table.library)
        except (OSError, ValueError) as error:
            raise site.error("library", f"cannot load this VISA library: {error}") from None
        self._resource: Any = None
        self._reply_owed = False

    @classmethod
    def check(cls, table: ScpiSettings, site: Site) -> None:
        from pyvisa import rname

        super().check(table, site)
        if not table.read.query:
            raise site.error("read.query", 'missing: give the line that asks for a reading, such as "MEAS?"')
        if table.library == "@py":  # a vendor's library also knows aliases
            try:
                rname.parse_resource_name(table.resource)
            except ValueError:
                raise site.error(
                    "resource", 'write a VISA name, such as "TCPIP::meter.example::5025::SOCKET"'
                ) from None

    @contextlib.contextmanager
    def _talking(self) -> Iterator[None]:
        from pyvisa import VisaIOError, constants

        try:
            yield
        except VisaIOError as error:
            if error.error_code == constants.StatusCode.error_timeout:
                raise TimeoutError from None
            raise Fault(f"{self.table.resource}: {error.description}") from None
        except OSError as error:
            raise Fault(f"cannot reach {self.table.resource}: {reason(error)}") from None

    def open(self) -> None:
        table, milliseconds = self.table, max(round(1000 * self.table.timeout), 1)
        is_serial = table.resource.upper().startswith("ASRL")
        with self._talking():
            self._resource = self._manager.open_resource(
                table.resource,
                open_timeout=milliseconds,
                timeout=milliseconds,
                read_termination=table.terminator,  # without it a socket's query hangs
                write_termination=table.terminator,
                encoding="latin-1",
            )
            if is_serial:
                self._resource.baud_rate = table.baud
            # A socket's late reply survives clear(), but not reopening. Other links keep it in the instrument.
            if self._reply_owed and not is_serial and not table.resource.upper().endswith("SOCKET"):
                self._resource.clear()
        if self._reply_owed and is_serial:
            # It answers in order, so ask once more and discard all that comes.
            self.ask(table.read.query)
            with contextlib.suppress(TimeoutError), self._talking():
                while True:
                    self._resource.read()
        self._reply_owed = False
        for _ in range(_LONGEST_ERROR_QUEUE):  # errors from before we came are not ours
            if not self._next_error():
                break

    def close(self) -> None:
        resource, self._resource = self._resource, None
        if resource is not None:
            resource.close()

    def ask(self, line: str | None) -> str:
        self._reply_owed = True
        with self._talking():
            reply: str = self._resource.query(line)
        self._reply_owed = False
        return reply.strip()

    def _next_error(self) -> str | None:
        if not self.table.error_query:
            return None
        try:
            reply = self.ask(self.table.error_query)
        except TimeoutError:
            raise Fault(
                f"no reply to {self.table.error_query} within the timeout of {self.table.timeout:g} s; "
                'if the instrument does not know it, set error_query = ""'
            ) from None
        return None if re.match(r"[+-]?0+\s*(,|$)", reply) else reply

    def write(self, numbers: Mapping[str, float]) -> None:
        for name, number in numbers.items():
            line = fill(self.table.write[name].command, number, self.table.write[name].decimals)
            with self._talking():
                self._resource.write(line)
            if error := self._next_error():
                raise Fault(f"the instrument answered {line!r} with the error {error}")
        if not self.table.error_query and self.needs_proof(numbers):
            self.ask(self.table.read.query)


DRIVER = Instrument
