"""Who gains and who loses: each agent's own part of the gain over the start."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from gradless_method.survey.fit import BAND, Fit
from gradless_method.survey.plant import Plant
from gradless_method.survey.sample import Probes
from gradless_method.survey.visited import SHOWN, greatest
from gradless_schemas.packing import Array

_LEAST_PAIRS = 3


@dataclass(frozen=True)
class Share:
    name: str
    gain: float  # positive for either goal
    margin: float  # half of a 95% interval, where it was measured


@dataclass(frozen=True)
class Shares:
    measured: bool  # by reading the start and the answer, and not from fits
    count: int  # of agents whose share is known, as are the next two
    gaining: int
    losing: int
    agents: list[Share]  # the greatest gain first


def measured_shares(plant: Plant, probes: Probes, values: Array, answer: Array) -> Shares | None:
    """From the run's last probes, if they went to and fro between the start and the answer."""
    last = probes.points[::-1]
    to_start, to_answer = (np.abs(last - point).sum(axis=1) for point in (plant.start, answer))
    # A device's own rounding may have moved either a little.
    near = np.minimum(to_start, to_answer) < 0.01 * np.abs(answer - plant.start).sum()
    near &= np.arange(len(last)) == probes.numbers[-1] - probes.numbers[::-1]
    turns = np.logical_and.accumulate(near)
    at_start = turns & (to_start < to_answer)
    # Before the turns began the search may have stayed at the answer for long, while the cost drifted.
    turns[int(np.flatnonzero(at_start).max(initial=-2)) + 2 :] = False
    shares = []
    for name, meter, column in zip(plant.agents, plant.meters, values[::-1].T, strict=True):
        before, after = (column[rows & np.isfinite(column)] for rows in (at_start, turns & ~at_start))
        if meter.has_cost and min(len(before), len(after)) >= _LEAST_PAIRS:
            freedom = len(before) + len(after) - 2
            variance = (before.var() * len(before) + after.var() * len(after)) / freedom
            margin = stdtrit(freedom, 0.975) * np.sqrt(variance * (1 / len(before) + 1 / len(after)))
            shares.append(Share(name, float(plant.sign * (before.mean() - after.mean())), float(margin)))
    return _gather(shares, measured=True)


def exact_shares(plant: Plant, probes: Probes, values: Array, answer: Array) -> Shares | None:
    """With no noise one reading of each point is enough, and the run ends with no turns."""
    before, after = (values[(probes.points == point).all(axis=1)] for point in (plant.start, answer))
    if min(len(before), len(after)) < 2 or (before != before[0]).any() or (after != after[0]).any():
        return None
    gains = zip(plant.agents, plant.meters, plant.sign * (before[0] - after[0]), strict=True)
    return _gather([Share(name, float(gain), 0.0) for name, meter, gain in gains if meter.has_cost], measured=True)


def fitted_shares(fits: Mapping[str, Fit], start: Array, answer: Array, sign: float) -> Shares | None:
    """The two points are in the fits' unit box."""
    changes = {name: fit.change(start[None], answer) for name, fit in fits.items()}
    shares = [
        Share(name, float(sign * change[0]), float(BAND * np.sqrt(variance[0])))
        for name, (change, variance) in changes.items()
    ]
    return _gather(shares, measured=False) if (start != answer).any() else None


def _gather(shares: list[Share], *, measured: bool) -> Shares | None:
    if not shares:
        return None
    shown = [shares[place] for place in greatest(np.array([abs(share.gain) for share in shares]), SHOWN)]
    return Shares(
        measured=measured,
        count=len(shares),
        gaining=sum(share.gain > share.margin for share in shares),
        losing=sum(share.gain < -share.margin for share in shares),
        agents=sorted(shown, key=lambda share: -share.gain),
    )
