"""Real protocol servers in front of a simulated plant, on loopback or a pty. `sensor` is the table that reaches one."""

import asyncio
import contextlib
import functools
import json
import os
import struct
import threading
import tty

from support.plants import Late
from support.processes import free_port


@functools.cache
def _loop():
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, daemon=True).start()
    return loop


class Server:
    """Runs in a thread of the test's process. It can be stopped, and started again at the same address."""

    def __init__(self, plant):
        self.plant, self.port, self.running = plant, free_port(), False

    @staticmethod
    def run(coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, _loop()).result(60)

    def start(self):
        self.run(self._start())
        self.running = True
        return self

    def stop(self):
        if self.running:
            self.running = False
            self.run(self._stop())


class Terminal:
    """A pty, reached by a link that keeps its name when the terminal is made anew."""

    def __init__(self, link, on_data):
        self.link = link
        self.master, self._slave = os.openpty()
        tty.setraw(self._slave)
        link.unlink(missing_ok=True)
        link.symlink_to(os.ttyname(self._slave))
        os.set_blocking(self.master, False)
        _loop().add_reader(self.master, lambda: self._read(on_data))

    def _read(self, on_data):
        with contextlib.suppress(BlockingIOError):
            on_data(os.read(self.master, 4096))

    def write(self, data):
        with contextlib.suppress(BlockingIOError):
            os.write(self.master, data)

    def close(self):
        _loop().remove_reader(self.master)
        self.link.unlink()
        os.close(self.master)
        os.close(self._slave)


class DeviceServer(Server):
    """A serial device server: it passes bytes between one TCP client and the pty of another server."""

    def __init__(self, link):
        super().__init__(None)
        self.link, self.connections = link, 0

    @property
    def url(self):
        return f"socket://127.0.0.1:{self.port}"

    async def _serve(self, reader, writer):
        self.connections += 1
        terminal = os.open(self.link, os.O_RDWR | os.O_NOCTTY)
        _loop().add_reader(terminal, lambda: writer.write(os.read(terminal, 4096)))
        self._writers.append(writer)
        with contextlib.suppress(ConnectionError), contextlib.closing(writer):
            while data := await reader.read(4096):
                os.write(terminal, data)
        _loop().remove_reader(terminal)
        os.close(terminal)

    async def _start(self):
        self._writers = []
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", self.port)

    async def _stop(self):
        for closable in [self._server, *self._writers]:
            closable.close()


class HttpServer(Server):
    """A script entry may be a whole aiohttp response."""

    @property
    def sensor(self):
        return {"type": "http", "url": f"http://127.0.0.1:{self.port}/measure"}

    async def _hear(self, request):
        """Whether it asks for a reading."""
        assert request.method == "POST"
        for name, value in (await request.json())["x"].items():
            self.plant.set(name, value)
        return True

    async def _start(self):
        from aiohttp import web

        self.requests, self._next_request = [], asyncio.Event()

        async def answer(request):
            self.requests.append(request)
            self._next_request.set()
            if not await self._hear(request):
                return web.json_response(self.plant.held)
            reading = self.plant.read()
            if isinstance(reading, Late):
                self._next_request.clear()
                await self._next_request.wait()
                reading = reading.value
            return reading if isinstance(reading, web.Response) else web.json_response({"value": reading})

        app = web.Application()
        app.router.add_route("*", "/{path:.*}", answer)
        self._runner = web.AppRunner(app, shutdown_timeout=0.01)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", self.port).start()

    async def _stop(self):
        await self._runner.cleanup()


class RestServer(HttpServer):
    """GET /api/power reads, and /api/set takes setpoints in its query or its JSON. All else gives the setpoints."""

    def __init__(self, plant):
        super().__init__(plant)
        self.heard = []

    @property
    def sensor(self):
        return {
            "type": "rest",
            "url": f"http://127.0.0.1:{self.port}/api",
            "write": {name: {"path": "/set", "field": name} for name in self.plant.held},
            "read": {"path": "/power", "field": "value"},
        }

    async def _hear(self, request):
        text = await request.text()
        self.heard.append((request.method, request.path_qs, text))
        if request.path == "/api/set":
            for name, value in (json.loads(text) if text else request.query).items():
                if name in self.plant.held:
                    self.plant.set(name, float(value))
        return request.path == "/api/power"


