"""Who may connect: the rule for addresses, and the ZAP allow-list."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import zmq
from zmq.utils import z85

from gradless_schemas.address import is_loopback
from gradless_schemas.errors import InputError
from gradless_schemas.runfile import RunFile
from gradless_transport.keys import Keyring
from gradless_transport.watch import Socket, Watch


def _addresses(run: RunFile) -> Iterator[tuple[str, str | None]]:
    yield "network.coordinator", run.network.coordinator
    yield "network.bind", run.network.bind
    for name, agent in run.agents.items():
        yield f"agents.{name}.address", agent.address
        yield f"agents.{name}.bind", agent.bind


def require_keys(run: RunFile, path: Path) -> None:
    """Refuse a run file that would reach past loopback with no keys, unless it says so."""
    if run.security.keys or run.security.off:
        return
    for field, address in _addresses(run):
        if address and not is_loopback(address):
            raise InputError(
                f'{path}: {field}: "{address}" is not loopback, so the run needs keys. Make them with '
                f"`gradless deploy {path} --out DIR`. To let in anyone who can reach the port, "
                "write `off = true` under [security]"
            )


def open_keyring(run: RunFile, folder: Path, member: str) -> Keyring | None:
    return Keyring(folder / run.security.keys, member) if run.security.keys else None


def secure_client(socket: Socket, keyring: Keyring, server_key: bytes) -> None:
    socket.curve_secretkey, socket.curve_publickey = keyring.secret, keyring.public
    socket.curve_serverkey = server_key


class Authenticator:
    """Makes `socket` a CURVE server that admits only `members`, and stamps each frame with its sender's name."""

    def __init__(
        self, socket: Socket, keyring: Keyring, members: Iterable[str], on_refusal: Callable[[str], None]
    ) -> None:
        self._members = {z85.decode(keyring.public_of(member)): member.encode() for member in members}
        self._on_refusal = on_refusal
        handler = socket.context.socket(zmq.REP)
        handler.bind("inproc://zeromq.zap.01")
        self._watch = Watch(handler, self._answer)
        socket.curve_secretkey, socket.curve_server = keyring.secret, True
        socket.zap_domain = b"gradless"

    def _answer(self) -> None:
        version, request, _, address, _, mechanism, *credentials = self._watch.socket.recv_multipart()
        member = self._members.get(credentials[0]) if mechanism == b"CURVE" and credentials else None
        verdict = [b"200", b"OK", member] if member else [b"400", b"unknown key", b""]
        self._watch.socket.send_multipart([version, request, *verdict, b""])
        if not member:
            self._on_refusal(address.decode(errors="replace"))

    def close(self) -> None:
        self._watch.close()
