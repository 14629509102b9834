"""One agent's walk through the rounds of an epoch. No I/O and no clock.

It moves only by `add_snapped`, `add_reading` and `add_message`, which are exactly what the journal stores. So a
restarted agent that feeds it the journal arrives at the same state, holding the very bytes that it sent before.
"""

from collections import deque
from collections.abc import Iterable, Sequence

from gradless_agent.protocol.held_points import HeldPoints, point_exchanges
from gradless_agent.storage.state_codec import pack_state, unpack_state
from gradless_method.steps import Exchange, Method, MethodError
from gradless_method.telemetry import DIVERGED, Measurement, make_readings, make_report, measurements_of
from gradless_schemas.journal import Checkpoint
from gradless_schemas.packing import Array, check_finite, to_array, to_bytes
from gradless_schemas.records import Report
from gradless_schemas.wire import Data, EpochStart
from gradless_transport.codec import decode_edge, encode_fields
from gradless_transport.mailbox import Message, Outbox, PayloadSize

Turn = tuple[Exchange, bool]  # an exchange, and whether to send in it or to receive


def _turns(exchanges: Iterable[Exchange]) -> list[Turn]:
    return [(ex, sending) for ex in exchanges for sending in (True, False) if (ex.sends if sending else ex.sources)]


def reported_readings(reports: Iterable[Report]) -> list[tuple[int, Measurement]]:
    """Each with its round."""
    return [(report.round, measurement) for report in reports for measurement in measurements_of(report)]


