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
class Member:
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
        self.all = [Member(name, number) for number, name in enumerate(names)]
        self.by_name: Mapping[str, Member] = {member.name: member for member in self.all}
        self.by_instance: dict[str, Member] = {}

    def __iter__(self) -> Iterator[Member]:
        return iter(self.all)

    def admit(self, member: Member, heartbeat: Heartbeat, route: bytes, now: float) -> None:
        if heartbeat.instance != member.instance:
            self.by_instance.pop(member.instance or "", None)
            self.by_instance[heartbeat.instance] = member
            member.claimants.clear()
        member.heartbeat, member.route, member.heard, member.lost = heartbeat, route, now, False

    def newly_lost(self, now: float) -> list[Member]:
        silent = [member for member in self.all if member.present and now - member.heard > LOST_SECONDS]
        for member in silent:
            member.lost = True
        return silent

    def begin_epoch(self) -> None:
        for member in self.all:
            member.durable = 0
            member.reports.clear()

    def unparked(self) -> list[str]:
        """Those who left without bringing their equipment to rest."""
        return [member.name for member in self.all if member.heartbeat and member.heartbeat.unparked]

    def troubled(self) -> list[Member]:
        """Those with a faulty sensor."""
        return [member for member in self.all if member.present and member.activity == "fault"]


def list_names(names: Sequence[str], most: int = 8) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
