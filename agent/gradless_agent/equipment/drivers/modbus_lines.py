"""One Modbus request and its reply, over TCP or a serial line."""

import contextlib
import socket
import time
from typing import Any

from gradless_agent.equipment.drivers.base import Fault, NoReply, reason
from gradless_agent.equipment.drivers.ports import SerialPort
from gradless_agent.equipment.drivers.sharing import Line
from gradless_schemas.address import split_address

_READ_BITS, _READ_REGISTERS, _WRITE_ONE = (1, 2), (3, 4), (5, 6)
_LONGEST_FRAME = 256


def _answers(reply: Any, request: Any) -> bool:
    """pymodbus compares only the unit, and would take the reply to a write for a reading."""
    function = request.function_code
    if reply.function_code & 0x7F != function:
        return False
    if reply.isError() or function in _READ_BITS:
        return True
    if function in _READ_REGISTERS:
        return bool(len(reply.registers) == request.count)
    return bool(reply.address == request.address)


class TcpLine(Line):
    """Gateways take few connections, so the units behind one share it."""

    def _open(self, timeout: float) -> Any:
        from pymodbus.client import ModbusTcpClient

        host, port = split_address(self.name)
        # Left to itself the client repeats a request, and takes the late reply to the first for the second.
        client = ModbusTcpClient(host, port=port, timeout=timeout, retries=0)
        try:
            # The client's own connect() returns False and keeps the reason to itself.
            client.socket = socket.create_connection((host, port), timeout)
        except OSError as error:
            raise Fault(f"cannot connect to {self.name}: {reason(error)}") from None
        return client

    def reset(self, device: object) -> None:
        """Replies are numbered, so a late one does no harm to the units that stay."""
        self.detach(device)

    def advice(self) -> str:
        return f'check `unit`; for a device server that passes RTU frames through, write port = "socket://{self.name}"'


def ask_over_tcp(line: TcpLine, request: Any, timeout: float) -> Any:
    from pymodbus.exceptions import ConnectionException, ModbusIOException

    with line.held(timeout) as client:
        client.comm_params.timeout_connect = client.transaction.comm_params.timeout_connect = timeout
        try:
            reply = client.execute(False, request)
        except ModbusIOException:
            raise NoReply from None
        except (ConnectionException, OSError):
            line.drop()
            raise Fault(f"the connection to {line.name} was lost") from None
    if not _answers(reply, request):
        raise Fault(f"the device's reply to function {request.function_code} does not fit the request: {reply}")
    return reply


def ask_over_rtu(port: SerialPort, request: Any, timeout: float) -> Any:
    from pymodbus.pdu.register_message import ReadHoldingRegistersRequest

    with port.held(timeout):
        if port.echoes is None and request.function_code in _WRITE_ONE:
            # The reply to this write is a copy of it, and so is an echo. A read tells the two apart.
            read = ReadHoldingRegistersRequest(address=request.address, count=1, dev_id=request.dev_id)
            with contextlib.suppress(NoReply):
                _exchange(port, read, timeout)
        return _exchange(port, request, timeout)


def _exchange(port: SerialPort, request: Any, timeout: float) -> Any:
    from pymodbus.framer import FramerRTU
    from pymodbus.pdu import DecodePDU

    framer = FramerRTU(DecodePDU(False))
    frame = framer.buildFrame(request)
    time.sleep(max(3.5 * 11 / port.settings.baud, 0.00175))  # the silence that ends the frame before
    port.discard_input()
    port.write(frame)
    deadline, received = time.monotonic() + timeout, b""
    may_echo = port.echoes or request.function_code not in _WRITE_ONE
    while data := port.read(deadline):
        received += data
        if may_echo and frame in received:
            received, may_echo, port.echoes = received.partition(frame)[2], False, True
        if may_echo and (port.echoes or frame.startswith(received)):
            reply = None
        else:
            reply = _find_reply(framer, received[-2 * _LONGEST_FRAME :], request)
        if reply:
            port.echoes = bool(port.echoes)
            return reply
        if time.monotonic() > deadline:
            break
    # A whole reply may happen to be the beginning of its request.
    if not port.echoes and (reply := _find_reply(framer, received, request)):
        return reply
    raise NoReply(f", only the bytes {received[:16].hex(' ')}" if received else "")


def _find_reply(framer: Any, received: bytes, request: Any) -> Any:
    """Noise, or another unit's late reply, may come before it."""
    from pymodbus.exceptions import ModbusException

    for start in range(len(received) - 1):
        if received[start] == request.dev_id and received[start + 1] & 0x7F == request.function_code:
            with contextlib.suppress(ModbusException):
                reply = framer.handleFrame(received[start:], request.dev_id, 0)[1]
                if reply and _answers(reply, request):
                    return reply
    return None
