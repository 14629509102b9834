"""The coordinator's side of the protocol: every frame is checked here before the barrier hears of it."""

from collections.abc import Callable

from gradless_coordinator.barrier import Barrier
from gradless_coordinator.membership import Member
from gradless_coordinator.overview import Overview
from gradless_method.identity import differences, shared_identity
from gradless_schemas.records import Report
from gradless_schemas.runfile import RunFile
from gradless_schemas.status import Action
from gradless_schemas.wire import MAX_UNSETTLED_ROUNDS, Beat, Command, Refusal, Reply, Reports, Welcome
from gradless_transport.codec import BadMessageError, OtherProtocolError, decode_to_coordinator, encode
from gradless_transport.keys import OPERATOR, agent_member

_MOST_COMPLAINTS = 200


class Endpoint:
    def __init__(self, run: RunFile, barrier: Barrier, send: Callable[[bytes, bytes], None]) -> None:
        """`send` takes a frame and its route."""
        self.barrier = barrier
        self.overview = Overview(barrier)
        self._send = send
        self._record, self._seats = barrier.record, barrier.seats
        self._graph = self._record.problem.graph
        self._identity = shared_identity(run, self._record.problem)
        self._members = {name: agent_member(name) for name in run.agents}
        self._number = {name: number for number, name in enumerate(run.agents)}
        self._row_bytes = 8 * len(run.variables)
        self._complaints: set[str] = set()

    def on_frame(self, route: bytes, member: str | None, frame: bytes, now: float) -> None:
        """`member` is the sender as its key proves it, or None where keys are off."""
        try:
            message = decode_to_coordinator(frame)
        except OtherProtocolError as error:
            self._refuse(route, member or "a process", f"it {error}")
        except BadMessageError:
            self.overview.dropped += 1
        else:
            if isinstance(message, Reports):
                self._on_reports(member, message, now)
            elif isinstance(message, Beat):
                self._on_beat(route, member, message, now)
            else:
                self._on_command(route, member, message, now)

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
        frame = encode(self.barrier.release())
        for seat in self._seats.all:
            if seat.beat:
                self._send(frame, seat.route)

    def command(self, action: Action, now: float) -> str:
        if action == "status":
            return self.barrier.state()[1]
        text = self.barrier.command(action)
        self.review(now)
        return text

    def complain(self, text: str) -> None:
        """Put a refusal on record, once however often it is tried."""
        self.overview.dropped += 1
        if text not in self._complaints and len(self._complaints) < _MOST_COMPLAINTS:
            self._complaints.add(text)
            self._record.add_event("refused", text, "warning")

    def _refuse(self, route: bytes, who: str, reason: str) -> None:
        self.complain(f"refused {who}: {reason}")
        self._send(encode(Refusal(reason=reason[:2000])), route)

    def _on_command(self, route: bytes, member: str | None, command: Command, now: float) -> None:
        if member not in (None, OPERATOR):
            self._refuse(route, f"{member}'s command to {command.action}", "commands need the operator's key")
            return
        if command.run not in (None, self._record.header.run):
            self._refuse(route, f"a command to {command.action}", "this coordinator serves another run")
            return
        text = self.command(command.action, now)
        self._send(encode(Reply(text=text, status=self.overview.status().model_dump_json())), route)

    def _on_reports(self, member: str | None, message: Reports, now: float) -> None:
        seat = self._seats.by_instance.get(message.instance)
        if seat is None:
            return  # it has yet to greet this coordinator, and will be asked for them again
        if member not in (None, self._members[seat.name]):
            self.complain(f"refused {member}: it sent reports as agent {seat.name}")
            return
        seat.heard, seat.durable = now, max(seat.durable, message.durable)
        for report in message.reports:
            if not (self._is_well_formed(report) and self.barrier.add_report(seat, report)):
                self.overview.dropped += 1
        self.barrier.advance(now)
        self._announce()

    def _is_well_formed(self, report: Report) -> bool:
        rows = self._row_bytes * (len(report.values) // 8)
        return (
            len(report.estimate) == len(report.iterate) == self._row_bytes
            and len(report.points) == rows
            and len(report.gradients) in (0, rows)
        )

    def _on_beat(self, route: bytes, member: str | None, beat: Beat, now: float) -> None:
        seat = self._seats.by_name.get(beat.name)
        who = f"agent {beat.name}" if beat.name.isprintable() else f"agent {beat.name!r}"
        if seat is None:
            self._refuse(route, who, "the coordinator's run file has no agent of that name")
        elif member not in (None, self._members[seat.name]):
            self._refuse(route, who, f"its key is that of {member}")
        elif seat.beat and seat.held_by(beat.instance) and beat.serial <= seat.beat.serial:
            pass  # overtaken
        elif objection := self._objection(beat):
            self._refuse(route, who, objection)
        elif seat.is_free_for(beat.instance, now):
            self._admit(seat, route, beat, now)
        elif seat.is_double(beat.instance, now):
            self._refuse(route, who, "another process is already running under that name. Stop one of the two")

    def _objection(self, beat: Beat) -> str | None:
        record = self._record
        if changed := differences(self._identity, beat.identity):
            return f"its run file differs from the coordinator's in {changed[:500]}. Give every machine the same"
        if beat.run != record.header.run:
            if not beat.blank:
                return (
                    "its state folder belongs to another run than the coordinator's folder does. "
                    "If the coordinator's was wiped, restore it. To start afresh, give every process a new folder"
                )
            if record.progress.started:
                return (
                    "its state folder holds nothing of this run, which has begun: was it wiped, or is --state wrong? "
                    "Restore it. To start afresh, give every process a new folder"
                )
        elif beat.kept_from > record.rounds:
            return (
                f"the coordinator's history ends at round {record.rounds}, but it once held {beat.kept_from}: "
                "its folder is an old copy, or was cut short. Restore it, or start the whole run afresh"
            )
        return None

    def _admit(self, seat: Member, route: bytes, beat: Beat, now: float) -> None:
        barrier, record = self.barrier, self._record
        before, was_present = seat.beat, seat.present
        self._seats.take(seat, beat, route, now)
        barrier.settled = max(barrier.settled, beat.kept_from)
        fresh = before is None or before.instance != beat.instance
        changed = fresh or not was_present or before is None or _news(before) != _news(beat)
        if changed:
            self._record_news(seat, beat, before, fresh or not was_present)
        if beat.alarm == record.progress.resumes:
            barrier.abort(seat, beat.detail or "")
        if beat.activity == "failed":
            barrier.end("failed", f"{seat.name}: {beat.detail}")
        if beat.activity == "finished" and beat.round == record.rounds and not barrier.has_said_farewell(seat):
            record.progress.farewells[seat.name] = beat.round
            record.save_progress()
        if changed or barrier.complete:
            self.review(now)
        self._send(encode(self._welcome(seat, beat)), route)
        if before is None or before.address != beat.address:
            self._introduce(seat)

    def _introduce(self, seat: Member) -> None:
        """Tell its out-neighbours at once where it listens."""
        for receiver in self._graph.out_neighbours[self._number[seat.name]]:
            listener = self._seats.all[receiver]
            if listener.beat:
                self._send(encode(self._welcome(listener, listener.beat)), listener.route)

    def _record_news(self, seat: Member, beat: Beat, before: Beat | None, arrived: bool) -> None:
        add_event, name = self._record.add_event, seat.name
        was = before.activity if before else None
        if beat.activity == "leaving":
            if beat.unparked:
                add_event("fault", f"{name}: {beat.detail}", "error", name)
            elif not self.barrier.ending and was != "leaving":
                add_event("left", f"{name} has left: {beat.detail}", "warning", name)
        elif arrived:
            add_event("returned" if before else "joined", f"{name} {'is back' if before else 'has joined'}", agent=name)
        if beat.activity == "fault" and was != "fault":
            add_event("fault", f"the sensor of {name} has a fault: {beat.detail}", "error", name)
        elif was == "fault" and beat.activity in ("measuring", "waiting", "parked") and not arrived:
            add_event("recovered", f"the sensor of {name} works again", agent=name)

    def _welcome(self, seat: Member, beat: Beat) -> Welcome:
        record, seats = self._record, self._seats.all
        senders = [seats[sender] for sender in self._graph.in_neighbours[self._number[seat.name]]]
        reported = min(beat.round if beat.run == record.header.run else 0, record.rounds + 2 * MAX_UNSETTLED_ROUNDS)
        return Welcome(
            run=record.header.run,
            tuning=record.header.tuning,
            peers={sender.name: sender.beat.address for sender in senders if sender.beat},
            missing=[round for round in range(record.rounds, reported) if round not in seat.reports],
            release=self.barrier.release(),
            note=self.barrier.note[:2000],
            dismissed=self.barrier.has_said_farewell(seat),
        )


def _news(beat: Beat) -> tuple[object, ...]:
    """The parts of a beat that can change what the barrier does."""
    routine = beat.activity in ("measuring", "waiting", "parked")
    return beat.run, beat.alarm, None if routine else beat.activity
