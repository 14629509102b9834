"""The `command` sensor: any program, run once for each reading."""

import contextlib
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from typing import IO, Any

from gradless_agent.equipment.drivers.base import BadReading, Fault, Function
from gradless_agent.equipment.drivers.replies import parse_json, pick_readings
from gradless_agent.equipment.drivers.site import Site
from gradless_schemas.packing import Array
from gradless_schemas.sensors.calls import CommandSettings

_TAIL_BYTES = 2**20
# Leads the programs' process group, and kills it once its input closes, as it does however the agent ends.
# A program that outlived a killed agent could move the equipment behind the next one's back.
_GROUP_LEADER = "import os; os.read(0, 1); os.killpg(0, 9)"


class Program(Function[CommandSettings]):
    def __init__(self, table: CommandSettings, site: Site) -> None:
        super().__init__(table, site)
        self._environment = os.environ | site.secrets("secrets", table.secrets)
        self._group_leader: subprocess.Popen[bytes] | None = None
        self._process: subprocess.Popen[bytes] | None = None
        self.patience = table.timeout + 2
        for key, (program, *_) in table.programs().items():
            if not shutil.which(program) and os.sep not in program:
                words = 'give each argument as its own string: ["python3", "./plant.py"]'
                hint = f'{words if " " in program else "install it"}, or write "./" before its name'
                raise site.error(key, f'no program "{program}" is on the PATH: {hint}')

    @classmethod
    def check(cls, table: CommandSettings, site: Site) -> None:
        super().check(table, site)
        for key, (program, *_) in table.programs().items():
            if program.startswith("./") and not os.access(site.file(key, program), os.X_OK):
                raise site.error(key, f"{program} may not be run: chmod +x {program}")

    def apply(self, values: Mapping[str, float]) -> None:
        assert self.table.apply
        self._run(self.table.apply, values)

    def call(self, x: Array, number: int, sample: int) -> Any:
        assert self.table.command
        printed = self._run(self.table.command, self.site.named(x))
        if not (last := _last_line(printed)):
            raise BadReading("the program printed nothing")
        whole = parse_json(printed)
        return pick_readings(whole if isinstance(whole, dict | list) else parse_json(last), self.table)

    def _run(self, command: list[str], values: Mapping[str, float]) -> bytes:
        """The end of what it prints."""
        # Files, not pipes: a program that ignores its input, floods its output or leaves a child cannot block us.
        with tempfile.TemporaryFile() as given, tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as errors:
            given.write(json.dumps({"x": dict(values)}).encode() + b"\n")
            given.seek(0)
            process = self._process = subprocess.Popen(
                command,
                stdin=given,
                stdout=out,
                stderr=errors,
                cwd=self.site.folder,
                env=self._environment,
                process_group=self._group_leader.pid if self._group_leader else None,
            )
            try:
                status = process.wait(self.table.timeout)
            except subprocess.TimeoutExpired:
                self.close()
                process.wait()
                raise TimeoutError from None
            if status:
                complaint = _last_line(_tail(errors)).decode(errors="replace")
                raise Fault(f"the program ended with status {status}: {complaint}")
            return _tail(out)

    def open(self) -> None:
        if hasattr(os, "killpg"):  # Windows has no process groups
            leader = [sys.executable, "-ISc", _GROUP_LEADER]
            self._group_leader = subprocess.Popen(leader, stdin=subprocess.PIPE, process_group=0)

    def close(self) -> None:
        """Ends any program with its children, which could otherwise go on moving the equipment."""
        leader, self._group_leader = self._group_leader, None
        if leader:
            with leader, contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(leader.pid, signal.SIGKILL)
        if self._process:
            self._process.kill()  # in case it has left the group, or there is none


def _tail(file: IO[bytes]) -> bytes:
    file.seek(max(file.seek(0, os.SEEK_END) - _TAIL_BYTES, 0))
    return file.read()


def _last_line(text: bytes) -> bytes:
    return text.strip().rpartition(b"\n")[2]


DRIVER = Program
