"""Ctrl-C, SIGTERM and a closed terminal all mean the same: come to rest, then exit."""

import asyncio
import signal
from collections.abc import Callable


def on_signals(act: Callable[[str], object]) -> None:
    """`act` is given the signal's name."""
    loop = asyncio.get_running_loop()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup is respected
            loop.add_signal_handler(number, act, number.name)
