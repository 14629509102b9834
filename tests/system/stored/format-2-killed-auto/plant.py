"""A bowl that logs every point that it is set to. With HOLD=N, north's Nth call never returns."""

import os
import time
from pathlib import Path

calls = 0


def cost(x, site):
    global calls
    calls += site == 0
    with Path(__file__).with_name(f"applied-{site}.txt").open("a") as file:
        print(*x.tolist(), file=file)
    if site == 0 and calls == int(os.environ.get("HOLD", "0")):
        time.sleep(600)
    return (x[0] - site) ** 2 + 2 * (x[1] - 1) ** 2
