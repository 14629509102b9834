"""The `scpi` sensor: an instrument, through VISA or on a serial port."""

import re
from importlib.util import find_spec

from gradless_agent.equipment.drivers.base import Fault, NoReply
from gradless_agent.equipment.drivers.channels import Channel, PortChannel, VisaChannel
from gradless_agent.equipment.drivers.lines import LineDevice, expect
from gradless_agent.equipment.drivers.site import Site
from gradless_schemas.sensors.lines import ScpiSettings

_LONGEST_ERROR_QUEUE = 100
# Some instruments repeat the query's header, some put no comma after the code, and some give no code.
_NO_ERROR = re.compile(r'(\S*:\S+\s+)?([+-]?0+(\.0*(E[+-]?0+)?)?(?=[\s,;:]|$)|"?no errors?\.?"?$)', re.IGNORECASE)
_QUERY = re.compile(r"(^|;)\s*[^\s;]+\?")
# What pyvisa-py needs beside itself: any one of the modules, and how to get it.
_BACKENDS = {
    "USB": (("usb",), "pip install pyusb libusb-package"),
    "GPIB": (("gpib", "gpib_ctypes"), 'pip install gpib-ctypes, or name the vendor\'s VISA with library = "@ivi"'),
}


class Instrument(LineDevice[ScpiSettings]):
    libraries = ("pyvisa", "pyvisa_py", "serial")

    def __init__(self, table: ScpiSettings, site: Site) -> None:
        # pyvisa-py would open the port with no lock, and anew after every fault, which resets some boards.
        is_port = table.is_serial and table.library == "@py"
        channel = PortChannel(table, site, "latin-1") if is_port else VisaChannel(table, site)
        super().__init__(table, site, channel, acknowledges=bool(table.error_query))
        self._query = table.error_query or self._query

    @classmethod
    def check(cls, table: ScpiSettings, site: Site) -> None:
        from pyvisa import rname

        super().check(table, site)
        for key, source in table.sources().items():
            if not source.query:
                raise site.error(f"{key}.query", 'missing: give the line that asks for a reading, such as "MEAS?"')
        if table.library != "@py":  # a vendor's library also knows aliases, and brings its own drivers
            return
        try:
            interface = rname.parse_resource_name(table.resource).interface_type
        except ValueError:
            raise site.error("resource", 'write a VISA name, such as "TCPIP::meter.example::5025::SOCKET"') from None
        if interface in _BACKENDS and not any(map(find_spec, _BACKENDS[interface][0])):
            raise site.error("resource", f"{interface} needs more packages: {_BACKENDS[interface][1]}")

    def open(self) -> None:
        super().open()
        if not (self.table.write or self.table.actions()):
            return  # a meter is only asked, so it need not know `error_query`
        try:
            with self._exchange() as channel:
                for _ in range(_LONGEST_ERROR_QUEUE):  # errors from before we came are not ours
                    if not self._next_error(channel):
                        break
        except NoReply as silence:
            if not self.table.error_query:
                raise
            raise Fault(
                f'{silence}; if the instrument does not know {self.table.error_query}, set error_query = ""'
            ) from None

    def _next_error(self, channel: Channel) -> str | None:
        if not self.table.error_query:
            return None
        reply = channel.ask(self.table.error_query)
        return None if _NO_ERROR.match(reply) else reply

    def _command(self, channel: Channel, line: str, reply: str | None = None) -> None:
        if reply:
            expect(channel, line, reply)
        elif reply is None and _QUERY.search(line):
            channel.ask(line)  # as "OUTP ON;*OPC?". Left unread, its reply would pass for the next one
        else:
            channel.send(line)
        if error := self._next_error(channel):
            raise Fault(f"the instrument answered {line!r} with the error {error}")


DRIVER = Instrument
