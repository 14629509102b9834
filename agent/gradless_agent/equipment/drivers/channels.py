"""Lines of text to and from a device: on a serial port, or through VISA."""

import contextlib
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator
from typing import Any

from gradless_agent.equipment.drivers.base import Fault, NoReply, reason
from gradless_agent.equipment.drivers.ports import PortSettings, SerialPort
from gradless_agent.equipment.drivers.sharing import Line, share
from gradless_agent.equipment.drivers.site import Site
from gradless_schemas.sensors.lines import LineTable, ScpiSettings

_MAX_LINE_BYTES = 4096
_ECHO_SECONDS = 0.5


def _port_settings(table: LineTable) -> PortSettings:
    return PortSettings(table.baud, table.data_bits, table.parity, table.stop_bits, table.flow_control)


class Channel(ABC):
    """Talk only while its `line` is held."""

    line: Line

    @abstractmethod
    def send(self, text: str) -> None: ...

    @abstractmethod
    def ask(self, text: str | None, expected: str | None = None) -> str:
        """Send the text, if there is one, and give the next whole line."""

    @abstractmethod
    def receive(self) -> str:
        """The line after that."""

    @abstractmethod
    def discard_late_replies(self, query: str | None) -> None:
        """A device answers in order: so ask once more, and discard all that comes."""

    @abstractmethod
    def reset(self, device: object) -> None: ...


class PortChannel(Channel):
    line: SerialPort

    def __init__(self, table: LineTable, site: Site, encoding: str) -> None:
        self.line = SerialPort.of(site, table.line() or "", _port_settings(table))
        self._table, self._encoding = table, encoding
        self._unanswered: deque[str] = deque(maxlen=100)  # sent since the last reply
        self._has_answered = False
        self._echoes: bool | None = None  # whether our lines come back, once that is known

    def send(self, text: str) -> None:
        self.line.write((text + self._table.terminator).encode(self._encoding))
        self._unanswered.append(text.strip())

    def _read_line(self, seconds: float) -> str:
        end, line, deadline = self._table.terminator[-1].encode(), b"", time.monotonic() + seconds
        while not line.endswith(end):
            byte = self.line.read(deadline, 1)
            if not byte or len(line) > _MAX_LINE_BYTES:  # what has come is no number: "12" of "123.4"
                part = f", only {line[:40]!r}" if line else ""
                advice = "" if self._has_answered else f"; {self.line.advice()}, and its `terminator`"
                raise NoReply(f"no whole line from {self.line.name} within the timeout of {seconds:g} s{part}{advice}")
            line += byte
        return line.decode(self._encoding, errors="replace").strip()

    def receive(self) -> str:
        return self._read_line(self._table.timeout) or self._read_line(self._table.timeout)

    def ask(self, text: str | None, expected: str | None = None) -> str:
        self.line.discard_input()
        if text is None:
            self._read_line(self._table.timeout)  # it may have begun before the flush
            while (reply := self.receive()) in self._unanswered:
                self._unanswered.remove(reply)
        else:
            self.send(text)
            reply = self.receive() if text == expected else self._after_echoes(text.strip())
        self._unanswered.clear()
        self._has_answered = True
        return reply

    def _after_echoes(self, text: str) -> str:
        """Where our lines come back, the echo of a setpoint, or its tail, could pass for the reading."""
        first = line = self.receive()
        for _ in self._unanswered:
            if line == text or self._echoes is not None or not any(sent.endswith(line) for sent in self._unanswered):
                break
            try:
                line = self._read_line(min(self._table.timeout, _ECHO_SECONDS))
            except NoReply:
                self._echoes = False
        give_up = time.monotonic() + self._table.timeout
        while self._echoes and line != text:
            if time.monotonic() > give_up:
                raise NoReply(f"{self.line.name} sends our lines back, but did not send {text!r}")
            line = self.receive()
        if line != text:
            return first
        self._echoes = True
        return self.receive()

    def discard_late_replies(self, query: str | None) -> None:
        if query:
            self.ask(query)
        self.line.wait_for_quiet(self._table.timeout)

    def reset(self, device: object) -> None:
        self._echoes = None
        self.line.reset(device)


class VisaLine(Line):
    def __init__(self, table: ScpiSettings, manager: Any) -> None:
        super().__init__(table.resource, _port_settings(table) if table.is_serial else None)
        self._table, self._manager = table, manager

    def _open(self, timeout: float) -> Any:
        from pyvisa import constants

        table = self._table
        with _talking(table):
            try:
                resource = self._manager.open_resource(self.name, open_timeout=_milliseconds(table), encoding="latin-1")
            except ValueError as error:  # no such device, or nothing to reach it with
                raise Fault(f"cannot open {self.name}: {error}") from None
            if table.is_serial:
                resource.baud_rate, resource.data_bits = table.baud, table.data_bits
                resource.parity = constants.Parity[table.parity]
                resource.stop_bits = constants.StopBits.one if table.stop_bits == 1 else constants.StopBits.two
                flow_control = table.flow_control.replace("dsr-dtr", "dtr-dsr").replace("-", "_")
                resource.flow_control = constants.ControlFlow[flow_control]
        return resource


def _milliseconds(table: ScpiSettings) -> int:
    return max(round(1000 * table.timeout), 1)


@contextlib.contextmanager
def _talking(table: ScpiSettings) -> Iterator[None]:
    from pyvisa import VisaIOError, constants

    try:
        yield
    except VisaIOError as error:
        if error.error_code == constants.StatusCode.error_timeout:
            raise NoReply(f"no reply from {table.resource} within the timeout of {table.timeout:g} s") from None
        raise Fault(f"{table.resource}: {error.description}") from None
    except OSError as error:
        raise Fault(f"cannot reach {table.resource}: {reason(error)}") from None


class VisaChannel(Channel):
    def __init__(self, table: ScpiSettings, site: Site) -> None:
        import pyvisa

        try:
            # Never ask it to list resources: that broadcasts on every network.
            manager = pyvisa.ResourceManager(table.library)
        except (OSError, ValueError) as error:
            raise site.error("library", f"cannot load this VISA library: {error}") from None
        self.line = share(VisaLine(table, manager), site)
        self._table = table

    @contextlib.contextmanager
    def _resource(self) -> Iterator[Any]:
        table = self._table
        with self.line.held(table.timeout) as resource, _talking(table):
            resource.timeout = _milliseconds(table)
            if resource.read_termination != table.terminator:  # without it a socket's query hangs
                resource.read_termination = table.terminator
            resource.write_termination = table.terminator
            yield resource

    def send(self, text: str) -> None:
        with self._resource() as resource:
            resource.write(text)

    def receive(self) -> str:
        with self._resource() as resource:
            return str(resource.read()).strip()

    def ask(self, text: str | None, expected: str | None = None) -> str:
        if text:
            self.send(text)
        reply = self.receive()
        return self.receive() if reply == text != expected else reply

    def discard_late_replies(self, query: str | None) -> None:
        # A socket's late reply survives clear(), but not reopening. Other links keep it in the instrument.
        if self._table.resource.upper().endswith("SOCKET"):
            self.line.drop()
        elif not self._table.is_serial:
            with self._resource() as resource:
                resource.clear()
        else:
            if query:
                self.ask(query)
            with contextlib.suppress(NoReply):
                while True:
                    self.receive()

    def reset(self, device: object) -> None:
        self.line.detach(device)
