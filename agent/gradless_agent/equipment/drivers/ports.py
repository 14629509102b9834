"""Serial ports, and device servers that offer one over TCP."""

import contextlib
import errno
import os
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

from gradless_agent.equipment.drivers.base import Fault, reason
from gradless_agent.equipment.drivers.sharing import Line, share
from gradless_agent.equipment.drivers.site import Site

# The port's own timeout. Devices on one line have different ones, and changing it would set the port up anew.
_POLL_SECONDS = 0.05


class PortSettings(NamedTuple):
    baud: int
    data_bits: int
    parity: str
    stop_bits: int
    flow_control: str = "none"

    def __str__(self) -> str:
        flow = "" if self.flow_control == "none" else f" with {self.flow_control}"
        return f"{self.baud} baud, {self.data_bits}{self.parity[0].upper()}{self.stop_bits}{flow}"


class SerialPort(Line):
    """Read and write it only while it is `held`."""

    settings: PortSettings

    def __init__(self, name: str, settings: PortSettings) -> None:
        super().__init__(name, settings)
        self.is_local = "://" not in name
        self.echoes: bool | None = None  # whether what we send comes back, as on many RS-485 adapters; once known

    @classmethod
    def of(cls, site: Site, name: str, settings: PortSettings) -> "SerialPort":
        port = cls(name, settings)
        return share(port, site, os.path.realpath(name) if port.is_local else name)

    def _open(self, timeout: float) -> Any:
        """Locked, since a port can otherwise be opened twice, and each reader then gets the other's replies."""
        import serial

        settings, self.echoes = self.settings, None
        try:
            return serial.serial_for_url(
                self.name,
                settings.baud,
                bytesize=settings.data_bits,
                parity=settings.parity[0].upper(),
                stopbits=settings.stop_bits,
                xonxoff=settings.flow_control == "xon-xoff",
                rtscts=settings.flow_control == "rts-cts",
                dsrdtr=settings.flow_control == "dsr-dtr",
                timeout=_POLL_SECONDS,
                write_timeout=timeout,
                exclusive=True,
            )
        except serial.SerialException as error:
            if error.errno == errno.EAGAIN:
                raise Fault(f"another program or agent is using {self.name}") from None
            cause = error.__context__ if isinstance(error.__context__, OSError) else error
            raise Fault(f"cannot open {self.name}: {reason(cause)}") from None
        except Exception as error:  # pyserial lets termios' own errors through
            raise Fault(f"{self.name} does not take {settings}: {error}") from None

    def reset(self, device: object) -> None:
        """Opening resets many boards, so a port of this machine stays open unless it is gone."""
        if not self.is_local:
            self.detach(device)
        with self._lock, contextlib.suppress(Fault):
            if self._handle is not None:
                self.discard_input()

    @contextlib.contextmanager
    def _working(self) -> Iterator[Any]:
        try:
            yield self._handle
        except Exception as error:
            self.drop()
            raise Fault(f"the connection to {self.name} was lost: {error}") from None

    def discard_input(self) -> None:
        with self._working() as port:
            port.reset_input_buffer()

    def write(self, data: bytes) -> None:
        with self._working() as port:
            port.write(data)

    def read(self, deadline: float, most: int | None = None) -> bytes:
        """The next bytes, or none if the monotonic clock passes the deadline first."""
        with self._working() as port:
            while not (data := port.read(most or port.in_waiting or 1)) and time.monotonic() < deadline:
                pass
        return bytes(data)

    def wait_for_quiet(self, seconds: float) -> None:
        """Discard input until none has come for so long."""
        give_up = time.monotonic() + 2 * seconds
        while self.read(time.monotonic() + seconds):
            if time.monotonic() > give_up:
                raise Fault("the device keeps sending unasked, so its replies cannot be told apart")

    def advice(self) -> str:
        """For a device that has never answered."""
        if not self.is_local:
            return "check the serial settings of the device server"
        return f"check that the device is set to {self.settings}, or give its `baud`, `parity` and `stop_bits`"
