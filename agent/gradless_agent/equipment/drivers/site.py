"""What a sensor may know of its run, and its secrets."""

import os
import ssl
from collections.abc import Mapping
from pathlib import Path

from gradless_method.registry import method_class
from gradless_schemas.errors import InputError
from gradless_schemas.packing import Array
from gradless_schemas.runfile import RunFile
from gradless_schemas.sensors.common import Secret


class Site:
    def __init__(self, run: RunFile, name: str, folder: Path, key: str = "sensor") -> None:
        """`key` is the path from the agent's table to the sensor's."""
        self.run = run
        self.name = name
        self.folder = folder
        self.key = key
        self.needs_gradient = method_class(run.method.name).needs_gradient
        self._secrets: list[str] = []

    def error(self, key: str, text: str) -> InputError:
        return InputError(self.redact(f"agents.{self.name}.{self.key}{'.' if key else ''}{key}: {text}"))

    def named(self, x: Array) -> dict[str, float]:
        return dict(zip(self.run.variables, x.tolist(), strict=True))

    def file(self, key: str, written: str) -> Path:
        """A file that must exist."""
        path = self.folder / written
        if not os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises for some names)
            raise self.error(key, f"there is no file {path}; paths are relative to the run file")
        return path

    def secret(self, key: str, secret: Secret) -> str:
        if secret.file:
            try:
                value = self.file(key, secret.file).read_text(encoding="utf-8-sig").rstrip("\r\n")
            except (OSError, UnicodeError) as error:
                why = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
                raise self.error(key, f"cannot read {secret.file}: {why}") from None
        else:
            value = os.environ.get(secret.env or "", "")
        if not value:
            lack = f"{secret.file} is empty" if secret.file else f"set the environment variable {secret.env}"
            raise self.error(key, f"the secret is missing: {lack}")
        self._secrets += [value, repr(value)[1:-1]]
        return secret.prefix + value

    def secrets(self, key: str, secrets: Mapping[str, Secret]) -> dict[str, str]:
        return {name: self.secret(f"{key}.{name}", secret) for name, secret in secrets.items()}

    def tls(self, ca_file: str | None, cert_file: str | None = None, key_file: str | None = None) -> ssl.SSLContext:
        """Checks the server's certificate and name."""
        key = "ca_file"
        try:
            context = ssl.create_default_context(cafile=self.file(key, ca_file) if ca_file else None)
            if cert_file and key_file:
                key = "cert_file"
                context.load_cert_chain(self.file(key, cert_file), self.file("key_file", key_file), password="")
        except OSError as error:
            raise self.error(key, f"give PEM files, and a key with no passphrase ({error})") from None
        return context

    def redact(self, text: str) -> str:
        """Devices and libraries quote what they were sent. Redact before shortening, or half a secret stays."""
        for secret in sorted(self._secrets, key=len, reverse=True):
            text = text.replace(secret, "***")
        return text
