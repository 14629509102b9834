"""Shared plants: one setting x for all, read by several meters, some with limits on what is read.

The feeder is Baran and Wu's (IEEE Trans. Power Delivery 4(2), 1989). The reactor is Williams and Otto's
(AIEE Trans. 79, 1960), with the prices and limits usual in real-time optimisation. The rest are made up.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from scipy.optimize import fsolve

Outputs = dict[str, np.ndarray]  # "cost" has one part for each meter
Limits = dict[str, tuple[float | None, float | None]]

NEEDS = {"feeder": "plants/feeder33.csv"}  # it takes the folder that holds this


@dataclass
class Plant:
    exact: Callable[[np.ndarray], Outputs]
    bounds: list[tuple[float, float]]
    x0: np.ndarray  # meets the limits
    noise: dict[str, float]  # the standard deviation of one reading
    budget: int
    limits: Limits = field(default_factory=dict)

    def read(self, x: np.ndarray, rng: np.random.Generator) -> Outputs:
        return {name: v + self.noise[name] * rng.standard_normal(v.shape) for name, v in self.exact(x).items()}

    def cost(self, x: np.ndarray) -> float:
        return float(self.exact(x)["cost"].sum())

    def excess(self, outputs: Outputs) -> np.ndarray:
        """How far each limited output is past its limit, in standard deviations of its noise."""
        rows = [np.empty(0)]
        for name, (low, high) in self.limits.items():
            if low is not None:
                rows.append((low - outputs[name]) / self.noise[name])
            if high is not None:
                rows.append((outputs[name] - high) / self.noise[name])
        return np.concatenate(rows)


def wind(rows: int = 4, columns: int = 4, direction: float = 2.0, budget: int = 150) -> Plant:
    """Each turbine owns its yaw and meters its own power. Wakes are Gaussian, and yaw bends them."""
    east, north = (grid.ravel() for grid in np.meshgrid(5.0 * np.arange(columns), 3.5 * np.arange(rows)))
    angle = np.radians(direction)
    along, across = east * np.cos(angle) + north * np.sin(angle), north * np.cos(angle) - east * np.sin(angle)
    behind, aside = along[:, None] - along, across[:, None] - across
    width = 0.35 + 0.02 * np.maximum(behind, 0)

    def exact(x: np.ndarray) -> Outputs:
        yaw = np.radians(x)
        thrust = 0.8 * np.cos(yaw) ** 2
        bend = 0.5 * thrust * np.sin(yaw) * behind / (1 + 0.1 * np.abs(behind))
        deficit = (1 - np.sqrt(1 - thrust / (8 * width**2))) * np.exp(-((aside - bend) ** 2) / (2 * width**2))
        speed = 1 - np.sqrt((np.where(behind > 1, deficit, 0) ** 2).sum(axis=1))
        return {"cost": -2000 * speed**3 * np.cos(yaw) ** 1.88}

    return Plant(exact, [(-30, 30)] * len(east), np.zeros(len(east)), {"cost": 30.0}, budget)


def rooms(count: int = 30, seed: int = 0, budget: int = 100) -> Plant:
    """Each room of a corridor owns a heater, leaks to its neighbours, and meters discomfort plus energy."""
    rng = np.random.default_rng(seed)
    leak = np.diag(rng.uniform(0.3, 0.9, count - 1), 1)
    leak += leak.T
    response = np.linalg.inv(np.diag(rng.uniform(0.7, 1.3, count) + leak.sum(axis=1)) - leak)
    wish, price = rng.uniform(18, 23, count), rng.uniform(0.2, 0.6, count)

    def exact(x: np.ndarray) -> Outputs:
        warmth = 12 + response @ (16 * x**0.8)
        return {"cost": 2 * np.sqrt(1 + (warmth - wish) ** 2) + 10 * price * x}

    return Plant(exact, [(0, 1)] * count, np.full(count, 0.3), {"cost": 0.3}, budget)


def feeder(
    data: Path, sites: tuple[int, ...] = (6, 10, 13, 17, 21, 24, 29, 32), solar: float = 0.56, budget: int = 120
) -> Plant:
    """Each solar inverter owns its reactive power, and meters its voltage and the losses in its stretch of line."""
    bus, parent, r, x, p, q = np.loadtxt(data / NEEDS["feeder"], delimiter=",", skiprows=1).T
    path = np.eye(len(bus))  # [b, l] is 1 where line l feeds bus b
    for line, above in enumerate(parent.astype(int)):
        path[line] += path[above - 1] if above else 0
    impedance, at = (r + 1j * x) / 12.66**2, np.array(sites) - 1
    stretch = np.abs(bus[:, None] - np.array(sites)).argmin(axis=1)

    def exact(reactive: np.ndarray) -> Outputs:
        power, voltage = 0.5 * (p + 1j * q) / 1000, np.ones(len(bus), complex)
        power[at] -= solar + 1j * reactive
        for _ in range(8):
            current = path.T @ np.conj(power / voltage)
            voltage = 1 - path @ (impedance * current)
        losses = 1000 * impedance.real * np.abs(current) ** 2
        return {"cost": np.bincount(stretch, losses), "voltage": np.abs(voltage[at])}

    bounds, noise = [(-0.4, 0.4)] * len(sites), {"cost": 0.5, "voltage": 0.0005}
    return Plant(exact, bounds, np.full(len(sites), -0.2), noise, budget, {"voltage": (0.95, 1.05)})


def reactor(x0: tuple[float, float] = (6.9, 83.0), budget: int = 60) -> Plant:
    """One stirred tank: feed rate and temperature, for the most profit with two impurities capped."""

    def exact(x: np.ndarray) -> Outputs:
        feed, flow = x[0], 1.8275 + x[0]
        rates = 2105.2 * np.array([1.6599e6, 7.2117e8, 2.6745e12])
        rates *= np.exp(-np.array([6666.7, 8333.3, 11111.0]) / (x[1] + 273.15))

        def formed(shares: np.ndarray) -> np.ndarray:
            a, b, c, _, p, _ = shares
            one, two, three = rates * (a * b, b * c, c * p)
            made = [1.8275 - one, feed - one - two, 2 * one - 2 * two - three, 2 * two, two - three / 2, 1.5 * three]
            return np.array(made) - flow * shares

        a, _, _, e, p, g = fsolve(formed, np.array([0.1, 0.4, 0.02, 0.3, 0.1, 0.08]), xtol=1e-12)
        profit = flow * (1043.38 * p + 20.92 * e) - 79.23 * 1.8275 - 118.34 * feed
        return {"cost": np.array([-profit]), "a": np.array([a]), "g": np.array([g])}

    noise, limits = {"cost": 0.5, "a": 0.0005, "g": 0.0005}, {"a": (None, 0.12), "g": (None, 0.08)}
    return Plant(exact, [(4, 7), (70, 100)], np.array(x0), noise, budget, limits)


def kiln(budget: int = 80) -> Plant:
    """A curved limit: throughput rises with both burners and the fan, and so does the wall's temperature."""

    def exact(x: np.ndarray) -> Outputs:
        left, right, fan = x
        output = 40 * np.sqrt(0.1 + np.array([left, 0.8 * right])) * (1 + fan - 0.7 * fan**2)
        wall = 300 + 400 * (left**2 + right**2 + 0.8 * left * right) / (1 + 0.5 * fan)
        return {"cost": 6 * x[:2] + 4 * fan**3 - output, "wall": np.array([wall])}

    noise = {"cost": 0.2, "wall": 2.0}
    return Plant(exact, [(0, 1)] * 3, np.array([0.15, 0.2, 0.3]), noise, budget, {"wall": (None, 520)})


