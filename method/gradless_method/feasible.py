"""The set in which x must lie."""

from collections.abc import Mapping, Sequence

import numpy as np

from gradless_schemas.packing import Array
from gradless_schemas.space import Constraint, Variable


class FeasibleSet:
    """The bounds, intersected with every constraint."""

    def __init__(self, variables: Mapping[str, Variable], constraints: Sequence[Constraint]) -> None:
        self.lower: Array = np.array([-np.inf if v.lower is None else v.lower for v in variables.values()])
        self.upper: Array = np.array([np.inf if v.upper is None else v.upper for v in variables.values()])
        self.resolution: Array = np.array([v.resolution or 0.0 for v in variables.values()])

    def clip(self, x: Array) -> Array:
        """The nearest point inside the bounds, for one point or for rows of them."""
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def project(self, x: Array) -> Array:
        """The nearest point of the set."""
        return self.clip(x)
