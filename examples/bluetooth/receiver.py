"""One receiver's cost: how badly a guess at the beacon's position explains the signal that it heard."""

import math
import statistics
from functools import cache
from pathlib import Path

HEIGHT = 1.85  # of the beacon, in metres
# The path-loss model, fitted to the data set's survey of the room.
STRENGTH_AT_1_M = -61.45  # dBm
LOSS_PER_DECADE = 14.78  # dB


@cache
def mean_strength(readings: str) -> float:
    return statistics.fmean(map(float, (Path(__file__).parent / readings).read_text().split()))


def cost(x: list[float], position: list[float], readings: str) -> float:
    expected = STRENGTH_AT_1_M - LOSS_PER_DECADE * math.log10(math.dist([*x, HEIGHT], position))
    return (mean_strength(readings) - expected) ** 2
