"""The run's keys: those that exist are kept, and the missing ones are made."""

from pathlib import Path

import zmq

from gradless.deploy.tree import File, Tree
from gradless_schemas.folders import StorageError, replace_file
from gradless_transport.keys import Keyring, ensure_key, public_path, secret_path

KEYS = "keys"


class KeyStore:
    """Nothing is written before `save`, so a deployment that is refused leaves nothing behind."""

    def __init__(self, folder: Path, earlier: Path, members: list[str]) -> None:
        """`earlier` is where the keys lay before the run file named a folder for them."""
        self.folder = folder
        self.made: list[str] = []
        self._secrets: dict[str, bytes] = {}
        source = folder if any(secret_path(folder, member).exists() for member in members) else earlier
        for member in members:
            if secret_path(source, member).exists():
                self._secrets[member] = Keyring(source, member).secret
            else:
                self._secrets[member] = zmq.curve_keypair()[1]
                self.made.append(member)
        self._public = {member: zmq.curve_public(secret) for member, secret in self._secrets.items()}

    def files_for(self, member: str, peers: list[str]) -> Tree:
        """This member's secret, and the public keys of those whom it talks to."""
        public = {public_path(Path(KEYS), peer).as_posix(): File(self._public[peer] + b"\n") for peer in peers}
        return public | {secret_path(Path(KEYS), member).as_posix(): File(self._secrets[member] + b"\n", 0o600)}

    def save(self) -> None:
        try:
            self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise StorageError(self.folder, error) from error
        for member, secret in self._secrets.items():
            if not secret_path(self.folder, member).exists():
                replace_file(secret_path(self.folder, member), secret + b"\n", mode=0o600)
            ensure_key(self.folder, member)
