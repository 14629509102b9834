"""One agent's walk through the rounds. No I/O and no clock.

It moves only by `add_reading` and `add_letter`, which are exactly what the journal stores. So a restarted agent
that feeds it the journal arrives at the same state, holding the very bytes that it sent before.
"""

from collections import deque

from pydantic import ValidationError

from gradless_agent.storage.state_codec import pack_state, unpack_state
from gradless_method.steps import Exchange, Method, MethodError
from gradless_method.telemetry import DIVERGED, Measurement, make_readings, make_report
from gradless_schemas.journal import Checkpoint, Entry
from gradless_schemas.packing import Array, to_array, to_bytes
from gradless_schemas.records import Report
from gradless_schemas.wire import Data
from gradless_transport.codec import encode
from gradless_transport.mailbox import Letter, Outbox, PayloadSize


class Rounds:
    def __init__(self, method: Method, agent: int, run: str) -> None:
        self._problem, self._agent, self._run = method.problem, agent, run
        self._steps = method.steps(agent)
        # Each turn is an exchange, and whether to send in it or to receive.
        self._script = [
            (exchange, sending)
            for exchange in self._steps.exchanges
            for sending in (True, False)
            if (exchange.sends if sending else exchange.sources)
        ]
        self._opens_early = any(exchange.early and sending for exchange, sending in self._script[:1])
        self.sizes = {
            (j, ex.number): PayloadSize(ex.size, ex.exact) for ex in self._steps.exchanges for j in ex.sources
        }
        # It also hears what its in-neighbours publish for others.
        senders = self._problem.graph.in_neighbours[agent]
        self.longest_payload = max((ex.size for j in senders for ex in method.steps(j).exchanges), default=0)
        self.total = method.total_rounds()
        self.round = self.measurements = self.kept_from = 0
        self.converged = False
        self.outbox = Outbox()
        self.reports: deque[Report] = deque()
        self._state = self._steps.start()
        self._begin_round()

    def _begin_round(self) -> None:
        self._probes: Array | None = None
        self._taken: list[Measurement] = []
        self._heard: list[Array] = []
        self._turn = 0
        self._observed = False

    @property
    def complete(self) -> bool:
        return self.converged or self.round >= self.total

    @property
    def between_rounds(self) -> bool:
        return not (self._taken or self._observed or self._turn)

    @property
    def may_send_early(self) -> bool:
        """The next turn sends a letter that need not wait for the readings."""
        return not self._turn and self._opens_early

    def estimate(self) -> Array:
        """The answer as the last whole round left it."""
        return to_array(self.reports[-1].estimate) if self.reports else self._problem.start

    def next_probe(self) -> Array | None:
        if self._observed:
            return None
        if self._probes is None:
            self._probes = self._steps.probes(self._state, self.round)
        return self._probes[len(self._taken)] if len(self._taken) < len(self._probes) else None

    def next_turn(self) -> tuple[Exchange, bool]:
        """Once the round's probes are measured, or if it may send early."""
        return self._script[self._turn]

    def compose(self) -> Letter:
        """What to send in this turn."""
        if not self.may_send_early:
            self._observe()
        exchange = self._script[self._turn][0]
        payload = to_bytes(self._steps.send(self._state, self.round, exchange))
        try:
            data = Data(run=self._run, sender=self._agent, round=self.round, exchange=exchange.number, payload=payload)
        except ValidationError as error:
            raise MethodError(DIVERGED) from error
        return Letter(data, encode(data))

    def add_reading(self, measurement: Measurement) -> None:
        self._taken.append(measurement)
        self.measurements += 1
        if not self._script and self.next_probe() is None:
            self._end_round()

    def add_letter(self, letter: Letter) -> None:
        """The letter that this turn sends, or the next one that it receives."""
        if not self.may_send_early:
            self._observe()
        exchange, sending = self._script[self._turn]
        if sending:
            self.outbox.add(letter)
        else:
            self._heard.append(to_array(letter.data.payload))
            if len(self._heard) < len(exchange.sources):
                return
            self._state = self._steps.receive(self._state, self.round, exchange, self._heard)
            self._heard = []
        self._turn += 1
        if self._turn == len(self._script):
            self._end_round()

    def senders_to_hear(self) -> tuple[int, ...]:
        """In a receiving turn. Some may have been heard already, if a crash cut the turn short."""
        return self._script[self._turn][0].sources[len(self._heard) :]

    def _observe(self) -> None:
        if not self._observed:
            self._state = self._steps.observe(self._state, self.round, make_readings(self._problem, self._taken))
            self._observed = True

    def _end_round(self) -> None:
        self._observe()
        report = make_report(self._problem, self.round, self._taken, self._steps.summary(self._state))
        self.reports.append(report)
        self.converged = report.converged
        self.round += 1
        self._begin_round()

    def forget_before(self, round: int) -> None:
        if round > self.kept_from:
            self.kept_from = round
            self.outbox.forget_before(round)
            while len(self.reports) > 1 and self.reports[0].round < round:
                self.reports.popleft()

    def checkpoint(self, standing: list[Entry]) -> Checkpoint:
        """Only between rounds."""
        return Checkpoint(
            run=self._run,
            offset=0,
            round=self.round,
            measurements=self.measurements,
            kept_from=self.kept_from,
            state=pack_state(self._state),
            sent=[letter.data for letter in self.outbox.letters],
            reports=list(self.reports),
            standing=standing,
        )

    def restore(self, checkpoint: Checkpoint) -> None:
        self._state = unpack_state(type(self._state), checkpoint.state)
        self.round, self.measurements, self.kept_from = checkpoint.round, checkpoint.measurements, checkpoint.kept_from
        for data in checkpoint.sent:
            self.outbox.add(Letter(data, encode(data)))
        self.reports.extend(checkpoint.reports)
        self.converged = any(report.converged for report in checkpoint.reports)
