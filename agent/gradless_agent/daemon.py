"""The agent as a process: it joins its journal, its sockets and its equipment."""

import asyncio
import contextlib
import logging
import secrets
from collections.abc import Callable
from pathlib import Path

from gradless_agent.controller import EquipmentController
from gradless_agent.equipment.rig import Rig
from gradless_agent.protocol.journaled_state import JournaledState
from gradless_agent.protocol.membership import Membership
from gradless_agent.protocol.sockets import AgentSockets
from gradless_agent.storage.journal import Journal
from gradless_method.problem import Problem
from gradless_schemas.errors import RunError
from gradless_schemas.folders import FolderLock, StorageError
from gradless_schemas.journal import Move
from gradless_schemas.packing import Array, to_bytes
from gradless_schemas.runfile import RunFile
from gradless_transport.keys import agent_member
from gradless_transport.reminder import Reminder
from gradless_transport.security import open_keyring

TICK_SECONDS = 0.5

log = logging.getLogger("gradless")


class Agent:
    def __init__(self, run: RunFile, problem: Problem, name: str, base: Path, state: Path) -> None:
        """`base` is the run file's folder, and `state` the journal's."""
        self._run, self._problem, self._name, self._base, self._state = run, problem, name, base, state
        self._loop = asyncio.get_running_loop()
        self._steward: EquipmentController | None = None
        self._early_reason: str | None = None
        self._error: Exception | None = None
        self._peers: dict[str, str] | None = None
        self._putting_away = False

    def leave(self, reason: str) -> None:
        """Park, and exit. The run waits for this agent to come back."""
        self._early_reason = reason
        if self._steward:
            self._steward.leave(reason)

    async def run(self, lock_patience: float = 0.0) -> None:
        run, name = self._run, self._name
        async with contextlib.AsyncExitStack() as stack:
            keyring = open_keyring(run, self._base, agent_member(name))
            stack.callback(FolderLock(self._state, lock_patience).release)
            journal = Journal(self._state)
            stack.callback(journal.close)
            ledger = JournaledState(run, self._problem, name, journal, str(self._state))
            self._member = member = Membership(
                run, self._problem, name, secrets.token_hex(6), ledger, self._loop.time()
            )
            if member.may_exit(self._loop.time()):
                log.info("the run has already finished")
                return
            rig = Rig(run, self._problem, name, self._base, position=ledger.position, on_move=self._record_move)
            stack.push_async_callback(rig.close)
            self._steward = steward = EquipmentController(member, rig, self._problem.start, self._on_lull)
            self._links = links = AgentSockets(
                run,
                self._problem.graph,
                name,
                keyring,
                on_edge_frame=self._on_edge_frame,
                on_subscriber=lambda: self._guarded(member.on_subscriber),
                on_coordinator_frame=lambda frame: self._guarded(self._on_coordinator_frame, frame),
                on_coordinator_reached=lambda: self._guarded(member.beat, self._loop.time()),
            )
            stack.callback(links.close)
            member.address = links.address
            member.dispatch.publish, member.dispatch.tell = links.publisher.send, links.coordinator.send
            log.info(f"{name} publishes on {links.publisher.address}, from round {ledger.durable} on")
            stack.callback(asyncio.create_task(self._keep_time()).cancel)
            if self._early_reason:
                steward.leave(self._early_reason)
            try:
                await steward.serve()
            except Exception as error:
                self._error = self._error or error
            await self._say_goodbye(steward)

    async def _say_goodbye(self, steward: EquipmentController) -> None:
        member = self._member
        self._putting_away = True
        try:
            await steward.put_away()
            if not self._error:
                member.beat(self._loop.time())  # its last reports
                member.ledger.sync()
        except RunError as error:
            self._error = RunError(f"{self._error}; and {error}") if self._error else error
        if not member.finished or self._error:
            member.leaving = str(self._error or steward.reason)
            member.beat(self._loop.time())
        if self._error:
            raise self._error
        log.info(steward.reason or "the run has finished")

    def _record_move(self, point: Array) -> None:
        try:
            self._member.ledger.note(Move(point=to_bytes(point)))
        except StorageError:
            if not self._putting_away:  # a full disk must not keep the device from its safe place
                raise

    def _on_lull(self) -> None:
        self._guarded(self._member.on_lull, self._loop.time())

    def _on_edge_frame(self, sender: int, frame: bytes) -> None:
        self._guarded(self._member.on_edge_frame, sender, frame, self._loop.time())

    def _on_coordinator_frame(self, frame: bytes) -> None:
        member, now = self._member, self._loop.time()
        member.on_coordinator_frame(frame, now)
        if member.peers is not self._peers and member.ledger.rounds:
            self._peers = member.peers
            self._links.subscribe(member.peers, 8 * member.ledger.rounds.longest_payload)
        mode = member.mode(now)
        if mode in ("stop", "fail") and self._steward:
            if mode == "fail":
                raise RunError(f"the run has failed: {member.ledger.failure or 'see the coordinator for the cause'}")
            self._steward.leave("the run was stopped")

    def _guarded(self, act: Callable[..., None], *arguments: object) -> None:
        """asyncio would only log an error in a callback. One here must park the device and end the process."""
        assert self._steward
        if not self._error:
            try:
                act(*arguments)
            except Exception as error:
                self._error = error
                self._steward.leave(str(error))
        self._steward.wake()

    async def _keep_time(self) -> None:
        reminder = Reminder()
        while True:
            now = self._loop.time()
            self._member.dropped_by_sockets = self._links.dropped
            self._guarded(self._links.tick)
            self._guarded(self._member.tick, now)
            with contextlib.suppress(OSError):
                (self._state / "alive").touch()
            reminder.tick(self._awaited(now), now)
            await asyncio.sleep(TICK_SECONDS)

    def _awaited(self, now: float) -> str:
        member, links = self._member, self._links
        mode = member.mode(now)
        if mode is None:
            return f"waiting for the coordinator at {links.coordinator.describe()}"
        if mode != "run":
            return member.note
        names = [self._problem.graph.names[sender] for sender in member.waiting_for()]
        peers = [f"{name} at {links.subscribers[name].describe()}" for name in names if name in links.subscribers]
        rounds = member.ledger.rounds
        if member.at_barrier:
            peers = ["the coordinator to release it"]
        return f"round {rounds.round}: waiting for {', '.join(peers)}" if peers and rounds else ""
