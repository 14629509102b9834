"""The agent processes of `gradless run`."""

import asyncio
import contextlib
import os
import signal
import sys
from collections.abc import AsyncIterator, Collection
from pathlib import Path

from gradless_coordinator.daemon import Coordinator
from gradless_schemas.errors import InputError
from gradless_schemas.folders import StorageError, safe_name

MOST_RESTARTS = 5  # of one agent, with no round completed in between
_PARKING_SECONDS = 60.0
_BAD_INPUT = 2


def share_cores(agents: int) -> None:
    """Where processes outnumber the cores, one that wakes lets the running one finish. Children inherit this."""
    with contextlib.suppress(AttributeError, OSError):  # only Linux has the policy
        if agents > len(os.sched_getaffinity(0)) and os.sched_getscheduler(0) == os.SCHED_OTHER:
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


class Children:
    """Each holds one end of a pipe. However this process ends, the pipe closes, and they park and exit."""

    def __init__(self, coordinator: Coordinator, file: Path, out: Path, as_json: bool, rejoin: Collection[str]) -> None:
        self._coordinator, self._barrier = coordinator, coordinator.barrier
        self._file, self._out, self._as_json, self._rejoin = file, out, as_json, rejoin
        self._alive: dict[str, asyncio.subprocess.Process] = {}
        self._closing = False
        self.error: Exception | None = None  # what the command should end with, whatever the result says

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        self._pipe, held = os.pipe()
        names = [agent.name for agent in self._barrier.agents if not self._barrier.has_finished(agent)]
        supervisors = [asyncio.create_task(self._supervise(name)) for name in names]
        try:
            yield
        finally:
            self._closing = True
            os.close(held)
            if supervisors and (await asyncio.wait(supervisors, timeout=_PARKING_SECONDS))[1]:
                self.kill()
                await asyncio.wait(supervisors)
            os.close(self._pipe)

    def kill(self) -> None:
        for process in self._alive.values():
            with contextlib.suppress(ProcessLookupError):
                process.kill()

    async def _supervise(self, name: str) -> None:
        barrier, record = self._barrier, self._barrier.record
        restarts, rounds = 0, record.rounds
        try:
            while not self._closing:
                status, last_line = await self._run_once(name)
                if status == _BAD_INPUT and last_line.startswith("error: "):
                    raise InputError(last_line.removeprefix("error: "))
                stopping = barrier.steering.ending is not None and barrier.mode != "finish"
                if stopping or self._closing or barrier.has_finished(barrier.agents.by_name[name]):
                    return
                cause = _describe_exit(status, last_line)
                restarts, rounds = 1 if record.rounds > rounds else restarts + 1, record.rounds
                if restarts > MOST_RESTARTS:
                    self._coordinator.give_up(f"{name} {cause}, and {MOST_RESTARTS} restarts did not help")
                    return
                record.add_event("restart", f"{name} {cause}; starting it again", "warning", name)
        except Exception as error:
            self.error = self.error or error
            # The command ends with the error itself, so the log need not repeat it.
            self._coordinator.give_up(f"{name}: {error}", event=f"{name} cannot take part", mendable=False)

    async def _run_once(self, name: str) -> tuple[int, str]:
        state = self._out / "agents" / safe_name(name)
        path = state / "agent.log"
        arguments = [f"--name={name}", f"--state={state}", f"--supervisor={self._pipe},{self._coordinator.address}"]
        try:
            state.mkdir(parents=True, exist_ok=True)
            log = path.open("ab+")
        except OSError as error:
            raise StorageError(path, error) from error
        with log:
            start = log.tell()
            # -P keeps the working folder, and any numpy.py in it, off the child's import path.
            self._alive[name] = process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-m", "gradless", "agent", *arguments),
                *(["--log-format=json"] if self._as_json else []),
                *(["--rejoin"] if name in self._rejoin else []),
                *("--", self._file),
                stdin=asyncio.subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                pass_fds=[self._pipe],
            )
            status = await process.wait()
            del self._alive[name]
            log.seek(max(start, log.seek(0, os.SEEK_END) - 4000))
            tail = "\n" + log.read().decode(errors="replace").strip()
        at = tail.rfind("\nerror: ")
        return status, tail[at + 1 :] if at >= 0 else tail.rpartition("\n")[2]


def _describe_exit(status: int, last_line: str) -> str:
    if status < 0:
        return f"was killed ({signal.strsignal(-status)})"
    return f"exited with status {status} ({last_line.removeprefix('error: ')})"
