"""Reliable delivery over links that lose, repeat and reorder. No I/O and no clock.

AgentSockets are one-way, so nothing is acknowledged along them. A sender keeps each message, and sends it again,
until the barrier says that its round is on everyone's disk.
"""

import struct
from collections import deque
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from gradless_schemas.wire import Beacon, Data
from gradless_transport.codec import BadMessageError, decode_edge, encode

_IDLE_TICKS_BETWEEN_FULL_RESENDS = 8


class Letter(NamedTuple):
    data: Data
    frame: bytes


class PayloadSize(NamedTuple):
    floats: int
    exact: bool  # otherwise `floats` is only the most, and a payload's first float counts them all

    def admits(self, payload: bytes) -> bool:
        floats = len(payload) // 8
        if self.exact:
            return floats == self.floats
        return 0 < floats <= self.floats and struct.unpack_from("<d", payload) == (floats,)


class Outbox:
    def __init__(self) -> None:
        self.letters: deque[Letter] = deque()
        self._idle_ticks = 0

    def add(self, letter: Letter) -> None:
        self.letters.append(letter)
        self._idle_ticks = -1

    def forget_before(self, round: int) -> None:
        while self.letters and self.letters[0].data.round < round:
            self.letters.popleft()

    def frames_from(self, round: int) -> list[bytes]:
        return [letter.frame for letter in self.letters if letter.data.round >= round] or [encode(Beacon())]

    def tick(self, recorded: int) -> list[bytes]:
        """What to send again, if nothing new went out since the last tick.

        Rounds before `recorded` are wanted only by a neighbour that lost them in a power cut.
        """
        self._idle_ticks += 1
        if not self._idle_ticks:
            return []
        return self.frames_from(recorded if self._idle_ticks % _IDLE_TICKS_BETWEEN_FULL_RESENDS else 0)


class Inbox:
    """Holds at most one letter for each sender, exchange and round in reach."""

    def __init__(self, run: str, sizes: Mapping[tuple[int, int], PayloadSize]) -> None:
        """`sizes` gives what is wanted from each (sender, exchange)."""
        self._run = run
        self._sizes = sizes
        self._rounds: dict[int, dict[tuple[int, int], Letter]] = {}
        self.dropped = 0

    def put(self, sender: int, frame: bytes, first: int, horizon: int) -> bool:
        """Keep a frame from `sender`'s link if its round is in [first, horizon). True if it is news."""
        try:
            data = decode_edge(frame)
        except BadMessageError:
            self.dropped += 1
            return False
        if isinstance(data, Beacon):
            return False
        key = (sender, data.exchange)
        size = self._sizes.get(key)
        wrong_size = size is not None and not size.admits(data.payload)
        if data.run != self._run or data.sender != sender or data.round >= horizon or wrong_size:
            self.dropped += 1
            return False
        if size is None or data.round < first:  # meant for another neighbour, or sent again
            return False
        letters = self._rounds.setdefault(data.round, {})
        if key in letters:
            return False
        letters[key] = Letter(data, frame)
        return True

    def missing(self, round: int, exchange: int, senders: Sequence[int]) -> list[int]:
        letters = self._rounds.get(round, {})
        return [sender for sender in senders if (sender, exchange) not in letters]

    def get(self, round: int, exchange: int, sender: int) -> Letter:
        return self._rounds[round][sender, exchange]

    def forget(self, round: int) -> None:
        self._rounds.pop(round, None)
