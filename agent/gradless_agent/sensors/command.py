"""The `command` sensor: any program, run once for each reading."""

import contextlib
import json
import os
import shutil
import signal
import subprocess
import tempfile
from typing import IO, Any

from gradless_agent.sensors.base import BadReading, Fault, Function
from gradless_agent.sensors.replies import parse_json, pick
from gradless_agent.sensors.site import Site
from gradless_schemas.packing import Array
from gradless_schemas.sensors import CommandSettings

_TAIL_BYTES = 2**20


class Program(Function[CommandSettings]):
    def __init__(self, table: CommandSettings, site: Site) -> None:
        super().__init__(table, site)
        self._environment = os.environ | site.secrets("secrets", table.secrets)
        self._process: subprocess.Popen[bytes] | None = None
        self.patience = table.timeout + 2
        if not shutil.which(program := table.command[0]) and os.sep not in program:
            hint = 'give each argument as its own string: ["python3", "./plant.py"]' if " " in program else "install it"
            raise site.error("command", f'no program "{program}" is on the PATH: {hint}, or write "./" before its name')

    @classmethod
    def check(cls, table: CommandSettings, site: Site) -> None:
        super().check(table, site)
        program = table.command[0]
        if program.startswith("./") and not os.access(site.file("command", program), os.X_OK):
            raise site.error("command", f"{program} may not be run: chmod +x {program}")

    def call(self, x: Array, number: int, sample: int) -> Any:
        # Files, not pipes: a program that ignores its input, floods its output or leaves a child cannot block us.
        with tempfile.TemporaryFile() as given, tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as errors:
            given.write(json.dumps({"x": dict(zip(self.site.run.variables, x.tolist(), strict=True))}).encode() + b"\n")
            given.seek(0)
            process = self._process = subprocess.Popen(
                self.table.command,
                stdin=given,
                stdout=out,
                stderr=errors,
                cwd=self.site.folder,
                env=self._environment,
                start_new_session=True,
            )
            try:
                status = process.wait(self.table.timeout)
            except subprocess.TimeoutExpired:
                raise TimeoutError from None
            finally:
                _end(process)
            if status:
                raise Fault(f"the program ended with status {status}: {_last_line(errors).decode(errors='replace')}")
            if not (last := _last_line(out)):
                raise BadReading("the program printed nothing")
            whole = parse_json(_tail(out))
            return pick(whole if isinstance(whole, dict | list) else parse_json(last), self.table.field)

    def open(self) -> None:
        """Nothing to connect to, but a program may be left for `close` to end."""

    def close(self) -> None:
        if self._process:
            _end(self._process)


def _end(process: "subprocess.Popen[bytes]") -> None:
    """With its children, which could otherwise go on moving the equipment."""
    if process.poll() is None:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def _tail(file: IO[bytes]) -> bytes:
    file.seek(max(file.seek(0, os.SEEK_END) - _TAIL_BYTES, 0))
    return file.read()


def _last_line(file: IO[bytes]) -> bytes:
    return _tail(file).strip().rpartition(b"\n")[2]


DRIVER = Program
