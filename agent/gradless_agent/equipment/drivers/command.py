"""The `command` sensor: any program, run once for each reading."""

import contextlib
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from typing import IO, Any

from gradless_agent.equipment.drivers.base import BadReading, Fault, Function
from gradless_agent.equipment.drivers.replies import parse_json, pick
from gradless_agent.equipment.drivers.site import Site
from gradless_schemas.packing import Array
from gradless_schemas.sensors import CommandSettings

_TAIL_BYTES = 2**20
# Leads the programs' process group, and kills it once its input closes, as it does however the agent ends.
# A program that outlived a killed agent could move the equipment behind the next one's back.
_WARDEN = "import os; os.read(0, 1); os.killpg(0, 9)"


class Program(Function[CommandSettings]):
    def __init__(self, table: CommandSettings, site: Site) -> None:
        super().__init__(table, site)
        self._environment = os.environ | site.secrets("secrets", table.secrets)
        self._warden: subprocess.Popen[bytes] | None = None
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
        assert self._warden
        # Files, not pipes: a program that ignores its input, floods its output or leaves a child cannot block us.
        with tempfile.TemporaryFile() as given, tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as errors:
            given.write(json.dumps({"x": dict(zip(self.site.run.variables, x.tolist(), strict=True))}).encode() + b"\n")
            given.seek(0)
            process = subprocess.Popen(
                self.table.command,
                stdin=given,
                stdout=out,
                stderr=errors,
                cwd=self.site.folder,
                env=self._environment,
                process_group=self._warden.pid,
            )
            try:
                status = process.wait(self.table.timeout)
            except subprocess.TimeoutExpired:
                self.close()
                process.kill()  # in case it has left the group
                process.wait()
                raise TimeoutError from None
            if status:
                raise Fault(f"the program ended with status {status}: {_last_line(errors).decode(errors='replace')}")
            if not (last := _last_line(out)):
                raise BadReading("the program printed nothing")
            whole = parse_json(_tail(out))
            return pick(whole if isinstance(whole, dict | list) else parse_json(last), self.table.field)

    def open(self) -> None:
        self._warden = subprocess.Popen([sys.executable, "-ISc", _WARDEN], stdin=subprocess.PIPE, process_group=0)

    def close(self) -> None:
        """Ends any program with its children, which could otherwise go on moving the equipment."""
        warden, self._warden = self._warden, None
        if warden:
            with warden, contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(warden.pid, signal.SIGKILL)


def _tail(file: IO[bytes]) -> bytes:
    file.seek(max(file.seek(0, os.SEEK_END) - _TAIL_BYTES, 0))
    return file.read()


def _last_line(file: IO[bytes]) -> bytes:
    return _tail(file).strip().rpartition(b"\n")[2]


DRIVER = Program
