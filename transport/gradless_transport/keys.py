"""CURVE keys on disk. A member's files are NAME.key, which everyone holds, and NAME.key_secret."""

from pathlib import Path

import zmq
from zmq.utils import z85

from gradless_schemas.errors import InputError
from gradless_schemas.folders import replace_file, safe_name

COORDINATOR = "coordinator"
OPERATOR = "operator"


def agent_member(name: str) -> str:
    return f"agent-{safe_name(name)}"


def public_path(folder: Path, member: str) -> Path:
    return folder / f"{member}.key"


def secret_path(folder: Path, member: str) -> Path:
    return folder / f"{member}.key_secret"


def ensure_key(folder: Path, member: str) -> None:
    """Make the member's key pair, unless its secret is already there."""
    folder.mkdir(parents=True, exist_ok=True)
    secret = secret_path(folder, member)
    if not secret.exists():
        replace_file(secret, zmq.curve_keypair()[1] + b"\n", mode=0o600)
    replace_file(public_path(folder, member), zmq.curve_public(_read_key(secret)) + b"\n")


def _read_key(path: Path) -> bytes:
    try:
        key = path.read_text("utf-8-sig").strip().encode()
    except OSError as error:
        raise InputError(f"cannot read the key {path}: {error.strerror}. `gradless deploy` makes the keys") from error
    except UnicodeError:
        key = b""
    if len(key) != 40 or not set(key) <= set(z85.Z85CHARS):
        raise InputError(f"{path} is not a key: it should hold 40 characters of Z85. Copy it again")
    return key


class Keyring:
    """One member's own key pair, and its way to the others' public keys."""

    def __init__(self, folder: Path, member: str) -> None:
        self.folder = folder
        path = secret_path(folder, member)
        self.secret = _read_key(path)
        if path.stat().st_mode & 0o007:
            raise InputError(f"{path} is open to every user of this machine. Mend that with: chmod 600 {path}")
        self.public: bytes = zmq.curve_public(self.secret)

    def public_of(self, member: str) -> bytes:
        return _read_key(public_path(self.folder, member))
