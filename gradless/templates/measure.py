"""A simulated plant, run once for each reading. Any program that reads x and prints a number can take its place."""

import json
import sys

# The flow and the speed at which each station draws the least. The least sum is at flow = 4, speed = 1400.
BEST = {"north": (3.0, 1000.0), "south": (4.0, 1700.0), "east": (5.0, 1500.0)}

x = json.load(sys.stdin)["x"]
best_flow, best_speed = BEST[sys.argv[1]]
print(20 + (x["flow"] - best_flow) ** 2 + ((x["speed"] - best_speed) / 250) ** 2)