class Rounds:
    def __init__(self, method: Method, agent: int, run: str, start: EpochStart, owned: Sequence[int]) -> None:
        problem = self._problem = method.problem
        self._agent, self._run, self.epoch, self._owned = agent, run, start.number, owned
        self._steps, self._shared = method.steps(agent), problem.shared
        opening = point_exchanges(method, agent) if problem.shared else []
        self._script = _turns([*opening, *self._steps.exchanges])
        self._turns_before_readings = len(_turns(opening))
        self._opens_early = not problem.shared and any(ex.early and sending for ex, sending in self._script[:1])
        self.sizes = {(j, ex.number): PayloadSize(ex.size, ex.exact) for ex, _ in self._script for j in ex.sources}
        self.senders = {sender for sender, _ in self.sizes}  # `auto` uses only the edges of two trees
        # It also hears what those publish for others.
        overheard = [ex for j in self.senders for ex in method.steps(j).exchanges]
        self.longest_payload = max((ex.size for ex in [*opening, *overheard]), default=0)
        self.total = method.total_rounds()
        self.round = self.kept_from = start.round
        self.measurements = self.earlier_measurements = start.measurements
        self.converged = False
        self.outbox = Outbox()
        self.reports: deque[Report] = deque()
        self._state = self._steps.resume(start.prior) if start.prior else self._steps.start()
        # Equipment may park here before the method has spoken, and old answers may lie outside new bounds.
        self._earlier_estimate = problem.feasible.project(to_array(start.prior.estimate)) if start.prior else None
        self._begin_round()

    def _begin_round(self) -> None:
        self._probes: Array | None = None
        self._held: HeldPoints | None = None
        self._taken: list[Measurement] = []
        self._heard: list[Array] = []
        self._turn = 0
        self._observed = False

    @property
    def complete(self) -> bool:
        return self.converged or self.round >= self.total

    @property
    def between_rounds(self) -> bool:
        return not (self._taken or self._observed or self._turn or self._held)

    @property
    def may_send_early(self) -> bool:
        """The next turn sends a message that need not wait for the readings."""
        return not self._turn and self._opens_early

    def estimate(self, rounds: int | None = None) -> Array:
        """The answer as so many rounds left it: by default all that are whole."""
        for report in reversed(self.reports):
            if rounds is None or report.round < rounds:
                return to_array(report.estimate)
        return self._problem.start if self._earlier_estimate is None else self._earlier_estimate

    def _planned(self) -> Array:
        if self._probes is None:
            self._probes = self._steps.probes(self._state, self.round)
        return self._probes

    def unsnapped(self) -> Array | None:
        """On a shared plant: the round's probes, until `add_snapped`."""
        return self._planned() if self._shared and not self._held else None

    def unmeasured(self) -> Array | None:
        """The round's probes that are yet to be measured, if that is what it waits for."""
        if self._observed or self._turn < self._turns_before_readings or (self._shared and not self._held):
            return None
        probes = self._held.points if self._held else self._planned()
        return probes[len(self._taken) :] if len(self._taken) < len(probes) else None

    @property
    def needs_equipment(self) -> bool:
        return (self._shared and not self._held) or self.unmeasured() is not None

    def next_turn(self) -> Turn:
        """Unless it needs the equipment first."""
        return self._script[self._turn]

    def compose(self) -> Message:
        """What to send in this turn."""
        exchange = self._script[self._turn][0]
        if held := self._being_gathered():
            vector = held.payload()
        else:
            if not self.may_send_early:
                self._observe()
            vector = self._steps.send(self._state, self.round, exchange)
        try:
            payload = check_finite(to_bytes(vector))
        except ValueError as error:
            raise MethodError(DIVERGED) from error
        place = {"run": self._run, "epoch": self.epoch, "sender": self._agent, "round": self.round}
        frame = encode_fields({"kind": "data", **place, "exchange": exchange.number, "payload": payload})
        return Message(self.round, payload, frame)

    def _being_gathered(self) -> HeldPoints | None:
        return self._held if self._turn < self._turns_before_readings else None

    def add_snapped(self, points: Array) -> None:
        self._held = HeldPoints(points.reshape(-1, len(self._problem.variables)), self._owned)
        self._end_round_if_done()

    def add_reading(self, measurement: Measurement) -> None:
        self._taken.append(measurement)
        self.measurements += 1
        self._end_round_if_done()

    def add_message(self, message: Message) -> None:
        """The message that this turn sends, or the next one that it receives."""
        held = self._being_gathered()
        if not (held or self.may_send_early):
            self._observe()
        exchange, sending = self._script[self._turn]
        if sending:
            self.outbox.add(message)
        else:
            self._heard.append(to_array(message.payload))
            if len(self._heard) < len(exchange.sources):
                return
            if held:
                for payload in self._heard:
                    held.merge(payload)
            else:
                self._state = self._steps.receive(self._state, self.round, exchange, self._heard)
            self._heard = []
        self._turn += 1
        self._end_round_if_done()

    def senders_to_hear(self) -> tuple[int, ...]:
        """In a receiving turn. Some may have been heard already, if a crash cut the turn short."""
        return self._script[self._turn][0].sources[len(self._heard) :]

    def _observe(self) -> None:
        if not self._observed:
            self._state = self._steps.observe(self._state, self.round, make_readings(self._problem, self._taken))
            self._observed = True

    def _end_round_if_done(self) -> None:
        if self._turn < len(self._script) or self.needs_equipment:
            return
        self._observe()
        report = make_report(self._problem, self.round, self._taken, self._steps.summary(self._state))
        self.reports.append(report)
        self.converged = report.converged
        self.round += 1
        self._begin_round()

    def readings(self) -> list[tuple[int, Measurement]]:
        """Those that are not known to be on the coordinator's disk, each with its round."""
        return reported_readings(self.reports) + [(self.round, measurement) for measurement in self._taken]

    def forget_before(self, round: int) -> None:
        if round > self.kept_from:
            self.kept_from = round
            self.outbox.forget_before(round)
            while len(self.reports) > 1 and self.reports[0].round < round:
                self._earlier_estimate = to_array(self.reports.popleft().estimate)

    def checkpoint(self) -> Checkpoint:
        """Only between rounds. It is validated when it is read."""
        return Checkpoint.model_construct(
            run=self._run,
            offset=0,
            round=self.round,
            measurements=self.measurements,
            kept_from=self.kept_from,
            state=pack_state(self._state),
            sent=[data for message in self.outbox.messages if isinstance(data := decode_edge(message.frame), Data)],
            reports=list(self.reports),
            estimate=None if self._earlier_estimate is None else to_bytes(self._earlier_estimate),
            standing=[],
        )

    def restore(self, checkpoint: Checkpoint) -> None:
        """Raises KeyError or TypeError if the method now keeps its state in another shape."""
        self._state = unpack_state(type(self._state), checkpoint.state)
        self.round, self.measurements, self.kept_from = checkpoint.round, checkpoint.measurements, checkpoint.kept_from
        self._earlier_estimate = None if checkpoint.estimate is None else to_array(checkpoint.estimate)
        for data in checkpoint.sent:
            self.outbox.add(Message.of(data))
        self.reports.extend(checkpoint.reports)
        self.converged = any(report.converged for report in checkpoint.reports)
