"""Plain ZeroMQ sockets on the asyncio loop, which costs far less per message than zmq.asyncio."""

import asyncio
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import zmq

Socket = zmq.Socket[bytes]
Context = zmq.Context[Socket]

# As plain ints: arithmetic on pyzmq's enums would take longer than the calls that they are for.
_EVENTS, _POLLIN, _DONTWAIT = int(zmq.EVENTS), int(zmq.POLLIN), int(zmq.DONTWAIT)
_getsockopt, _send = zmq.backend.Socket.get, zmq.backend.Socket.send
_MOST_PER_TURN = 200


def _allows_batch_scheduling() -> bool:
    """Tried on a spare thread, because ZeroMQ aborts the process where the kernel refuses."""
    try:
        with ThreadPoolExecutor(1) as spare:
            spare.submit(os.sched_setscheduler, 0, os.SCHED_BATCH, os.sched_param(0)).result()
    except (AttributeError, OSError):
        return False
    return os.sched_getparam(0).sched_priority == 0  # a real-time process keeps its policy


def new_context() -> Context:
    context = Context()
    if _allows_batch_scheduling():
        # Otherwise ZeroMQ's thread takes the core at every send, before the round's other messages are queued.
        context.set(zmq.THREAD_SCHED_POLICY, os.SCHED_BATCH)
    return context


def new_socket(context: Context, kind: int, max_bytes: int) -> Socket:
    """ZeroMQ's own heartbeats stay off: with a full queue they abort the process (libzmq issue 3937)."""
    socket = context.socket(kind)
    socket.linger = 0
    socket.maxmsgsize = max_bytes + 1024  # the limit also covers the handshake, and CURVE's overhead
    socket.rcvhwm, socket.sndhwm = 128, 2048
    socket.tcp_keepalive, socket.tcp_keepalive_idle, socket.tcp_keepalive_intvl = 1, 30, 10
    socket.tcp_maxrt = 60_000
    socket.connect_timeout = 2_000
    return socket


class Watch:
    """Calls `read` once for each message that arrives. `read` must take that message off the socket."""

    def __init__(self, socket: Socket, read: Callable[[], None]) -> None:
        self.socket = socket
        self._read = read
        self._open, self._draining = True, False
        self._loop = asyncio.get_running_loop()
        self._descriptor = socket.fileno()
        self._loop.add_reader(self._descriptor, self._drain)
        self._loop.call_soon(self._drain)

    def _drain(self) -> None:
        # The descriptor signals only a change, so the socket itself must be asked until it is empty.
        self._draining = True
        try:
            for _ in range(_MOST_PER_TURN):
                if not self._open or not _getsockopt(self.socket, _EVENTS) & _POLLIN:  # type: ignore[operator]
                    return
                self._read()
        finally:
            self._draining = False
        self._loop.call_soon(self._drain)

    def post(self, frame: bytes, route: bytes | None = None) -> None:
        """Never blocks. What cannot be queued is lost, like any other message.

        It may use up the signal of a message that has just come in, which then waits for `look`.
        """
        try:
            if route is not None:
                _send(self.socket, route, _DONTWAIT | 2)  # SNDMORE
            _send(self.socket, frame, _DONTWAIT)
        except zmq.Again:
            pass

    def send(self, frame: bytes, route: bytes | None = None) -> None:
        self.post(frame, route)
        if not self._draining:
            self.look()

    def look(self) -> None:
        if _getsockopt(self.socket, _EVENTS) & _POLLIN:  # type: ignore[operator]
            self._loop.call_soon(self._drain)

    def close(self, linger_ms: int = 0) -> None:
        if self._open:
            self._open = False
            self._loop.remove_reader(self._descriptor)
            self.socket.close(linger_ms)
