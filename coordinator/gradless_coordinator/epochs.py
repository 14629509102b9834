"""The coordinator's side of changing epochs: agents hand in what the record lacks, then each gets its prior.

Nothing is stored until the record begins the epoch, which is atomic. So a crash at any step costs only the asking.
No sockets and no clock.
"""

from gradless_coordinator.membership import Membership, RemoteAgent
from gradless_coordinator.record.writer import RunRecord
from gradless_method.stored_readings import measurement_of
from gradless_method.telemetry import Measurement
from gradless_schemas.packing import to_array
from gradless_schemas.wire import EpochStart, Handover, HandoverRequest


class Epochs:
    def __init__(self, record: RunRecord, agents: Membership, coordinator: str) -> None:
        self._record, self._agents, self._coordinator = record, agents, coordinator
        self.token: str | None = None  # while readings are being handed in
        self._collections = 0
        self._from_round = 0
        self._handed: dict[str, Handover] = {}
        self._unreleased = not record.progress.started  # no round of this epoch can have begun

    def is_current(self, agent: RemoteAgent) -> bool:
        """Whether its journal is in the record's epoch."""
        heartbeat, record = agent.heartbeat, self._record
        return heartbeat is not None and (heartbeat.run, heartbeat.epoch) == (record.header.run, record.epoch.number)

    def can_run(self, agent: RemoteAgent) -> bool:
        return self.is_current(agent) and not (agent.heartbeat and agent.heartbeat.obstacle)

    def review(self) -> bool:
        """Whether a handover must come before the next round."""
        record = self._record
        for agent in self._agents:
            if agent.heartbeat is None or not agent.present:
                continue
            if agent.heartbeat.obstacle and self.is_current(agent):
                record.require_epoch(agent.heartbeat.obstacle)
            elif agent.heartbeat.epoch is None and not self._unreleased:
                record.require_epoch(f"{agent.name} has rejoined without its journal")
        if record.complete and record.progress.started:
            return False
        return bool(record.epoch_due) or not all(map(self.can_run, self._agents))

    def on_released(self) -> None:
        self._unreleased = False

    def collect(self, wanted: bool) -> None:
        """What was handed in is void once agents may have measured since, or the record has grown."""
        record = self._record
        if not (wanted and record.epoch_due):
            self.token = None
        elif self.token is None or self._from_round != record.rounds:
            self._collections += 1
            self.token, self._from_round = f"{self._coordinator}-{self._collections}", record.rounds
            self._handed.clear()

    def request(self, agent: RemoteAgent) -> HandoverRequest | None:
        handed = self._handed.get(agent.name)
        if self.token is None or (handed and len(handed.readings) == handed.total):
            return None
        return HandoverRequest(token=self.token, round=self._from_round, first=len(handed.readings) if handed else 0)

    def add(self, agent: RemoteAgent, part: Handover) -> bool:
        """True if it was the part wanted."""
        request, handed = self.request(agent), self._handed.get(agent.name)
        if request is None or (part.token, part.first) != (request.token, request.first):
            return False
        if handed is None:
            self._handed[agent.name] = part
        elif handed.total == part.total:
            handed.readings += part.readings
        else:  # a power cut has cost it some
            del self._handed[agent.name]
        return True

    def begin_if_ready(self) -> bool:
        if self.token is None or any(map(self.request, self._agents)):
            return False
        self._record.begin_epoch([self._leftovers(agent) for agent in self._agents])
        self._agents.begin_epoch()
        self.token, self._unreleased = None, True
        return True

    def _leftovers(self, agent: RemoteAgent) -> list[Measurement]:
        handed = self._handed[agent.name]
        taken = [measurement_of(reading) for reading in handed.readings]
        if handed.on_ramp and taken:  # each owner alone knows where its variables were
            point = taken[-1].point.copy()
            for owner in self._agents:
                if waypoint := self._handed[owner.name].waypoint:
                    point[owner.owns] = to_array(waypoint)[owner.owns]
            taken[-1] = taken[-1]._replace(point=point)
        return taken

    def start_for(self, agent: RemoteAgent) -> EpochStart | None:
        """Only in a handover, when every sensor is known."""
        record, epoch = self._record, self._record.epoch
        if record.epoch_due or self.is_current(agent) or not record.priors_ready:
            return None
        return EpochStart(
            number=epoch.number,
            round=epoch.round,
            spent=epoch.spent,
            measurements=record.measurements[agent.number],
            tuning=record.header.tuning,
            prior=record.prior(agent.number) if record.has_priors else None,
        )
