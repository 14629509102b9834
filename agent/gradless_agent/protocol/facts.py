"""The journal's standing entries, and which entry ends which."""

from collections.abc import Iterable
from typing import TypeVar

from gradless_schemas.journal import Alarm, Began, Confirmed, Disowned, Fact, Finished, Move, Placed, Rested, Waypoint
from gradless_schemas.packing import Array, to_array

Kind = TypeVar("Kind", bound=Fact)

_ENDS: dict[type, tuple[type, ...]] = {
    Move: (Rested, Finished),
    Began: (Confirmed, Waypoint, Finished),
    Disowned: (Began, Confirmed, Waypoint, Placed, Move, Rested, Alarm, Finished),
}


class Facts:
    def __init__(self, entries: Iterable[Fact] = ()) -> None:
        self._latest: dict[type, Fact] = {type(entry): entry for entry in entries}

    def get(self, kind: type[Kind]) -> Kind | None:
        entry = self._latest.get(kind)
        return entry if isinstance(entry, kind) else None

    def all(self) -> list[Fact]:
        return list(self._latest.values())

    def add(self, entry: Fact | Disowned) -> None:
        self.end(*_ENDS.get(type(entry), ()))
        if isinstance(entry, Began):  # the method's state soon holds all that the prior gave
            entry = entry.model_copy(update={"start": entry.start.model_copy(update={"prior": None})})
        if not isinstance(entry, Disowned):
            self._latest[type(entry)] = entry

    def end(self, *kinds: type) -> None:
        for kind in kinds:
            self._latest.pop(kind, None)

    @property
    def position(self) -> Array | None:
        """The last point written to the equipment, or about to be."""
        known = self.get(Move) or self.get(Placed)
        return to_array(known.point) if known and known.point else None

    @property
    def moved(self) -> bool:
        """This run has moved the equipment, or may have."""
        placed = self.get(Placed)
        return Move in self._latest or (placed is not None and placed.point is None)
