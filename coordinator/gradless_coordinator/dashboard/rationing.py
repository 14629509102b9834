"""Keeps viewers from taking the event loop's time away from the rounds."""

import math
import time
from collections.abc import Callable
from typing import Generic, TypeVar

Value = TypeVar("Value")

_LEAST_SECONDS = 0.2
_REST_PER_WORK = 30


class Rationed(Generic[Value]):
    """A value that is worked out again only after a rest, which is longer the dearer it was."""

    def __init__(self, make: Callable[[], Value]) -> None:
        self._make = make
        self._value: Value
        self._good_until = -math.inf

    def get(self) -> Value:
        if time.monotonic() >= self._good_until:
            began = time.thread_time()  # not the clock, or a busy machine would make the page stale
            self._value = self._make()
            self._good_until = time.monotonic() + max(_LEAST_SECONDS, _REST_PER_WORK * (time.thread_time() - began))
        return self._value

    def expire(self) -> None:
        self._good_until = -math.inf
