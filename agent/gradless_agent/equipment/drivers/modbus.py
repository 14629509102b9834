"""The `modbus` sensor, over TCP or a serial line."""

import contextlib
import logging
import math
import struct
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from gradless_agent.equipment.drivers.base import BadReading, Device, Fault, NoReply, Reading
from gradless_agent.equipment.drivers.modbus_lines import TcpLine, ask_over_rtu, ask_over_tcp
from gradless_agent.equipment.drivers.ports import PortSettings, SerialPort
from gradless_agent.equipment.drivers.replies import Unusable, attempt, to_reading, unless_saturated
from gradless_agent.equipment.drivers.sharing import share
from gradless_agent.equipment.drivers.site import Site
from gradless_agent.equipment.drivers.wiring import Wiring
from gradless_schemas.sensors.modbus import (
    Location,
    ModbusAction,
    ModbusSettings,
    ReadRegister,
    Register,
    WriteRegister,
)

_CODES = {
    "int16": ">h",
    "uint16": ">H",
    "int32": ">i",
    "uint32": ">I",
    "int64": ">q",
    "uint64": ">Q",
    "float32": ">f",
    "float64": ">d",
}
_MOST_REGISTERS = 125  # in one request
_LARGEST_EXPONENT = 10  # SunSpec's; it marks a scale that is not implemented by -32768
_SCALE_TRIES = 3
_ILLEGAL_FUNCTION, _ILLEGAL_ADDRESS, _ILLEGAL_VALUE = 1, 2, 3
_EXCEPTIONS = {
    _ILLEGAL_FUNCTION: "illegal function",
    _ILLEGAL_ADDRESS: "illegal address",
    _ILLEGAL_VALUE: "illegal value",
    4: "device failure",
    6: "device busy",
    10: "no path through the gateway",
    11: "the device behind the gateway does not answer",
}


class _Refusal(Fault):
    def __init__(self, action: str, code: int) -> None:
        text = f"the device refuses to {action}: {_EXCEPTIONS.get(code, f'exception {code}')}"
        if code == _ILLEGAL_ADDRESS:
            text += " (registers count from 0: a manual's 40001 is usually 0)"
        super().__init__(text)
        self.code = code


def _reorder(words: Sequence[int], register: Location) -> list[int]:
    """Between big-endian words and the device's. It is its own inverse."""
    swapped = [word >> 8 | (word & 0xFF) << 8 if register.byte_order == "little" else word for word in words]
    return swapped[::-1] if register.word_order == "little" else swapped


def to_words(number: float, register: Location) -> list[int]:
    assert register.format
    packed = struct.pack(_CODES[register.format], number if register.format.startswith("float") else round(number))
    return _reorder(struct.unpack(f">{len(register.span)}H", packed), register)


def from_words(words: Sequence[int], register: Location) -> float:
    """An integer stays one, since a float cannot tell the largest of 64 bits from its neighbours."""
    packed = struct.pack(f">{len(words)}H", *_reorder(words, register))
    number: float = struct.unpack(_CODES[register.format or "uint16"], packed)[0]
    return number


def _mirror(register: WriteRegister) -> Register | None:
    """Where the setpoint can be read."""
    if isinstance(register.read_back, ReadRegister):
        return register.read_back
    return None if register.read_back is False else register


