"""The sockets that bind: an agent's publisher and the coordinator's router."""

import errno
import logging
import socket as net
from collections.abc import Callable, Iterable

import zmq

from gradless_schemas.address import is_loopback, join_address, split_address
from gradless_schemas.errors import InputError, RunError
from gradless_transport.keys import Keyring
from gradless_transport.security import Authenticator
from gradless_transport.watch import Context, Watch, new_socket

_LINGER_MS = 500

log = logging.getLogger("gradless")


def resolve(address: str) -> list[str]:
    """The numeric forms of an address, IPv4 first. It may block, and raises OSError for an unknown name."""
    host, port = split_address(address)
    try:
        found = sorted(net.getaddrinfo(host, port, type=net.SOCK_STREAM), key=lambda info: info[0] != net.AF_INET)
    except UnicodeError as error:
        raise OSError(errno.EINVAL, "not a host name") from error
    return list(dict.fromkeys(join_address(_with_zone(*info[4]), port) for info in found))


def _with_zone(host: object, _port: object, _flow: int = 0, zone: int = 0) -> str:
    """A link-local IPv6 address means nothing without its interface."""
    return f"{host}%{zone}" if zone else str(host)


class _Listener:
    def __init__(
        self,
        socket: zmq.Socket[bytes],
        address: str,
        keyring: Keyring | None,
        members: Iterable[str],
        on_refusal: Callable[[str], None],
    ) -> None:
        self._authenticator = Authenticator(socket, keyring, members, on_refusal) if keyring else None
        self._watch = Watch(socket, self._read)
        try:
            self.address = self._bind(address)
        except BaseException:
            self.close()
            raise

    def _bind(self, address: str) -> str:
        socket = self._watch.socket
        try:
            numeric = resolve(address)[0]
            if is_loopback(numeric) and not is_loopback(address):
                log.warning(
                    f"here {address} means {numeric}, which no other machine can reach. "
                    f'To listen on the network, set bind = "0.0.0.0:{split_address(address)[1]}" beside the address'
                )
            socket.ipv6 = numeric.startswith("[")
            socket.bind(f"tcp://{numeric}")
        except OSError as error:
            # A RunError, so that a service is started again once the network is up.
            raise RunError(f"cannot listen on {address}: the name does not resolve. Mend it, or set `bind`") from error
        except zmq.ZMQError as error:
            if error.errno == errno.EADDRINUSE:
                raise InputError(
                    f"cannot listen on {address}: the port is already in use. Stop what holds it, or choose another"
                ) from error
            raise RunError(
                f"cannot listen on {address}: {zmq.strerror(error.errno or 0)}. "
                "If that is not an address of this machine, set `bind` to one that is"
            ) from error
        port = int(socket.getsockopt_string(zmq.LAST_ENDPOINT).rpartition(":")[2])
        return join_address(split_address(numeric)[0], port)

    def _read(self) -> None:
        raise NotImplementedError

    def close(self) -> None:
        self._watch.close(_LINGER_MS)
        if self._authenticator:
            self._authenticator.close()


class Publisher(_Listener):
    """XPUB rather than PUB, which is the same on the wire, to learn when a subscriber has joined."""

    def __init__(
        self,
        context: Context,
        address: str,
        keyring: Keyring | None,
        members: Iterable[str],
        on_subscriber: Callable[[], None],
        on_refusal: Callable[[str], None],
    ) -> None:
        socket = new_socket(context, zmq.XPUB, 0)
        socket.xpub_verbose = True
        self._on_subscriber = on_subscriber
        super().__init__(socket, address, keyring, members, on_refusal)
        # Subscribers join too seldom to be looked for after every frame.
        self.send, self.tick = self._watch.post, self._watch.look

    def _read(self) -> None:
        if self._watch.socket.recv() == b"\x01":
            self._on_subscriber()


class Router(_Listener):
    """`on_frame` gets the route for replies, the sender as its key proves it (None with no keys), and the frame."""

    def __init__(
        self,
        context: Context,
        address: str,
        keyring: Keyring | None,
        members: Iterable[str],
        max_bytes: int,
        on_frame: Callable[[bytes, str | None, bytes], None],
        on_refusal: Callable[[str], None],
    ) -> None:
        socket = new_socket(context, zmq.ROUTER, max_bytes)
        socket.backlog = 1024
        self._on_frame = on_frame
        super().__init__(socket, address, keyring, members, on_refusal)
        self.send = self._watch.send

    def _read(self) -> None:
        socket = self._watch.socket
        route = socket.recv()
        part = socket.recv(copy=False)
        member = str(part.get("User-Id")) if self._authenticator else None
        frame = part.bytes
        while part.more:
            part, frame = socket.recv(copy=False), b""  # ours have one part, so this one counts as malformed
        self._on_frame(route, member, frame)
