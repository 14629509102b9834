"""The sockets that connect: a subscriber for each in-neighbour, and the line to the coordinator."""

import asyncio
import contextlib
import ipaddress
import threading
from collections.abc import Callable

import zmq
from zmq.utils.monitor import parse_monitor_message

from gradless_schemas.address import split_address
from gradless_transport.keys import Keyring
from gradless_transport.listeners import resolve
from gradless_transport.security import secure_client
from gradless_transport.watch import Context, Socket, Watch, new_socket

# Peers speak at least twice a second. The patience grows, so that a long message on a slow network gets through.
_FIRST_PATIENCE, _MOST_PATIENCE = 3.0, 12.0
_UNRESOLVED = "its name does not resolve"
_TROUBLES = {
    zmq.EVENT_HANDSHAKE_FAILED_AUTH: "it does not accept our key",
    zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL: "the handshake failed: are keys on at one end only?",
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL: "the handshake failed: do both ends hold the same keys?",
}


class Dialer:
    """A connection that is made afresh, with its name looked up again, whenever it falls silent.

    That one rule covers frozen connections, peers on new addresses, and the cases in which ZeroMQ gives up for good,
    as it does after an oversized frame or a refused key.
    """

    def __init__(
        self,
        context: Context,
        kind: int,
        address: str,
        keyring: Keyring | None,
        server: str,
        max_bytes: int,
        on_frame: Callable[[bytes], None],
        on_connected: Callable[[], None] = lambda: None,
    ) -> None:
        self.address = address
        self._on_connected = on_connected
        self.trouble: str | None = None  # the likely reason for a silence
        self.broken = 0  # connections that ZeroMQ ended for breaking the rules, as an oversized frame does
        self._context, self._kind, self._max_bytes, self._on_frame = context, kind, max_bytes, on_frame
        self._keys = (keyring, keyring.public_of(server)) if keyring else None
        self._loop = asyncio.get_running_loop()
        self._watch: Watch | None = None
        self._monitor: Watch | None = None
        self._heard = self._looking_up = self._closed = self._cut = False
        self._attempts = 0
        self._patience = _FIRST_PATIENCE
        self._dial()

    def _dial(self) -> None:
        self._redial_at = self._loop.time() + self._patience
        try:
            ipaddress.ip_address(split_address(self.address)[0])
        except ValueError:
            # Not left to ZeroMQ, whose one I/O thread would stall every connection while a name server is away.
            self._looking_up = True
            threading.Thread(target=self._look_up, daemon=True).start()
        else:
            self._connect([self.address])

    def _look_up(self) -> None:
        try:
            found = resolve(self.address)
        except OSError:
            found = []
        with contextlib.suppress(RuntimeError):  # the loop has ended meanwhile
            self._loop.call_soon_threadsafe(self._connect, found)

    def _connect(self, candidates: list[str]) -> None:
        self._looking_up = False
        if self._closed:
            return
        if not candidates:
            self.trouble = _UNRESOLVED
            self._redial_at = self._loop.time() + 1.0
            return
        self._disconnect()
        self.trouble = None if self.trouble == _UNRESOLVED else self.trouble
        numeric = candidates[self._attempts % len(candidates)]
        self._attempts += 1
        socket = new_socket(self._context, self._kind, self._max_bytes)
        socket.ipv6 = numeric.startswith("[")
        if self._kind == zmq.SUB:
            socket.subscribe(b"")
        else:
            socket.immediate = True  # queue nothing for a peer that is away: it would be stale
        if self._keys:
            secure_client(socket, *self._keys)
        events = sum(_TROUBLES) | zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED | zmq.EVENT_HANDSHAKE_SUCCEEDED
        monitor: Socket = socket.get_monitor_socket(events, f"inproc://monitor-{id(self)}-{self._attempts}")
        self._monitor = Watch(monitor, lambda: self._note(parse_monitor_message(monitor.recv_multipart())["event"]))
        socket.connect(f"tcp://{numeric}")
        self._watch = Watch(socket, lambda: self._read(socket))
        self._redial_at = self._loop.time() + self._patience

    def _read(self, socket: Socket) -> None:
        self._heard = True
        self._on_frame(socket.recv())

    def _note(self, event: int) -> None:
        self._cut = event == zmq.EVENT_DISCONNECTED  # an ordinary loss is followed at once by a retry
        if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            self.trouble = None
            self._on_connected()
        self.trouble = _TROUBLES.get(event, self.trouble)  # type: ignore[call-overload]

    def tick(self) -> None:
        now = self._loop.time()
        if self._heard:
            self._heard, self._patience, self._redial_at = False, _FIRST_PATIENCE, now + _FIRST_PATIENCE
        elif now >= self._redial_at and not self._looking_up:
            self.broken += self._cut and not self.trouble
            self._cut = False
            self._patience = min(1.5 * self._patience, _MOST_PATIENCE)
            self._dial()

    def describe(self) -> str:
        return f"{self.address} ({self.trouble})" if self.trouble else self.address

    def send(self, frame: bytes) -> None:
        if self._watch:
            self._watch.send(frame)

    def _disconnect(self, linger_ms: int = 0) -> None:
        if self._watch and self._monitor:
            self._watch.socket.monitor(None, 0)
            self._monitor.close()
            self._watch.close(linger_ms)
        self._watch = self._monitor = None

    def close(self, linger_ms: int = 0) -> None:
        self._closed = True
        self._disconnect(linger_ms)