class ModbusDevice(Device[ModbusSettings]):
    libraries = ("pymodbus", "serial")

    def __init__(self, table: ModbusSettings, site: Site) -> None:
        super().__init__(table, site)
        import pymodbus.client  # noqa: F401 (here, because it takes longer than a short timeout allows)

        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # we report each fault once, ourselves
        self._line: SerialPort | TcpLine
        if table.port:
            self._line = SerialPort.of(site, table.port, PortSettings(table.baud, 8, table.parity, table.stop_bits))
        else:
            self._line = share(TcpLine(table.address or ""), site)
        self._has_answered = self._reply_owed = False
        self._single_writes = True
        self._scaled_apart: set[ReadRegister] = set()  # the device will not give these with their scale

    @classmethod
    def wire(cls, table: ModbusSettings, site: Site) -> dict[str, Wiring]:
        return {
            name: Wiring(place, place.format or "uint1", read_back=_mirror(place), confirm=bool(place.read_back))
            for name, place in table.write.items()
        }

    def open(self) -> None:
        self._line.attach(self, self.table.timeout)

    def reset(self) -> None:
        self._line.reset(self)

    def close(self) -> None:
        self._line.detach(self)

    def _ask(self, action: str, request: Any) -> Any:
        table, line = self.table, self._line
        request.dev_id = table.unit
        was_owed, self._reply_owed = self._reply_owed, True
        try:
            if isinstance(line, SerialPort):
                reply = ask_over_rtu(line, request, table.timeout)
            else:
                reply = ask_over_tcp(line, request, table.timeout)
        except NoReply as silence:
            text = f"no reply from unit {table.unit} within the timeout of {table.timeout:g} s{silence}"
            if not self._has_answered:
                text += f"; {line.advice()}"
                if isinstance(line, SerialPort) and line.is_local and table.parity == "none":
                    text += ' (many devices come set to parity = "even")'
            raise NoReply(text) from None
        self._reply_owed, self._has_answered = was_owed, True
        if reply.isError():  # returned, not raised
            raise _Refusal(action, reply.exception_code)
        return reply

    def write(self, numbers: Mapping[str, float]) -> None:
        for name, number in numbers.items():
            self._write(self.table.write[name], number)

    def send(self, action: ModbusAction) -> None:
        assert action.value is not None
        self._write(action, action.value)

    def _write(self, place: Location, number: float) -> None:
        from pymodbus.pdu.bit_message import WriteMultipleCoilsRequest, WriteSingleCoilRequest
        from pymodbus.pdu.register_message import WriteMultipleRegistersRequest, WriteSingleRegisterRequest

        one: Any
        many: Any
        if place.coil is None:
            one, many = WriteSingleRegisterRequest, WriteMultipleRegistersRequest
            content: dict[str, Any] = {"registers": to_words(number, place)}
        else:
            one, many, content = WriteSingleCoilRequest, WriteMultipleCoilsRequest, {"bits": [bool(round(number))]}
        action = f"write {place.label}"
        if len(place.span) == 1 and (self._single_writes or place.coil is not None):
            try:
                self._ask(action, one(address=place.span[0], **content))
                return
            except _Refusal as refusal:
                if refusal.code != _ILLEGAL_FUNCTION:
                    raise
                self._single_writes = self._single_writes and place.coil is not None
        # Some devices know only functions 15 and 16.
        self._ask(action, many(address=place.span[0], **content))

    def _fetch(self, place: Register, span: range) -> list[int]:
        """These registers or coils, of the table that the place is in."""
        from pymodbus.pdu.bit_message import ReadCoilsRequest, ReadDiscreteInputsRequest
        from pymodbus.pdu.register_message import ReadHoldingRegistersRequest, ReadInputRegistersRequest

        is_input = isinstance(place, ReadRegister) and place.table == "input"
        kinds: tuple[Any, Any] = (ReadHoldingRegistersRequest, ReadInputRegistersRequest)
        if place.coil is not None:
            kinds = (ReadCoilsRequest, ReadDiscreteInputsRequest)
        request = kinds[is_input](address=span[0], count=len(span))
        action = f"read {place.label if place.span[0] in span else f'register {span[0]}'}"
        with self._line.held(self.table.timeout):
            if self._reply_owed and isinstance(self._line, SerialPort):
                # RTU replies carry no number. A device answers in order, so ask once more and discard all that comes.
                with contextlib.suppress(_Refusal):
                    self._ask(action, request)
                self._line.wait_for_quiet(self.table.timeout)
                self._reply_owed = False
            reply = self._ask(action, request)
        return list(reply.registers) if place.coil is None else [int(reply.bits[0])]

    def _fetch_with_scale(self, place: ReadRegister, scale: int) -> tuple[list[int], int]:
        """A device may change its scale at any time, so both must be of one moment."""
        span = range(min(place.span[0], scale), max(place.span[-1], scale) + 1)
        if len(span) <= _MOST_REGISTERS and place not in self._scaled_apart:
            try:
                words = dict(zip(span, self._fetch(place, span), strict=True))
                return [words[number] for number in place.span], words[scale]
            except _Refusal as refusal:
                if refusal.code not in (_ILLEGAL_ADDRESS, _ILLEGAL_VALUE):
                    raise
                self._scaled_apart.add(place)  # there is a gap between them
        after = self._fetch(place, range(scale, scale + 1))
        for _ in range(_SCALE_TRIES):
            before, value, after = after, self._fetch(place, place.span), self._fetch(place, range(scale, scale + 1))
            if before == after:
                return value, after[0]
        raise BadReading(f"the scale in register {scale} changes faster than {place.label} can be read")

    def _read(self, place: Register, full_range: bool) -> float:
        scale, exponent = place.scale_register if isinstance(place, ReadRegister) else None, 0
        if isinstance(place, ReadRegister) and scale is not None:
            words, word = self._fetch_with_scale(place, scale)
            exponent = struct.unpack(">h", struct.pack(">H", *_reorder([word], place)))[0]
        else:
            words = self._fetch(place, place.span)
        if abs(exponent) > _LARGEST_EXPONENT:
            return Unusable(math.nan, f"the scale register {scale} holds {exponent}, which is no power of ten in use")
        raw = from_words(words, place)
        number = to_reading(raw) if full_range or not place.format else unless_saturated(raw, place.format, place.label)
        if not math.isfinite(number):
            return number
        return float(number * 10**exponent if exponent >= 0 else number / 10**-exponent)

    def read_all(self, sources: Sequence[ReadRegister]) -> list[Reading]:
        return [attempt(self._read, source, source.full_range) for source in sources]

    def read_back(self, names: Collection[str]) -> dict[str, float]:
        held = {}
        for name in names:
            register = self.table.write[name]
            try:
                held[name] = self._read(_mirror(register) or register, full_range=True)
            except _Refusal as refusal:
                # A register may be write-only.
                if register.read_back or refusal.code not in (_ILLEGAL_FUNCTION, _ILLEGAL_ADDRESS):
                    raise
        return held


DRIVER = ModbusDevice