def pumps(x0: tuple[float, ...] = (0.9, 0.85, 0.6, 0.9), budget: int = 100) -> Plant:
    """Two limits that bind at once: four pumps save power, and keep up both the flow and a far tap's pressure."""
    size, reach = np.array([1.0, 0.7, 1.3, 0.9]), np.array([0.2, 1.0, 0.1, 0.8])

    def exact(x: np.ndarray) -> Outputs:
        flow = size @ x - 0.05 * (size @ x) ** 2
        pressure = 1 + 2 * reach @ x**2 - 0.15 * flow**2
        return {"cost": 10 * size * x**3 + x, "flow": np.array([flow]), "pressure": np.array([pressure])}

    noise, limits = {"cost": 0.05, "flow": 0.005, "pressure": 0.01}, {"flow": (1.9, None), "pressure": (2.4, None)}
    return Plant(exact, [(0.2, 1)] * 4, np.array(x0), noise, budget, limits)


def hot_kiln(budget: int = 80) -> Plant:
    """A start that is three times the noise from its limit, and far along that limit from the optimum."""
    return replace(kiln(budget), x0=np.array([np.sqrt(214 / 400 * 1.05), 0.0, 0.1]))


PLANTS = {"wind": wind, "rooms": rooms, "feeder": feeder, "reactor": reactor}
LIMITED = {"kiln": kiln, "pumps": pumps, "hot-kiln": hot_kiln}
