"""Whoever waits says whom it waits for: soon, and then ever more rarely."""

import logging

_SECONDS_BETWEEN = (2.0, 10.0, 60.0)

log = logging.getLogger("gradless")


class Reminder:
    def __init__(self) -> None:
        self._text, self._since, self._count = "", 0.0, 0

    def tick(self, text: str, now: float, *, once: bool = False) -> None:
        """`text` says what is awaited, and is empty when nothing is. A wait that was asked for is said `once`."""
        if text != self._text:
            self._text, self._since, self._count = text, now, 0
        elif once and self._count:
            return
        elif text and now - self._since >= _SECONDS_BETWEEN[min(self._count, len(_SECONDS_BETWEEN) - 1)]:
            log.info(text)
            self._since, self._count = now, self._count + 1
