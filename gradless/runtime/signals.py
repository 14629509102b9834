"""Ctrl-C, SIGTERM and a closed terminal all mean the same: come to rest, then exit."""

import asyncio
import signal
from collections.abc import Callable

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")  # a system has only one of the last two


def on_signals(act: Callable[[str], object]) -> None:
    """`act` is called on the running loop, with the signal's name."""
    loop = asyncio.get_running_loop()

    def hand_to_loop(number: int, _: object) -> None:
        if loop.is_closed():
            raise KeyboardInterrupt
        loop.call_soon_threadsafe(act, signal.Signals(number).name)

    for name in _NAMES:
        number = getattr(signal, name, None)
        if number is None or (name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN):  # nohup is respected
            continue
        try:
            loop.add_signal_handler(number, act, name)
        except NotImplementedError:  # on Windows
            signal.signal(number, hand_to_loop)
