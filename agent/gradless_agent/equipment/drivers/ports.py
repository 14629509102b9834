"""Serial ports."""

import errno
import os
import time
from typing import Any

from gradless_agent.equipment.drivers.base import Fault


def open_port(port: str, baud: int, timeout: float, parity: str = "none", stop_bits: int = 1) -> Any:
    """Locked, since a port can otherwise be opened twice, and each reader then gets the other's replies."""
    import serial

    try:
        return serial.Serial(
            port,
            baud,
            parity=parity[0].upper(),
            stopbits=stop_bits,
            timeout=timeout,
            write_timeout=timeout,
            exclusive=True,
        )
    except serial.SerialException as error:
        if error.errno == errno.EAGAIN:
            raise Fault(f"another program or agent is using {port}") from None
        raise Fault(f"cannot open {port}: {os.strerror(error.errno) if error.errno else error}") from None


def wait_for_quiet(port: Any, seconds: float) -> None:
    """Discard input until none has come for the port's timeout."""
    give_up = time.monotonic() + 2 * seconds
    while port.read(port.in_waiting or 1):
        if time.monotonic() > give_up:
            raise Fault("the device keeps sending unasked, so its replies cannot be told apart")
