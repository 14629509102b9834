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
from gradless_agent.protocol.states import OVER, State
from gradless_agent.storage.journal import DamagedJournalError, Journal
from gradless_method.identity import shared_identity
from gradless_method.problem import Problem
from gradless_method.registry import method_class
from gradless_schemas.errors import InputError, RunError
from gradless_schemas.folders import FolderLock, StorageError
from gradless_schemas.journal import Move
from gradless_schemas.meter import describe_meter
from gradless_schemas.packing import Array, to_bytes
from gradless_schemas.runfile import RunFile
from gradless_schemas.wire import Profile, rejoin_advice
from gradless_transport.keys import agent_member
from gradless_transport.reminder import Reminder
from gradless_transport.security import open_keyring

TICK_SECONDS = 0.5

log = logging.getLogger("gradless")


class Agent:
    def __init__(
        self,
        run: RunFile,
        problem: Problem,
        name: str,
        base: Path,
        state: Path,
        *,
        rejoin: bool = False,
        supervised: bool = False,
    ) -> None:
        """`base` is the run file's folder, and `state` the journal's. The flags are those of `Profile`."""
        self._run, self._problem, self._name, self._base, self._state = run, problem, name, base, state
        self._rejoin, self._supervised = rejoin, supervised
        self._method = method_class(run.method.name)
        self._loop = asyncio.get_running_loop()
        self._controller: EquipmentController | None = None
        self._early_reason: str | None = None
        self._error: Exception | None = None
        self._peers: dict[str, str] | None = None

    def leave(self, reason: str, *, at_once: bool = False) -> None:
        """Park, and exit. The run waits for this agent to come back. `at_once` says that the coordinator has gone."""
        self._early_reason = reason
        if self._controller:
            self._guarded(lambda: self._membership.leave(reason, self._loop.time(), at_once=at_once))

    async def run(self, lock_patience: float = 0.0) -> None:
        run, name = self._run, self._name
        async with contextlib.AsyncExitStack() as stack:
            keyring = open_keyring(run, self._base, agent_member(name))
            stack.callback(FolderLock(self._state, lock_patience).release)
            store = Journal(self._state)
            stack.callback(store.close)
            self._journal = journal = self._replay(store)
            if journal.finished and journal.finished.dismissed:
                log.info("the run has already finished")
                return
            self._rig = rig = Rig(
                run,
                self._problem,
                name,
                self._base,
                position=journal.facts.position,
                on_move=self._record_move,
                learns_failures=self._method.learns_failures,
            )
            try:
                self._sockets = sockets = AgentSockets(
                    run,
                    self._problem.graph,
                    name,
                    keyring,
                    on_edge_frame=self._on_edge_frame,
                    on_subscriber=lambda: self._guarded(self._membership.exchanges.on_subscriber),
                    on_coordinator_frame=lambda frame: self._guarded(self._on_coordinator_frame, frame),
                    on_coordinator_reached=lambda: self._guarded(self._membership.send_heartbeat, self._loop.time()),
                )
                stack.callback(sockets.close)
                log.info(f"{name} publishes on {sockets.publisher.address}, from round {journal.durable} on")
                stack.callback(asyncio.create_task(self._keep_time()).cancel)
                unparked = await self._take_part()
            finally:
                await rig.close()
            self._conclude(unparked or rig.leave_error)

    def _replay(self, store: Journal) -> JournaledState:
        try:
            return JournaledState(self._run, self._problem, self._name, store, str(self._state))
        except DamagedJournalError as error:
            if not self._rejoin:
                advice = rejoin_advice(self._name, self._supervised)
                raise InputError(f"{error}. It was left as it is. {advice}") from None
            log.warning(f"{error}. It is kept as {store.set_aside()}")
            return JournaledState(self._run, self._problem, self._name, store, str(self._state))

    async def _take_part(self) -> str | None:
        """Gives the reason if the equipment could not be parked."""
        run, rig, now = self._run, self._rig, self._loop.time()
        profile = Profile(
            address=self._sockets.address,
            identity=shared_identity(run, self._problem),
            revision=self._method.revision,
            sensor=self._journal.sensor,
            meter=describe_meter(run, self._name),
            rejoin=self._rejoin,
            supervised=self._supervised,
            owns=self._journal.owned,
            settle=float(rig.settle_seconds),
            ramp_interval=float(rig.ramp_interval),
            watches=rig.watches,
        )
        self._membership = membership = Membership(
            run, self._name, secrets.token_hex(6), profile, self._journal, self._sockets, now, self._placing()
        )
        self._controller = controller = EquipmentController(
            run, membership, rig, lambda: self._guarded(membership.exchanges.send_early, self._loop.time())
        )
        if self._early_reason:
            self.leave(self._early_reason)
        try:
            await controller.serve()
        except Exception as error:
            self._fail(error)
        try:
            await controller.park()
        except RunError as error:
            return str(error)
        return None

    def _placing(self) -> str | None:
        """Where the rig takes equipment to be if neither the journal nor the device can say."""
        assumed = self._rig.resting_point(self._problem.start, finished=False)
        places = [f"{name} = {assumed[self._problem.variables.index(name)]:g}" for name in self._rig.blind]
        return ", ".join(places) or None

    def _conclude(self, unparked: str | None) -> None:
        membership = self._membership
        self._guarded(membership.send_heartbeat, self._loop.time())  # with its last reports
        self._guarded(self._journal.sync)
        error = self._error
        if membership.run_failed and not error:
            error = RunError(f"the run has failed: {self._journal.failure or 'see the coordinator for the cause'}")
        if unparked:
            error = RunError(f"{error}; and {unparked}" if error else unparked)
        membership.exit(self._loop.time(), str(error) if error else None, unparked=bool(unparked))
        if error:
            raise error
        log.info(membership.reason or "the run has finished")

    def _record_move(self, point: Array) -> None:
        try:
            self._journal.note(Move(point=to_bytes(point)))
        except StorageError:
            if self._membership.state not in OVER:  # a full disk must not keep the device from its safe place
                raise

    def _on_edge_frame(self, sender: int, frame: bytes) -> None:
        self._guarded(self._membership.exchanges.on_edge_frame, sender, frame, self._loop.time())

    def _on_coordinator_frame(self, frame: bytes) -> None:
        membership = self._membership
        membership.on_coordinator_frame(frame, self._loop.time())
        if membership.peers is not self._peers and (rounds := self._journal.rounds):
            self._peers = membership.peers
            self._sockets.subscribe(membership.peers, rounds.senders, 8 * rounds.longest_payload)

    def _guarded(self, act: Callable[..., None], *arguments: object) -> None:
        """asyncio would only log an error in a callback. One here must park the device and end the process."""
        assert self._controller
        if not self._error:
            try:
                act(*arguments)
            except Exception as error:
                self._fail(error)
        self._controller.wake()

    def _fail(self, error: Exception) -> None:
        self._error = self._error or error
        self._membership.leave(str(error), self._loop.time(), at_once=True)

    async def _keep_time(self) -> None:
        reminder = Reminder()
        while True:
            now = self._loop.time()
            self._guarded(self._sockets.tick)
            self._guarded(self._membership.tick, now)
            with contextlib.suppress(OSError):
                (self._state / "alive").touch()
            reminder.tick(self._awaited(), now, once=self._membership.state in (State.PAUSED, State.ABORTED))
            await asyncio.sleep(TICK_SECONDS)

    def _awaited(self) -> str:
        membership, subscribers, rounds = self._membership, self._sockets.subscribers, self._journal.rounds
        if membership.state in (State.STARTING, State.ALONE):
            return f"waiting for the coordinator at {self._sockets.coordinator.describe()}"
        if membership.state is not State.RUNNING:
            return membership.note
        names = [self._problem.graph.names[sender] for sender in membership.exchanges.waiting_for()]
        peers = [f"{name} at {subscribers[name].describe()}" for name in names if name in subscribers]
        if membership.exchanges.at_barrier:
            peers = ["the coordinator to release it"]
        return f"round {rounds.round}: waiting for {', '.join(peers)}" if peers and rounds else ""
