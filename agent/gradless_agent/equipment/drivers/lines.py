"""What `scpi` and `serial` share: a device that takes and answers lines of text."""

import contextlib
import logging
import re
import time
from abc import abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, TypeVar

from gradless_agent.equipment.drivers.base import BadReading, Device, Fault, NoReply, Reading
from gradless_agent.equipment.drivers.channels import Channel
from gradless_agent.equipment.drivers.replies import attempt, fill, parse_number
from gradless_agent.equipment.drivers.site import Site
from gradless_agent.equipment.drivers.wiring import Wiring
from gradless_schemas.sensors.common import Scaled
from gradless_schemas.sensors.device_table import Watchdog
from gradless_schemas.sensors.lines import Command, LineCommand, LineTable, Query

log = logging.getLogger("gradless.sensor")
Table = TypeVar("Table", bound=LineTable)


def _number(line: str, query: Query) -> float:
    if not query.pattern:
        return parse_number(line)
    if not (match := re.search(query.pattern, line)):
        raise BadReading(f"the reply does not match the pattern: {line!r}")
    return parse_number(match[1] or "")


def _wire(command: Command) -> Wiring:
    # `initial` is in the variable's own unit.
    scaling = command.read_back or (None if command.initial is None else Scaled())
    return Wiring(command, decimals=command.decimals, read_back=scaling, confirm=bool(command.read_back))


class LineDevice(Device[Table]):
    def __init__(self, table: Table, site: Site, channel: Channel, acknowledges: bool) -> None:
        """`acknowledges`: every command gets some reply."""
        super().__init__(table, site)
        self.patience += table.startup
        self._channel, self._acknowledges = channel, acknowledges
        sources = [*table.sources().values(), *(line.read_back for line in table.write.values() if line.read_back)]
        self._query: str | None = next((source.query for source in sources if source.query), None)
        self._streams = any(not source.query for source in sources)
        self._reply_owed = False
        self._opening = 0
        self._initial: dict[str, float] = {}  # of the variables that a reset has put there
        if table.write and not (acknowledges or sources):
            log.warning(
                "agent %s cannot tell whether %s hears its setpoints: give them a `read_back`",
                *(site.name, channel.line.name),
            )

    @classmethod
    def wire(cls, table: Table, site: Site) -> dict[str, Wiring]:
        for name, command in table.write.items():
            if command.read_back and not command.read_back.query:
                raise site.error(f"write.{name}.read_back.query", "missing: give the line that asks for the setpoint")
        return {name: _wire(command) for name, command in table.write.items()}

    def open(self) -> None:
        line = self._channel.line
        line.attach(self, self.table.timeout)
        if self._opening != line.openings:
            if self.table.resets_on_opening:
                self._note_reset()
            time.sleep(self.table.startup)
            self._opening = line.openings

    def _note_reset(self) -> None:
        for name, command in self.table.write.items():
            if command.read_back:
                continue
            if command.initial is not None:
                self._initial[name] = command.initial
            else:
                self.forgotten[name] = (
                    f"opening {self._channel.line.name} may have reset the board, so a step of {name} could pass its "
                    f"max_step: give write.{name} the `initial` value that a reset leaves, or a `read_back`; "
                    "or write resets = false if the board keeps its setpoints"
                )

    def reset(self) -> None:
        self._channel.reset(self)

    def close(self) -> None:
        self._channel.line.detach(self)

    @contextlib.contextmanager
    def _exchange(self, *, reading: bool = False) -> Iterator[Channel]:
        """The line is ours, and no late reply is on its way."""
        line = self._channel.line
        with line.held(self.table.timeout):
            if self._opening != line.openings and self.table.resets_on_opening:
                raise Fault(f"{line.name} was opened anew, which resets the board")
            owed, self._reply_owed = self._reply_owed and not self._streams, True
            if owed:
                try:
                    self._channel.discard_late_replies(self._query)
                    owed = False
                except NoReply:
                    if reading or not self._acknowledges:  # a reading that never comes must not prevent parking
                        raise
            yield self._channel
            self._reply_owed = owed

    @abstractmethod
    def _command(self, channel: Channel, line: str, reply: str | None = None) -> None:
        """Send a line that changes something, and raise if the device objects. `reply` is that of a fixed command."""

    def write(self, numbers: Mapping[str, float]) -> None:
        with self._exchange() as channel:
            for name, number in numbers.items():
                self.forgotten.pop(name, None)
                self._initial.pop(name, None)
                self._command(channel, fill(self.table.write[name].command, number, self.table.write[name].decimals))
            if not all(self.wirings[name].confirm for name in numbers):
                self._prove_alive(channel)

    def send(self, action: LineCommand) -> None:
        with self._exchange() as channel:
            self._command(channel, action.command, action.reply)
            # A feed that is lost trips the watchdog, which is its purpose; waiting for a reading would only delay it.
            if not action.reply and not isinstance(action, Watchdog):
                self._prove_alive(channel)

    def _prove_alive(self, channel: Channel) -> None:
        """A line sent to a dead device is lost with no error, so it needs some reply before it counts."""
        if not self._acknowledges and (self._query or self._streams):
            channel.ask(self._query)

    def read_all(self, sources: Sequence[Query]) -> list[Reading]:
        with self._exchange(reading=True) as channel:
            queries = dict.fromkeys(source.query for source in sources if source.query)
            replies = {query: channel.ask(query) for query in queries}
            unasked = self._listen(channel, [source for source in sources if not source.query])
        readings = [
            attempt(_number, replies[source.query] if source.query else unasked[source], source) for source in sources
        ]
        # The line may have been meant for something else, and ours may be still to come.
        self._reply_owed = any(isinstance(reading, BadReading) for reading in readings)
        return readings

    def _listen(self, channel: Channel, sources: list[Query]) -> dict[Query, str]:
        """For each source the first fresh line that matches it, or else the last. A board may send several kinds."""
        lines: dict[Query, str] = {}
        give_up = time.monotonic() + self.table.timeout
        while sources and not (lines and time.monotonic() > give_up):
            line = channel.receive() if lines else channel.ask(None)
            lines |= dict.fromkeys(sources, line)
            sources = [source for source in sources if source.pattern and not re.search(source.pattern, line)]
        return lines

    def read_back(self, names: Collection[str]) -> dict[str, Any]:
        queries = {name: query for name in names if (query := self.table.write[name].read_back)}
        held = dict(zip(queries, self.read_all(list(queries.values())), strict=True)) if queries else {}
        for number in held.values():
            if isinstance(number, BadReading):
                raise number
        return held | {name: self._initial[name] for name in names if name in self._initial}


def expect(channel: Channel, line: str, expected: str) -> None:
    if (reply := channel.ask(line, expected)) != expected:
        raise Fault(f"the device answered {line!r} with {reply!r}, not {expected!r}")
