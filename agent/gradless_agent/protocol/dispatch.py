"""Save, then send: letters and reports wait here until the journal holds what they depend on."""

from collections.abc import Callable, Collection

from gradless_agent.protocol.journaled_state import JournaledState
from gradless_agent.protocol.rounds import Rounds
from gradless_schemas.records import Report
from gradless_schemas.wire import Reports
from gradless_transport.codec import encode

SYNC_SECONDS = 0.5  # what a power cut can cost
_REPORT_BYTES_PER_FRAME = 128 * 1024

Send = Callable[[bytes], None]


class Dispatch:
    def __init__(self, ledger: JournaledState, instance: str, window: int, now: float) -> None:
        """Set `publish` and `tell` before use."""
        self.publish: Send  # to the out-neighbours
        self.tell: Send  # to the coordinator
        self.reported = 0  # rounds
        self._ledger, self._instance = ledger, instance
        # Half a window at a time, so that the next release arrives before this one is used up.
        self._rounds_per_report = max(window // 2, 1)
        self._unsent: list[bytes] = []
        self._synced = now

    def post(self, rounds: Rounds) -> None:
        """Journal this turn's letter. It goes with the next `send`."""
        letter = rounds.compose()
        self._unsent.append(letter.frame)
        self._ledger.add_letter(rounds, letter)

    def sync(self, now: float) -> None:
        self._ledger.sync()
        self._synced = now

    def sync_before_sending(self) -> None:
        self._synced = float("-inf")

    def send(self, rounds: Rounds, now: float, *, every_report: bool) -> None:
        unreported = rounds.round - self.reported
        report = unreported > 0 and (every_report or unreported > rounds.round % self._rounds_per_report)
        if now - self._synced >= SYNC_SECONDS or (report and rounds.complete):
            self.sync(now)
        if not (self._unsent or report):
            return
        self._ledger.flush()
        for frame in self._unsent:
            self.publish(frame)
        self._unsent.clear()
        if report:
            self.reported = rounds.round
            self._report([rounds.reports[-back] for back in range(min(unreported, len(rounds.reports)), 0, -1)])

    def report_again(self, rounds: Rounds, wanted: Collection[int]) -> None:
        self._ledger.flush()
        self._report([report for report in rounds.reports if report.round in wanted])

    def _report(self, reports: list[Report]) -> None:
        batch: list[Report] = []
        size = 0
        for report in reports:
            batch.append(report)
            size += 300 + 2 * len(report.points) + len(report.values) + 2 * len(report.estimate)
            if size >= _REPORT_BYTES_PER_FRAME or report is reports[-1]:
                self.tell(encode(Reports(instance=self._instance, durable=self._ledger.durable, reports=batch)))
                batch, size = [], 0
