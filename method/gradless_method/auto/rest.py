"""Whether the answer has settled to within the run file's `tolerance`."""

from dataclasses import dataclass, replace

import numpy as np

from gradless_method.auto import settings
from gradless_method.auto.space import Space
from gradless_schemas.packing import Array


@dataclass(frozen=True)
class Rest:
    """Where the answer has stayed, and since when."""

    answer: Array
    time: int = 0  # in measurements
    decisions: int = 0

    def after(self, space: Space, answer: Array, time: int, tolerance: float) -> "Rest":
        moves = (space.to_u(answer) - space.to_u(self.answer)) @ space.directions.T
        return Rest(answer, time) if (np.abs(moves) > tolerance).any() else replace(self, decisions=self.decisions + 1)

    def has_settled(self, time: int) -> bool:
        return self.decisions >= settings.SETTLED_FITS and time >= settings.SETTLED_RATIO * self.time
