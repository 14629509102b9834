"""One plant behind several real Modbus servers. Each device sets one variable, and its meter feels the others'."""

import asyncio
import contextlib
import math
import struct

import numpy as np

from support.devices import ModbusServer
from support.plants import serving
from support.runs import NAMES, Run

VARIABLES = ["u", "v", "w"]
SCALES = [0.01, 0.02, 0.005]  # so each owner rounds in its own way
START = -1.0
BEST = np.array([1.0, 0.5, -0.5])
COST, HEAT, WATCHDOG = 10, 12, 20  # registers


def cost(site, x):
    error = np.asarray(x) - BEST
    return float(np.float32(1 + (error[site] + 0.6 * error[site - 1]) ** 2))


def total(x):
    return sum(cost(site, x) for site in range(3))


def heat(x):
    """It is 60 at BEST."""
    return float(np.float32(50 + 8 * x[0] + 4 * x[1]))


class CoupledPlant:
    def __init__(self, noise=0.0):
        self.noise, self.random = noise, np.random.default_rng(0)
        self.x = [START] * 3
        self.path = [list(self.x)]

    def set(self, site, value):
        self.x[site] = value
        self.path.append(list(self.x))


class Device(ModbusServer):
    """After `allowed` readings, a request for the cost waits. It is then answered from the plant as it has become."""

    waiting = property(lambda self: self.held_at == self.allowed)

    def __init__(self, plant, site, latency):
        super().__init__(plant)
        self.site, self.latency = site, latency
        self.allowed, self.held_at = math.inf, None
        self.readings = self.feeds = 0

    @property
    def sensor(self):
        return {
            "type": "modbus",
            "address": f"127.0.0.1:{self.port}",
            "write": {VARIABLES[self.site]: {"register": 0, "format": "int16", "scale": SCALES[self.site]}},
            "read": {"register": COST, "format": "float32"},
            "timeout": 120.0,
            "retries": 1,
        }

    async def _access(self, function, start, address, count, registers, values):
        plant, scale = self.plant, SCALES[self.site]
        await asyncio.sleep(self.latency)
        while address == COST and self.readings >= self.allowed:
            self.held_at = self.allowed
            await asyncio.sleep(0.01)
        if values and address == WATCHDOG:
            self.feeds += 1
        elif values:
            plant.set(self.site, struct.unpack("h", struct.pack("H", values[0]))[0] * scale)
        else:
            self.readings += address == COST
            readings = np.array([cost(self.site, plant.x), heat(plant.x)]) + plant.noise * plant.random.normal(size=2)
            registers[0] = round(plant.x[self.site] / scale) & 0xFFFF
            registers[COST : HEAT + 2] = struct.unpack(">4H", struct.pack(">2f", *readings))


@contextlib.contextmanager
def coupled_devices(plant, latencies=(0, 0, 0)):
    with contextlib.ExitStack() as stack:
        devices = [stack.enter_context(serving(Device(plant, site, late))) for site, late in enumerate(latencies)]
        yield dict(zip(NAMES, devices, strict=True))


def shared_run(folder, processes, sensors, variable=None, **top):
    variables = {name: {"lower": -2.0, "upper": 2.0, "start": START} | (variable or {}) for name in VARIABLES}
    run = Run(folder, processes, "auto", **{"plant": "shared", "variables": variables} | top)
    del run.settings["rounds"]
    for name, sensor in sensors.items():
        run.settings["agents"][name]["sensor"] = sensor
    run.save()
    return run
