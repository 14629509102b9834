"""A simulated plant. Replace `cost` with code that applies x to yours and reads it."""

import random
from collections.abc import Sequence

# The flow and the speed at which each station draws the least. The least sum is at flow = 4, speed = 1400.
BEST = {"north": (3.0, 1000.0), "south": (4.0, 1700.0), "east": (5.0, 1500.0)}
NOISE = 0.0  # kW; try 0.1


def cost(x: Sequence[float], station: str) -> float:
    """The station's power in kW. An exception or a NaN is a fault, and the reading is taken again."""
    flow, speed = x
    best_flow, best_speed = BEST[station]
    return 20 + (flow - best_flow) ** 2 + ((speed - best_speed) / 250) ** 2 + random.gauss(0, NOISE)
