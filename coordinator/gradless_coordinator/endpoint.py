"""The coordinator's side of the protocol: every frame is checked here before the barrier hears of it."""

from collections.abc import Callable

from gradless_coordinator.admission import objection
from gradless_coordinator.barrier import Barrier
from gradless_coordinator.membership import RemoteAgent
from gradless_coordinator.overview import Overview, record_news
from gradless_coordinator.positions import note_position, position_for
from gradless_method.identity import shared_identity
from gradless_schemas.errors import InputError
from gradless_schemas.packing import to_bytes
from gradless_schemas.records import ABORTED, Report
from gradless_schemas.runfile import RunFile
from gradless_schemas.status import Action
from gradless_schemas.wire import (
    MAX_UNSETTLED_ROUNDS,
    Command,
    Done,
    Handover,
    Heartbeat,
    Refusal,
    Reply,
    Reports,
    Welcome,
)
from gradless_transport.codec import BadMessageError, OtherProtocolError, decode_to_coordinator, encode
from gradless_transport.keys import OPERATOR, agent_member

_MOST_COMPLAINTS = 200


class Endpoint:
    def __init__(self, run: RunFile, barrier: Barrier, send: Callable[[bytes, bytes], None]) -> None:
        """`send` takes a frame and its route."""
        self.barrier = barrier
        self.overview = Overview(barrier)
        self._send = send
        self._record, self._agents = barrier.record, barrier.agents
        self._graph = self._record.problem.graph
        self._identity = shared_identity(run, self._record.problem)
        self._keys = {name: agent_member(name) for name in run.agents}
        self._row_bytes = 8 * len(run.variables)
        self._complaints: set[str] = set()

    def on_frame(self, route: bytes, key: str | None, frame: bytes, now: float) -> None:
        """`key` names the sender as its key proves it, or is None where keys are off."""
        try:
            message = decode_to_coordinator(frame)
        except OtherProtocolError as error:
            self._refuse(route, key or "a process", f"it {error}")
            return
        except BadMessageError:
            self.overview.dropped += 1
            return
        if isinstance(message, Heartbeat):
            self._on_heartbeat(route, key, message, now)
        elif isinstance(message, Command):
            self._on_command(route, key, message, now)
        elif (agent := self._agents.by_instance.get(message.instance)) is None:
            pass  # it has yet to greet this coordinator, and will be asked again
        elif key not in (None, self._keys[agent.name]):
            self.complain(f"refused {key}: it spoke as agent {agent.name}")
        else:
            agent.heard = now
            if isinstance(message, Done):
                self._on_done(agent, message, now)
            elif isinstance(message, Reports):
                self._on_reports(agent, message, now)
            else:
                self._on_handover(agent, message, now)

    def tick(self, now: float) -> None:
        self.overview.tick(now)
        self.barrier.tick(now)
        self._announce()

    def review(self, now: float) -> None:
        self.barrier.review(now)
        self._announce()

    def _announce(self) -> None:
        if not self.barrier.take_news():
            return
        if self.barrier.mode == "handover" or self.barrier.epochs.token:
            for agent in self._agents:
                self._welcome(agent)
            return
        frame = encode(self.barrier.release())
        for agent in self._agents:
            if agent.heartbeat:
                self._send(frame, agent.route)

    def command(self, action: Action, now: float) -> str:
        if action == "status":
            return self.barrier.state()[1]
        text = self.barrier.steering.command(action)
        self.review(now)
        return text

    def complain(self, text: str) -> None:
        """Put a refusal on record, once however often it is tried."""
        self.overview.dropped += 1
        if text not in self._complaints and len(self._complaints) < _MOST_COMPLAINTS:
            self._complaints.add(text)
            self._record.add_event("refused", text, "warning")

    def _refuse(self, route: bytes, who: str | None, reason: str) -> None:
        """With no `who` it is not logged, since `gradless run` shows the agent's own error."""
        if who:
            self.complain(f"refused {who}: {reason}")
        self._send(encode(Refusal(reason=reason[:2000])), route)

    def _on_command(self, route: bytes, key: str | None, command: Command, now: float) -> None:
        if key not in (None, OPERATOR):
            self._refuse(route, f"{key}'s command to {command.action}", "commands need the operator's key")
        elif command.run not in (None, self._record.header.run):
            self._refuse(route, f"a command to {command.action}", "this coordinator serves another run")
        else:
            text = self.command(command.action, now)
            self._send(encode(Reply(text=text, status=self.overview.status().model_dump_json())), route)

    def _on_done(self, agent: RemoteAgent, done: Done, now: float) -> None:
        if self.barrier.phases.on_done(agent, done):
            self._announce() if self.barrier.phases.phase else self.review(now)

    def _on_reports(self, agent: RemoteAgent, message: Reports, now: float) -> None:
        if message.epoch != self._record.epoch.number:
            return
        agent.durable = max(agent.durable, message.durable)
        for report in message.reports:
            if not (self._is_well_formed(report) and self.barrier.add_report(agent, report)):
                self.overview.dropped += 1
        self.barrier.advance(now)
        self._announce()

    def _is_well_formed(self, report: Report) -> bool:
        count = len(report.values) // 8
        return (
            len(report.estimate) == len(report.iterate) == self._row_bytes
            and len(report.points) == count * self._row_bytes
            and len(report.gradients) in (0, count * self._row_bytes)
            and len(report.statuses) in (0, count)
            and max(report.statuses, default=0) <= ABORTED
            and (len(report.outputs) % (8 * count) if count else len(report.outputs)) == 0
        )

    def _on_handover(self, agent: RemoteAgent, part: Handover, now: float) -> None:
        rows = [part.waypoint, *(row for reading in part.readings for row in (reading.point, reading.gradient))]
        widths = {len(reading.outputs) for reading in part.readings if reading.outputs is not None}
        misshapen = any(row is not None and len(row) != self._row_bytes for row in rows) or len(widths) > 1
        if misshapen or part.first + len(part.readings) > part.total:
            self.overview.dropped += 1
        elif self.barrier.epochs.add(agent, part):
            self._welcome(agent) if self.barrier.epochs.request(agent) else self.review(now)

    def _on_heartbeat(self, route: bytes, key: str | None, heartbeat: Heartbeat, now: float) -> None:
        agent, profile = self._agents.by_name.get(heartbeat.name), heartbeat.profile
        who = f"agent {heartbeat.name}" if heartbeat.name.isprintable() else f"agent {heartbeat.name!r}"
        if agent is None:
            self._refuse(route, who, "the coordinator's run file has no agent of that name")
        elif key not in (None, self._keys[agent.name]):
            self._refuse(route, who, f"its key is that of {key}")
        elif agent.heartbeat and agent.instance == heartbeat.instance and heartbeat.serial <= agent.heartbeat.serial:
            pass  # overtaken
        elif reason := objection(heartbeat, self._record, self._identity, self._agents):
            self._refuse(route, None if profile.supervised else who, reason)
        elif agent.is_free_for(heartbeat.instance, now):
            try:
                if agent.instance != heartbeat.instance:
                    self._record.note_agent(agent.name, profile.meter, profile.sensor)
            except InputError as error:
                self._refuse(route, None if profile.supervised else who, str(error))
            else:
                self._admit(agent, route, heartbeat, now)
        elif agent.is_duplicate(heartbeat.instance, now):
            self._refuse(route, who, "another process is already running under that name. Stop one of the two")

    def _admit(self, agent: RemoteAgent, route: bytes, heartbeat: Heartbeat, now: float) -> None:
        barrier, record = self.barrier, self._record
        before = agent.heartbeat
        arrived = not agent.present or agent.instance != heartbeat.instance
        self._agents.admit(agent, heartbeat, route, now)
        if barrier.epochs.is_current(agent):
            agent.durable = max(agent.durable, heartbeat.durable)
            barrier.settled = max(barrier.settled, heartbeat.kept_from)
        changed = arrived or before is None or _news(before) != _news(heartbeat)
        if changed:
            record_news(barrier, heartbeat, before, arrived)
            note_position(record, heartbeat)
        if heartbeat.alarm == record.progress.resumes:
            barrier.steering.alarm(heartbeat)
        if heartbeat.activity == "failed":
            barrier.steering.end("failed", f"{agent.name}: {heartbeat.detail}")
        if heartbeat.finished == record.rounds and record.complete and not barrier.has_finished(agent):
            record.progress.at_answer[agent.name] = record.rounds
            record.save_progress()
        if changed or record.complete:
            self.review(now)
        if heartbeat.done:
            self._on_done(agent, heartbeat.done, now)
        self._welcome(agent)
        if before is None or before.profile.address != heartbeat.profile.address:
            for receiver in self._graph.out_neighbours[agent.number]:  # they need to know where it listens
                self._welcome(self._agents.all[receiver])

    def _welcome(self, agent: RemoteAgent) -> None:
        barrier, record, heartbeat = self.barrier, self._record, agent.heartbeat
        if heartbeat is None:
            return
        senders = [self._agents.all[sender] for sender in self._graph.in_neighbours[agent.number]]
        current = barrier.epochs.is_current(agent)
        reported = min(heartbeat.round if current else 0, record.rounds + 2 * MAX_UNSETTLED_ROUNDS)
        estimate = None
        if not barrier.epochs.can_run(agent) or (record.complete and heartbeat.round != record.rounds):
            estimate = record.last[agent.number].estimate if record.last else to_bytes(record.problem.start)
        new = heartbeat.epoch is None or heartbeat.run != record.header.run
        welcome = Welcome(
            instance=heartbeat.instance,
            serial=heartbeat.serial,
            run=record.header.run,
            begun=record.progress.started,
            peers={sender.name: sender.heartbeat.profile.address for sender in senders if sender.heartbeat},
            missing=[round for round in range(record.rounds, reported) if round not in agent.reports],
            release=barrier.release(),
            note=barrier.note[:2000],
            dismissed=barrier.has_finished(agent),
            hand_in=barrier.epochs.request(agent),
            start=barrier.epochs.start_for(agent) if barrier.mode == "handover" else None,
            estimate=estimate,
            position=position_for(record, heartbeat) if new else None,
        )
        self._send(encode(welcome), agent.route)


def _news(heartbeat: Heartbeat) -> tuple[object, ...]:
    """The parts of a heartbeat that can change what the barrier does."""
    routine = heartbeat.activity in ("measuring", "waiting", "parked")
    return heartbeat.run, heartbeat.epoch, heartbeat.obstacle, heartbeat.alarm, None if routine else heartbeat.activity
