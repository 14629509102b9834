"""Reliable delivery over connections that lose, repeat and reorder. No I/O and no clock.

Edges are one-way, so nothing is acknowledged along them. A sender keeps each message, and sends it again,
until the barrier says that its round is on everyone's disk.
"""

import struct
from collections import deque
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from gradless_schemas.wire import Beacon, Data
from gradless_transport.codec import BadMessageError, decode_edge, encode, encode_fields

BEACON = encode_fields({"kind": "beacon"})
_IDLE_TICKS_BETWEEN_FULL_RESENDS = 8


class Message(NamedTuple):
    """A `Data` message, with the bytes that carry it."""

    round: int
    payload: bytes
    frame: bytes

    @classmethod
    def of(cls, data: Data) -> "Message":
        return cls(data.round, data.payload, encode(data))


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
        self.messages: deque[Message] = deque()
        self._idle_ticks = 0

    def add(self, message: Message) -> None:
        self.messages.append(message)
        self._idle_ticks = -1

    def forget_before(self, round: int) -> None:
        while self.messages and self.messages[0].round < round:
            self.messages.popleft()

    def frames_from(self, round: int) -> list[bytes]:
        return [message.frame for message in self.messages if message.round >= round] or [BEACON]

    def tick(self, recorded: int) -> list[bytes]:
        """What to send again, if nothing new went out since the last tick.

        Rounds before `recorded` are wanted only by a neighbour that lost them in a power cut.
        """
        self._idle_ticks += 1
        if not self._idle_ticks:
            return []
        return self.frames_from(recorded if self._idle_ticks % _IDLE_TICKS_BETWEEN_FULL_RESENDS else 0)


class Inbox:
    """Holds at most one message for each sender, exchange and round in reach."""

    def __init__(self, run: str, epoch: int, sizes: Mapping[tuple[int, int], PayloadSize]) -> None:
        """`sizes` gives what is wanted from each (sender, exchange)."""
        self._run, self._epoch, self._sizes = run, epoch, sizes
        self._rounds: dict[int, dict[tuple[int, int], Message]] = {}
        self.dropped = 0

    def put(self, sender: int, frame: bytes, first: int, horizon: int) -> bool:
        """Keep a frame from `sender`'s connection if its round is in [first, horizon). True if it is news."""
        try:
            data = decode_edge(frame)
        except BadMessageError:
            self.dropped += 1
            return False
        if isinstance(data, Beacon) or (data.epoch != self._epoch and data.run == self._run):
            return False
        key = (sender, data.exchange)
        size = self._sizes.get(key)
        wrong_size = size is not None and not size.admits(data.payload)
        if data.run != self._run or data.sender != sender or data.round >= horizon or wrong_size:
            self.dropped += 1
            return False
        if size is None or data.round < first:  # meant for another neighbour, or sent again
            return False
        messages = self._rounds.setdefault(data.round, {})
        if key in messages:
            return False
        messages[key] = Message(data.round, data.payload, frame)
        return True

    def missing(self, round: int, exchange: int, senders: Sequence[int]) -> list[int]:
        messages = self._rounds.get(round, {})
        return [sender for sender in senders if (sender, exchange) not in messages]

    def get(self, round: int, exchange: int, sender: int) -> Message:
        return self._rounds[round][sender, exchange]

    def forget(self, round: int) -> None:
        self._rounds.pop(round, None)
