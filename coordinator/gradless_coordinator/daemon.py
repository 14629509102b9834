"""The coordinator as a process: its socket, its timers and its dashboard."""

import asyncio
import contextlib
import secrets
from collections.abc import AsyncIterator, Callable
from pathlib import Path

from gradless_coordinator.barrier import Barrier
from gradless_coordinator.endpoint import Endpoint
from gradless_coordinator.membership import list_names
from gradless_coordinator.record.writer import RunRecord
from gradless_method.steps import Method
from gradless_schemas.folders import FolderLock
from gradless_schemas.limits import MAX_OUTPUTS
from gradless_schemas.records import Ending, RunResult
from gradless_schemas.runfile import RunFile
from gradless_schemas.status import Action, Status
from gradless_transport.keys import COORDINATOR, OPERATOR, agent_member
from gradless_transport.listeners import Router
from gradless_transport.reminder import Reminder
from gradless_transport.security import open_keyring
from gradless_transport.watch import new_context

TICK_SECONDS = 0.5


class Coordinator:
    """Use it as `async with coordinator.serving():`, and `await coordinator.wait()` inside."""

    def __init__(
        self,
        run: RunFile,
        method: Method,
        base: Path,
        folder: Path,
        *,
        from_folder: Path | None = None,
        deployed: bool = False,
    ) -> None:
        """`base` is the run file's folder, and `folder` the record's. `deployed` is as for `Steering`."""
        self._from_folder, self._deployed = from_folder, deployed
        self._run, self._method, self._base, self._folder = run, method, base, folder
        self._loop = asyncio.get_running_loop()
        self._changed = asyncio.Event()
        self._error: Exception | None = None
        self._impatient = False
        self.dashboard_url: str | None = None

    @contextlib.asynccontextmanager
    async def serving(self) -> AsyncIterator[None]:
        run = self._run
        async with contextlib.AsyncExitStack() as stack:
            context = new_context()
            stack.callback(context.destroy)
            keyring = open_keyring(run, self._base, COORDINATOR)
            if self._folder.exists():
                FolderLock(self._folder).release()  # a second coordinator is told of the folder, and not of the port
            router = Router(
                context,
                run.network.bind or run.network.coordinator or "127.0.0.1:0",
                keyring,
                [OPERATOR, *map(agent_member, run.agents)],
                _longest_frame(self._method),
                self._on_frame,
                lambda peer: self._guarded(self._endpoint.complain, f"refused a connection from {peer}: unknown key"),
            )
            stack.callback(router.close)
            record = RunRecord(self._folder, run, self._method, simulated=False, from_folder=self._from_folder)
            stack.callback(record.close)
            self.address = record.progress.address = router.address
            record.progress.keys = str(keyring.folder.resolve()) if keyring else None
            self.barrier = Barrier(run, record, secrets.token_hex(4), self._loop.time(), deployed=self._deployed)
            self._endpoint = Endpoint(run, self.barrier, router.send)
            if run.dashboard.enabled:
                await self._start_dashboard(stack, record)
            self.barrier.steering.write_result()
            stack.callback(asyncio.create_task(self._keep_time()).cancel)
            yield

    async def _start_dashboard(self, stack: contextlib.AsyncExitStack, record: RunRecord) -> None:
        from gradless_coordinator.dashboard import Dashboard

        def command(action: Action) -> str:
            self._changed.set()
            return self._endpoint.command(action, self._loop.time())

        dashboard = Dashboard(self._folder, record.header, self._run.dashboard, self.status, command)
        self.dashboard_url = await dashboard.start()
        stack.push_async_callback(dashboard.close)

    def status(self) -> Status:
        return self._endpoint.overview.status()

    def seconds_left(self) -> float | None:
        return self._endpoint.overview.seconds_left()

    def end(self, status: Ending, message: str, *, keep_agents: bool = False) -> None:
        """End the run early. If it has ended already, stop waiting for the agents."""
        self._impatient = self.barrier.steering.ending is not None
        self._guarded(lambda: self.barrier.steering.end(status, message, keep_agents=keep_agents))
        self._guarded(self._endpoint.review, self._loop.time())

    def give_up(self, message: str, *, event: str | None = None, mendable: bool = True) -> None:
        """An agent is gone for good. If the run had finished, it is no longer awaited."""
        steering = self.barrier.steering
        if steering.ending:
            self._impatient = self._impatient or steering.ending[0] == "finished"
            self._guarded(self.barrier.record.add_event, "fault", event or message, "error")
        else:
            self._guarded(lambda: steering.end("failed", message, mendable=mendable, event=event))
            self._guarded(self._endpoint.review, self._loop.time())

    async def wait(self) -> RunResult:
        """Until the run has ended, and the agents have put their equipment at rest."""
        barrier = self.barrier
        while not barrier.steering.ending or (barrier.awaited(self._loop.time()) and not self._impatient):
            if self._error:
                raise self._error
            await self._changed.wait()
            self._changed.clear()
        if self._error:
            raise self._error
        # Rounds that were under way may have come in since the end was announced.
        return barrier.steering.write_result()

    def _on_frame(self, route: bytes, key: str | None, frame: bytes) -> None:
        self._guarded(self._endpoint.on_frame, route, key, frame, self._loop.time())

    def _guarded(self, act: Callable[..., None], *arguments: object) -> None:
        """asyncio would only log an error in a callback. One here, such as a full disk, must end the process."""
        if self._error:
            return
        try:
            act(*arguments)
        except Exception as error:
            self._error = error
        barrier = self.barrier
        if barrier.wake_at is not None:
            self._loop.call_at(barrier.wake_at, lambda: self._guarded(self._endpoint.review, self._loop.time()))
            barrier.wake_at = None
        if barrier.steering.ending or self._error:
            self._changed.set()

    async def _keep_time(self) -> None:
        reminder = Reminder()
        while True:
            now = self._loop.time()
            self._guarded(self._endpoint.tick, now)
            reminder.tick(self._awaited(now), now)
            await asyncio.sleep(TICK_SECONDS)

    def _awaited(self, now: float) -> str:
        if self.barrier.steering.ending:
            names = self.barrier.awaited(now)
            return f"waiting for {list_names(names)} to come to rest" if names else ""
        state, message = self.barrier.state()
        if state != "running":
            return "" if state == "paused" else message  # a pause is logged as an event
        names = self.barrier.yet_to_report()
        return f"round {self.barrier.record.rounds}: waiting for {list_names(names)}" if names else ""


def _longest_frame(method: Method) -> int:
    """Room for a batch of reports, and then for the largest report that the method can make."""
    most = max(method.measurements_in(round + 1) - method.measurements_in(round) for round in range(256))
    return 2**19 + 24 * (most + 1) * (len(method.problem.variables) + 1 + MAX_OUTPUTS)