class ModbusServer(Server):
    """pymodbus, as units 1 and 2, which show the same plant. With a folder it speaks RTU, over two bridged ptys."""

    def __init__(self, plant, folder=None):
        super().__init__(plant)
        self.folder = folder
        self.refusals = {}  # an exception code, by function code and register
        self.preset = {}  # words, by register
        self.functions = set()
        self.words = {}  # as last written
        self.bits = {}  # coils as last written, and discrete inputs
        self.requests = []  # the unit, the function code and the address of each
        self.echo = False  # the adapter hands back what it is given to send
        self.mute = False
        self.connections = 0
        self._withheld, self._withhold = b"", False

    @property
    def sensor(self):
        where = (
            {"port": str(self.folder / "rtu"), "baud": 115200} if self.folder else {"address": f"127.0.0.1:{self.port}"}
        )
        write = {
            "flow": {"register": 0, "format": "int16", "scale": 0.01},
            "speed": {"register": 1, "format": "uint16"},
        }
        return {"type": "modbus", **where, "write": write, "read": {"register": 10, "format": "float32"}}

    async def _access(self, function, start, address, count, registers, values):
        from pymodbus.constants import ExcCodes

        self.functions.add(function)
        if code := self.refusals.get((function, address)):
            return ExcCodes(code)
        if function in (1, 2, 5, 15):
            self.bits |= dict(enumerate(values or [], address))
            registers[0] = sum(bool(bit) << index for index, bit in self.bits.items())
            return None
        if values:
            self.words |= dict(enumerate(values, address))
            if address == 0:
                self.plant.set("flow", struct.unpack("h", struct.pack("H", values[0]))[0] / 100)
            elif address == 1:
                self.plant.set("speed", values[0])
            return None
        registers[0:2] = round(self.plant.held["flow"] * 100) & 0xFFFF, round(self.plant.held["speed"])
        if address == 10:
            reading = self.plant.read()
            self._withhold = isinstance(reading, Late)
            registers[10:12] = struct.unpack(">2H", struct.pack(">f", getattr(reading, "value", reading)))
        for register, word in self.preset.items():
            registers[register] = word() if callable(word) else word
        return None

    def _trace(self, sending, packet):
        if not sending:
            return packet
        if self.mute:
            return b""
        if self._withhold:
            self._withheld, self._withhold = packet, False
            return b""
        if late := self._withheld:
            self._withheld = b""
            if self.folder:
                _loop().call_later(0.02, self._terminals[0].write, packet)
                return late
        return packet

    def _note(self, sending, pdu):
        if not sending:
            self.requests.append((pdu.dev_id, pdu.function_code, pdu.address))
        return pdu

    def _count(self, connected):
        self.connections += connected

    def _transmit(self, data):
        if self.echo:
            self._terminals[0].write(data)
        _loop().call_later(0.01 * self.echo, self._terminals[1].write, data)

    async def _start(self):
        from pymodbus.server import ModbusSerialServer, ModbusTcpServer
        from pymodbus.simulator import DataType, SimData, SimDevice

        def tables():
            kinds = [DataType.BITS, DataType.BITS, DataType.REGISTERS, DataType.REGISTERS]
            return tuple([SimData(0, count=200, datatype=kind)] for kind in kinds)

        device = [SimDevice(unit, tables(), action=self._access) for unit in (1, 2)]
        traces = {"trace_packet": self._trace, "trace_pdu": self._note, "trace_connect": self._count}
        self._terminals = []
        if self.folder:
            self._terminals = [
                Terminal(self.folder / "rtu", self._transmit),
                Terminal(self.folder / "rtu-server", lambda data: self._terminals[0].write(data)),
            ]
            port = str(self.folder / "rtu-server")
            self._server = ModbusSerialServer(device, port=port, baudrate=115200, **traces)
        else:
            self._server = ModbusTcpServer(device, address=("127.0.0.1", self.port), **traces)
        await self._server.serve_forever(background=True)

    async def _stop(self):
        await self._server.shutdown()
        for terminal in self._terminals:
            terminal.close()


class LineServer(Server):
    """Takes "FLOW 2.5", "FLOW?", "MEAS?" and "SYST:ERR?". A script entry in bytes is sent as it is."""

    def __init__(self, plant, folder=None, type="scpi"):
        super().__init__(plant)
        self.folder, self.type = folder, type
        self.lines, self.errors = [], []
        self.acknowledgement = None
        self.mute = False
        self.echo = False  # each line comes back first
        self.replies = {}  # by line, in place of the usual
        self.connections = 0
        self._withheld = None

    @property
    def sensor(self):
        if self.type == "serial":
            where = {"port": str(self.folder / "tty"), "startup": 0}
        else:
            where = {
                "resource": f"ASRL{self.folder}/tty::INSTR" if self.folder else f"TCPIP::127.0.0.1::{self.port}::SOCKET"
            }
        write = {
            "flow": {"command": "FLOW {value}", "decimals": 2},
            "speed": {"command": "SPEED {value}", "decimals": 0},
        }
        return {"type": self.type, **where, "write": write, "read": {"query": "MEAS?"}}

    def _answer(self, line):
        word, _, value = line.partition(" ")
        if line in self.replies:
            return self.replies[line]
        if line == "MEAS?":
            return self.plant.read()
        if line == "SYST:ERR?":
            return self.errors.pop(0) if self.errors else '+0,"No error"'
        if line.endswith("?"):
            return self.plant.held[line[:-1].lower()]
        self.plant.set(word.lower(), float(value))
        return self.acknowledgement

    def _feed(self, buffer, data, send):
        *lines, rest = (buffer + data).split(b"\n")
        buffer[:] = rest
        for line in lines:
            self.lines.append(line.decode().strip())
            if self.echo:
                send(bytes(line) + b"\n")
            answer = None if self.mute else self._answer(self.lines[-1])
            if isinstance(answer, Late):
                self._withheld = send, f"{answer.value}\r\n".encode()
            elif answer is not None:
                reply = answer if isinstance(answer, bytes) else f"{answer}\r\n".encode()
                withheld, self._withheld = self._withheld, None
                if withheld and withheld[0] == send:
                    send(withheld[1])
                    _loop().call_later(0.02, send, reply)
                else:
                    send(reply)

    async def _serve(self, reader, writer):
        self._writers.append(writer)
        self.connections += 1
        buffer = bytearray()
        with contextlib.suppress(ConnectionError), contextlib.closing(writer):
            while data := await reader.read(4096):
                self._feed(buffer, data, writer.write)

    async def _start(self):
        self._writers, buffer = [], bytearray()
        if self.folder:
            self.terminal = Terminal(self.folder / "tty", lambda data: self._feed(buffer, data, self.terminal.write))
        else:
            self._server = await asyncio.start_server(self._serve, "127.0.0.1", self.port)

    async def _stop(self):
        for closable in [self.terminal] if self.folder else [self._server, *self._writers]:
            closable.close()
