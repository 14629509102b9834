"""The `modbus` sensor, over TCP or a serial line."""

import contextlib
import logging
import socket
import struct
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from gradless_agent.equipment.drivers.base import BadReading, Device, Fault, reason
from gradless_agent.equipment.drivers.ports import open_port, wait_for_quiet
from gradless_agent.equipment.drivers.site import Site
from gradless_agent.equipment.drivers.wiring import Wiring, integer_range
from gradless_schemas.address import split_address
from gradless_schemas.sensors import ModbusSettings
from gradless_schemas.sensors.modbus import ReadRegister, Register, WriteRegister

_CODES = {"int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I", "float32": ">f"}
_ILLEGAL_FUNCTION, _ILLEGAL_ADDRESS = 1, 2
_EXCEPTIONS = {
    _ILLEGAL_FUNCTION: "illegal function",
    _ILLEGAL_ADDRESS: "illegal address",
    3: "illegal value",
    4: "device failure",
    6: "device busy",
    10: "no path through the gateway",
    11: "the device behind the gateway does not answer",
}


class _Refusal(Fault):
    def __init__(self, action: str, register: Register, code: int) -> None:
        text = (
            f"the device refuses to {action} register {register.number}: {_EXCEPTIONS.get(code, f'exception {code}')}"
        )
        if code == _ILLEGAL_ADDRESS:
            text += " (registers count from 0: a manual's 40001 is usually 0)"
        super().__init__(text)
        self.code = code


def _reorder(words: Sequence[int], register: Register) -> list[int]:
    """Between big-endian words and the device's. It is its own inverse."""
    swapped = [word >> 8 | (word & 0xFF) << 8 if register.byte_order == "little" else word for word in words]
    return swapped[::-1] if register.word_order == "little" else swapped


def to_words(number: float, register: Register) -> list[int]:
    packed = struct.pack(_CODES[register.format], number if register.format == "float32" else round(number))
    return _reorder(struct.unpack(f">{len(register.span)}H", packed), register)


def from_words(words: Sequence[int], register: Register) -> float:
    return float(struct.unpack(_CODES[register.format], struct.pack(f">{len(words)}H", *_reorder(words, register)))[0])


def _mirror(register: WriteRegister) -> Register | None:
    """Where the setpoint can be read."""
    if isinstance(register.read_back, ReadRegister):
        return register.read_back
    return None if register.read_back is False else register


class ModbusDevice(Device[ModbusSettings]):
    libraries = ("pymodbus", "serial")

    def __init__(self, table: ModbusSettings, site: Site) -> None:
        super().__init__(table, site)
        from pymodbus.client import ModbusSerialClient, ModbusTcpClient

        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # we report each fault once, ourselves
        # Left to itself the client repeats a request, and takes the late reply to the first for the second.
        self._client: Any
        if table.address:
            host, port = split_address(table.address)
            self._client = ModbusTcpClient(host, port=port, timeout=table.timeout, retries=0)
        else:
            self._client = ModbusSerialClient(
                table.port or "", baudrate=table.baud, stopbits=table.stop_bits, timeout=table.timeout, retries=0
            )
        self._reply_owed = False
        self._single_writes = True

    @classmethod
    def wire(cls, table: ModbusSettings, site: Site) -> dict[str, Wiring]:
        return {
            name: Wiring(register, register.format, read_back=_mirror(register), confirm=bool(register.read_back))
            for name, register in table.write.items()
        }

    @property
    def scaling(self) -> ReadRegister:
        return self.table.read

    def open(self) -> None:
        # The client's own connect() returns False and keeps the reason to itself.
        table = self.table
        if table.address:
            try:
                self._client.socket = socket.create_connection(split_address(table.address), table.timeout)
            except OSError as error:
                raise Fault(f"cannot connect to {table.address}: {reason(error)}") from None
            return
        self._client.socket = open_port(table.port or "", table.baud, table.timeout, table.parity, table.stop_bits)
        if self._reply_owed:
            # RTU replies carry no number. A device answers in order, so ask once more and discard all that comes.
            with contextlib.suppress(BadReading, _Refusal):
                self.read()
            self._reply_owed = True
            wait_for_quiet(self._client.socket, table.timeout)
            self._reply_owed = False

    def close(self) -> None:
        self._client.close()

    def _ask(self, action: str, register: Register, request: Any, *arguments: Any, **options: Any) -> Any:
        from pymodbus.exceptions import ConnectionException, ModbusIOException

        self._reply_owed = True
        try:
            reply = request(register.number, *arguments, device_id=self.table.unit, **options)
        except ModbusIOException:
            raise Fault(
                f"no reply from unit {self.table.unit} within the timeout of {self.table.timeout:g} s"
            ) from None
        except ConnectionException:
            raise Fault(f"the connection to {self.table.address or self.table.port} was lost") from None
        self._reply_owed = False
        if reply.isError():  # returned, not raised
            raise _Refusal(action, register, reply.exception_code)
        return reply

    def write(self, numbers: Mapping[str, float]) -> None:
        for name, number in numbers.items():
            register = self.table.write[name]
            words = to_words(number, register)
            if len(words) == 1 and self._single_writes:
                try:
                    self._ask("write", register, self._client.write_register, words[0])
                    continue
                except _Refusal as refusal:
                    if refusal.code != _ILLEGAL_FUNCTION:
                        raise
                    self._single_writes = False  # some devices know only function 16
            self._ask("write", register, self._client.write_registers, words)

    def _read(self, register: Register) -> float:
        is_input = isinstance(register, ReadRegister) and register.table == "input"
        request = self._client.read_input_registers if is_input else self._client.read_holding_registers
        words = self._ask("read", register, request, count=len(register.span)).registers
        if len(words) != len(register.span):
            self._reply_owed = True
            raise Fault(f"the device sent {len(words)} registers where {len(register.span)} were asked for")
        return from_words(words, register)

    def read(self) -> float:
        register = self.table.read
        number = self._read(register)
        if number and number in (integer_range(register.format) or ()):
            hint = "; if it can be negative, the format is signed" if register.format.startswith("u") else ""
            raise BadReading(f"register {register.number} holds {number:.0f}, which devices use for overload{hint}")
        return number

    def read_back(self, names: Collection[str]) -> dict[str, float]:
        held = {}
        for name in names:
            register = self.table.write[name]
            try:
                held[name] = self._read(_mirror(register) or register)
            except _Refusal as refusal:
                # A register may be write-only.
                if register.read_back or refusal.code not in (_ILLEGAL_FUNCTION, _ILLEGAL_ADDRESS):
                    raise
        return held


DRIVER = ModbusDevice
