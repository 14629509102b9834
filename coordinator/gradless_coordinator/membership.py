"""Which process is each agent of the run, and which is turned away. No I/O and no clock."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from gradless_schemas.records import Report
from gradless_schemas.wire import Activity, Heartbeat

LOST_SECONDS = 3.0  # six missed heartbeats
# A second process with an agent's name is its successor if the first falls silent, and a duplicate if it does not.
_SUCCESSION_SECONDS = 1.2
_DUPLICATE_SECONDS = 2.5
_MOST_CLAIMANTS = 8


@dataclass
class RemoteAgent:
    """What the coordinator knows of one agent."""

    name: str
    number: int
    route: bytes = b""
    heartbeat: Heartbeat | None = None  # the latest from the process that is this agent
    heard: float = 0.0
    lost: bool = False
    durable: int = 0
    reports: dict[int, Report] = field(default_factory=dict)  # of rounds that others have yet to finish
    claimants: dict[str, float] = field(default_factory=dict)  # when each other process first used its name

    @property
    def instance(self) -> str | None:
        return self.heartbeat.instance if self.heartbeat else None

    @property
    def activity(self) -> Activity | None:
        return self.heartbeat.activity if self.heartbeat else None

    @property
    def present(self) -> bool:
        return self.heartbeat is not None and not self.lost and self.activity != "leaving"

    @property
    def owns(self) -> list[int]:
        return self.heartbeat.profile.owns if self.heartbeat else []

    def is_free_for(self, instance: str, now: float) -> bool:
        return instance == self.instance or not self.present or now - self.heard >= _SUCCESSION_SECONDS

    def is_duplicate(self, instance: str, now: float) -> bool:
        """For a process that finds its name taken."""
        if len(self.claimants) >= _MOST_CLAIMANTS and instance not in self.claimants:
            del self.claimants[next(iter(self.claimants))]
        return self.heard - self.claimants.setdefault(instance, now) >= _DUPLICATE_SECONDS


class Membership:
    def __init__(self, names: Sequence[str]) -> None:
        self.all = [RemoteAgent(name, number) for number, name in enumerate(names)]
        self.by_name: Mapping[str, RemoteAgent] = {agent.name: agent for agent in self.all}
        self.by_instance: dict[str, RemoteAgent] = {}

    def __iter__(self) -> Iterator[RemoteAgent]:
        return iter(self.all)

    def admit(self, agent: RemoteAgent, heartbeat: Heartbeat, route: bytes, now: float) -> None:
        if heartbeat.instance != agent.instance:
            self.by_instance.pop(agent.instance or "", None)
            self.by_instance[heartbeat.instance] = agent
            agent.claimants.clear()
        agent.heartbeat, agent.route, agent.heard, agent.lost = heartbeat, route, now, False

    def newly_lost(self, now: float) -> list[RemoteAgent]:
        silent = [agent for agent in self.all if agent.present and now - agent.heard > LOST_SECONDS]
        for agent in silent:
            agent.lost = True
        return silent

    def begin_epoch(self) -> None:
        for agent in self.all:
            agent.durable = 0
            agent.reports.clear()

    def unparked(self) -> list[str]:
        """Those who left without bringing their equipment to rest."""
        return [agent.name for agent in self.all if agent.heartbeat and agent.heartbeat.unparked]

    def troubled(self) -> list[RemoteAgent]:
        """Those with a faulty sensor."""
        return [agent for agent in self.all if agent.present and agent.activity == "fault"]


def list_names(names: Sequence[str], most: int = 8) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
