"""An agent's traffic in the rounds. Save, then send: nothing leaves until the journal holds what it depends on."""

from collections.abc import Callable, Collection
from typing import Protocol

from gradless_agent.protocol.journaled_state import JournaledState
from gradless_agent.protocol.rounds import Rounds
from gradless_method.telemetry import Measurement
from gradless_schemas.records import Report
from gradless_schemas.wire import BATCH_BYTES, SYNC_ROUNDS, Release
from gradless_transport.codec import encode_fields
from gradless_transport.mailbox import BEACON, Inbox

SYNC_SECONDS = 0.5  # what a power cut can cost
CHECKPOINT_SECONDS = 20.0
SYNC_WORTHY_SECONDS = 0.1  # a reading that took so long is worth a sync of its own
SLOW_SECONDS = 0.02  # during a reading that takes so long, there is time for other work


class Connections(Protocol):
    address: str  # where its out-neighbours reach it
    publish: Callable[[bytes], None]  # to the out-neighbours
    send: Callable[[bytes], None]  # to the coordinator

    @property
    def dropped(self) -> int: ...


class Exchanges:
    def __init__(
        self, journal: JournaledState, connections: Connections, instance: str, window: int, now: float
    ) -> None:
        self._journal, self._connections, self._instance, self._window = journal, connections, instance, window
        # Half a window at a time, so that the next release arrives before this one is used up.
        self._rounds_per_report = max(window // 2, 1)
        self._synced = self._checkpointed = now
        self._measures_slowly = False
        self.follow_journal()

    def follow_journal(self) -> None:
        """Begin afresh, with the journal's latest epoch."""
        journal, rounds = self._journal, self._journal.rounds
        self._inbox = Inbox(journal.run or "", journal.epoch or 0, rounds.sizes if rounds else {})
        self._unsent: list[bytes] = []
        self._upto = self._recorded = 0
        self.reported = self._checkpoint_round = rounds.round if rounds else 0

    @property
    def dropped(self) -> int:
        return self._inbox.dropped

    def open_round(self) -> Rounds | None:
        """The rounds, if the next is released and can be run."""
        journal, rounds = self._journal, self._journal.rounds
        if rounds and rounds.round < self._upto and not (rounds.complete or journal.failure or journal.abort):
            return rounds
        return None

    @property
    def at_barrier(self) -> bool:
        rounds = self._journal.rounds
        return rounds is not None and rounds.round >= self._upto and not rounds.complete

    def waiting_for(self) -> list[int]:
        rounds = self.open_round()
        if not rounds or rounds.needs_equipment:
            return []
        return self._inbox.missing(rounds.round, rounds.next_turn()[0].number, rounds.senders_to_hear())

    def on_release(self, release: Release, now: float) -> None:
        journal = self._journal
        if release.epoch != journal.epoch:
            self._upto = 0
            return
        self._upto, self._recorded = release.upto, release.recorded
        if release.commit:
            journal.commit(release.commit)
        if journal.rounds:
            journal.rounds.forget_before(release.settled)
        self.advance(now)

    def on_measurement(self, measurement: Measurement, now: float) -> None:
        if rounds := self._journal.rounds:
            self._journal.add_reading(rounds.round, measurement)
        self._measures_slowly = measurement.seconds >= SLOW_SECONDS
        if measurement.seconds >= SYNC_WORTHY_SECONDS:
            self._synced = float("-inf")
        self.advance(now)

    def on_edge_frame(self, sender: int, frame: bytes, now: float) -> None:
        if rounds := self._journal.rounds:
            horizon = max(rounds.round + self._window + 1, self._upto)
            news = self._inbox.put(sender, frame, rounds.round, horizon)
            if news and self.open_round() and not rounds.needs_equipment:
                self.advance(now)

    def on_subscriber(self) -> None:
        rounds = self._journal.rounds
        self._publish(rounds.outbox.frames_from(0) if rounds else [BEACON])

    def tick(self, now: float) -> None:
        self._sync(now)
        rounds = self._journal.rounds
        self._publish(rounds.outbox.tick(self._recorded) if rounds else [BEACON])

    @property
    def may_send_early(self) -> bool:
        rounds = self.open_round()
        return rounds is not None and rounds.may_send_early

    def send_early(self, now: float) -> None:
        """A slow reading is under way, so what is done now holds nobody up."""
        if (rounds := self.open_round()) and rounds.may_send_early:
            self._compose(rounds)
            self.send(now, every_report=False)

    def advance(self, now: float) -> None:
        """Exchange until the equipment, a neighbour or the barrier is needed."""
        inbox, journal = self._inbox, self._journal
        while (rounds := self.open_round()) and not rounds.needs_equipment:
            round, (exchange, sending) = rounds.round, rounds.next_turn()
            if sending:
                self._compose(rounds)
            else:
                senders = rounds.senders_to_hear()
                if inbox.missing(round, exchange.number, senders):
                    break
                for sender in senders:
                    journal.add_message(rounds, inbox.get(round, exchange.number, sender))
            if rounds.round > round:
                inbox.forget(round)
                self._checkpoint_if_due(rounds, now)
        if (rounds := journal.rounds) and not (journal.failure or journal.abort):
            if rounds.between_rounds:
                inbox.forget(rounds.round - 1)
                self._checkpoint_if_due(rounds, now)
            # Quick readings leave no time to send. The message then shares a journal write with the round before.
            if rounds.may_send_early and not (self._measures_slowly or rounds.complete):
                self._compose(rounds)
        self.send(now, every_report=not self.open_round())

    def _compose(self, rounds: Rounds) -> None:
        if frame := self._journal.compose(rounds):
            self._unsent.append(frame)

    def _checkpoint_if_due(self, rounds: Rounds, now: float) -> None:
        if now - self._checkpointed >= CHECKPOINT_SECONDS and rounds.round > self._checkpoint_round:
            self._journal.save_checkpoint(rounds)
            self._checkpointed, self._checkpoint_round = now, rounds.round

    def _sync(self, now: float) -> None:
        self._journal.sync()
        self._synced = now

    def send(self, now: float, *, every_report: bool) -> None:
        if not (rounds := self._journal.rounds):
            return
        unreported = rounds.round - self.reported
        report = unreported > 0 and (every_report or unreported > rounds.round % self._rounds_per_report)
        overdue = now - self._synced >= SYNC_SECONDS or rounds.round - self._journal.durable >= SYNC_ROUNDS
        if overdue or (report and rounds.complete):
            self._sync(now)
        if self._unsent:
            self._publish(self._unsent)
            self._unsent.clear()
        if report:
            self.reported = rounds.round
            self._report([rounds.reports[-back] for back in range(min(unreported, len(rounds.reports)), 0, -1)])

    def report_again(self, wanted: Collection[int]) -> None:
        if rounds := self._journal.rounds:
            self._report([report for report in rounds.reports if report.round in wanted])

    def _publish(self, frames: list[bytes]) -> None:
        self._journal.flush()
        for frame in frames:
            self._connections.publish(frame)

    def _report(self, reports: list[Report]) -> None:
        journal = self._journal
        journal.flush()
        fields = {"kind": "reports", "instance": self._instance, "epoch": journal.epoch, "durable": journal.durable}
        batch: list[Report] = []
        size = 0
        for report in reports:
            batch.append(report)
            size += 400 + 2 * len(report.points) + len(report.values) + len(report.outputs) + 2 * len(report.estimate)
            if size >= BATCH_BYTES or report is reports[-1]:
                self._connections.send(encode_fields(fields | {"reports": batch}))
                batch, size = [], 0
