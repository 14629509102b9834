"""Who holds each agent's place in the run, and who is turned away. No I/O and no clock."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from gradless_schemas.records import Report
from gradless_schemas.wire import Beat

LOST_SECONDS = 3.0  # six missed heartbeats
# A second process with an agent's name is its successor if the first falls silent, and a double if it does not.
_SUCCESSION_SECONDS = 1.2
_RIVALRY_SECONDS = 2.5
_MOST_RIVALS = 8


@dataclass
class Member:
    name: str
    route: bytes = b""
    beat: Beat | None = None  # the latest from the process that holds the seat
    heard: float = 0.0
    lost: bool = False
    durable: int = 0
    reports: dict[int, Report] = field(default_factory=dict)  # of rounds that others have yet to finish
    rivals: dict[str, float] = field(default_factory=dict)  # when each other process first asked for the seat

    def held_by(self, instance: str) -> bool:
        return self.beat is not None and self.beat.instance == instance

    def is_free_for(self, instance: str, now: float) -> bool:
        return self.held_by(instance) or not self.present or now - self.heard >= _SUCCESSION_SECONDS

    def is_double(self, instance: str, now: float) -> bool:
        """For a process that finds the seat taken."""
        if len(self.rivals) >= _MOST_RIVALS and instance not in self.rivals:
            del self.rivals[next(iter(self.rivals))]
        return self.heard - self.rivals.setdefault(instance, now) >= _RIVALRY_SECONDS

    @property
    def present(self) -> bool:
        return self.beat is not None and not self.lost and self.beat.activity != "leaving"


class Membership:
    def __init__(self, names: Sequence[str]) -> None:
        self.all = [Member(name) for name in names]
        self.by_name: Mapping[str, Member] = {seat.name: seat for seat in self.all}
        self.by_instance: dict[str, Member] = {}

    def take(self, seat: Member, beat: Beat, route: bytes, now: float) -> None:
        if not seat.held_by(beat.instance):
            if seat.beat:
                self.by_instance.pop(seat.beat.instance, None)
            self.by_instance[beat.instance] = seat
            seat.rivals.clear()
        seat.beat, seat.route, seat.heard, seat.lost = beat, route, now, False
        seat.durable = max(seat.durable, beat.durable)

    def absent(self) -> list[str]:
        return [seat.name for seat in self.all if not seat.present]

    def unparked(self) -> list[str]:
        """Those who left without bringing their equipment to rest."""
        return [seat.name for seat in self.all if seat.beat and seat.beat.unparked]

    def troubled(self) -> list[Member]:
        """Those with a faulty sensor."""
        return [seat for seat in self.all if seat.present and seat.beat and seat.beat.activity == "fault"]


def list_names(names: Sequence[str], most: int = 8) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
