"""Which predicts readings that it has not seen better: the agents' models, or the leader's model of the sum."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from gradless_method.auto import settings
from gradless_schemas.packing import Array


@dataclass(frozen=True)
class Contest:
    score: float = 0.0  # a running mean of the logarithm of the errors' ratio; above 0 the agents' models lead
    due: int = 0  # the count of readings from which the next one is held
    points: Array = field(default_factory=lambda: np.empty((0, 0)))
    predictions: Array = field(default_factory=lambda: np.empty((0, 2)))  # by the sum's model, and by the agents'

    def postponed(self, time: int, lead: float, longest: float = math.inf) -> "Contest":
        """Fits are dear, so the clearer the `lead` of whichever steers, the longer the wait."""
        return replace(
            self, due=time + int(min(time * min(max(lead - settings.HEAD_START, 0), settings.LONGEST_WAIT), longest))
        )

    def judged(self, points: Array, sums: Array) -> "Contest":
        """Readings count where they lie at a predicted point, or as near to it as a device rounds."""
        if len(self.points) < 2:
            return self
        distances = np.abs(points[:, None] - self.points).max(axis=2)
        matched = (distances.min(axis=1) <= settings.SAME_POINT * np.ptp(self.points, axis=0).max()) & np.isfinite(sums)
        if not matched.any():
            return self
        rows = distances.argmin(axis=1)[matched]
        # Square roots, so that one wild reading does not decide.
        errors = np.sqrt(np.abs(self.predictions[rows] - sums[matched, None])).sum(axis=0) + 1e-150
        ratio = min(max(2 * math.log(errors[0] / errors[1]), -settings.LARGEST_SCORE), settings.LARGEST_SCORE)
        memory = settings.CONTEST_MEMORY ** (len(rows) / settings.LARGE_ROUND)
        left = np.setdiff1d(np.arange(len(self.points)), rows)
        return Contest(memory * self.score + (1 - memory) * ratio, self.due, self.points[left], self.predictions[left])
