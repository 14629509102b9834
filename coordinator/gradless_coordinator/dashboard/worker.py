"""Has a process of its own work out the pictures, so that no fit delays a round. It runs only while a page asks."""

import asyncio
import contextlib
import logging
import math
import secrets
import sys
import time
from dataclasses import dataclass
from pathlib import Path

_LEAST_REST_SECONDS = 2.0
_REST_PER_WORK = 12
_IDLE_SECONDS = 600.0  # then its memory is given back
_RETRY_SECONDS = 60.0
_LONGEST_REPLY = 2**24

log = logging.getLogger("gradless")


@dataclass
class Part:
    body: bytes = b"null"
    edition: str = ""  # changes with the body
    rounds: int = 0  # that were recorded when it was asked for
    rests_until: float = -math.inf


class PictureWorker:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.parts = {"probes": Part(), "effects": Part()}
        self.problem = ""
        self._process: asyncio.subprocess.Process | None = None
        self._task: asyncio.Task[None] | None = None
        self._idle: asyncio.TimerHandle | None = None

    def ask(self, rounds: int, *, ended: bool = False) -> None:
        """Begin to renew the parts that are out of date and have rested. After the run's end they need no rest."""
        if self._task and not self._task.done():
            return
        now = math.inf if ended and not self.problem else time.monotonic()
        if due := [name for name, part in self.parts.items() if part.rounds < rounds and part.rests_until <= now]:
            self._task = asyncio.create_task(self._renew(due, rounds))

    async def finish(self, rounds: int) -> None:
        """Bring every part up to the run's end."""
        for _ in range(2):  # an earlier renewal may still be under way
            self.ask(rounds, ended=True)
            if self._task:
                await asyncio.wait([self._task])

    async def close(self) -> None:
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])
        await self._stop()

    async def _renew(self, names: list[str], rounds: int) -> None:
        if self._idle:
            self._idle.cancel()
        try:
            for name in names:
                seconds, body = await self._request(name)
                rest = max(_LEAST_REST_SECONDS, _REST_PER_WORK * seconds)
                self.parts[name] = Part(body, secrets.token_hex(4), rounds, time.monotonic() + rest)
        except (OSError, ValueError) as error:
            problem = f"The pictures could not be worked out: {error}"
            if problem != self.problem:
                log.warning(problem)
            self.problem = problem
            for part in self.parts.values():
                part.rests_until = time.monotonic() + _RETRY_SECONDS
            await self._stop()
        else:
            self.problem = ""
            self._idle = asyncio.get_running_loop().call_later(_IDLE_SECONDS, self._retire)

    async def _request(self, name: str) -> tuple[float, bytes]:
        if self._process is None:
            # -P keeps the working folder off its import path. It ends with its input, and so with the coordinator.
            self._process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-m", f"{__package__}.pictures", self._folder),
                stdin=asyncio.subprocess.PIPE,
                stdout=asyncio.subprocess.PIPE,
                stderr=asyncio.subprocess.DEVNULL,
                limit=_LONGEST_REPLY,
                start_new_session=True,
            )
        assert self._process.stdin
        assert self._process.stdout
        self._process.stdin.write(f"{name}\n".encode())
        line = await self._process.stdout.readline()
        if not line.endswith(b"\n"):
            raise ChildProcessError(f"their process ended with status {await self._process.wait()}")
        seconds, _, body = line.partition(b" ")
        if seconds == b"error":
            raise ChildProcessError(body.decode().strip())
        return float(seconds), body

    def _retire(self) -> None:
        self._task = asyncio.create_task(self._stop())

    async def _stop(self) -> None:
        if self._idle:
            self._idle.cancel()
        if self._process:
            with contextlib.suppress(ProcessLookupError):
                self._process.kill()
            await self._process.communicate()
            self._process = None
