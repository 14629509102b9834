"""How far one owner of a shared plant may park while the others stay put, or park, unseen.

A move is harmless if it raises no constraint, or if the constraint holds wherever the others' bounds let them be.
Harmless moves stay so in any order, and at every point on their way.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gradless_schemas.packing import Array
from gradless_schemas.runfile import RunFile
from gradless_schemas.space import Ball, Linear

HELD_BACK = "to park it without the plant's other owners might break a constraint"


class _Sum(NamedTuple):
    """A constraint as: the sum of weight * x, or of weight * (x - centre)², is at most `limit`."""

    weights: Array
    limit: float
    centre: Array | None = None

    def terms(self, x: Array) -> Array:
        values = x if self.centre is None else (x - self.centre) ** 2
        return self.weights * np.where(self.weights == 0, 0.0, values)


def _sums(run: RunFile) -> Iterator[_Sum]:
    names = list(run.variables)
    for constraint in run.constraints:
        if isinstance(constraint, Ball):
            centre = constraint.center or dict.fromkeys(names, 0.0)
            named = np.array([float(name in centre) for name in names])
            yield _Sum(named, constraint.radius**2, np.array([centre.get(name, 0.0) for name in names]))
            continue
        if isinstance(constraint, Linear):
            weights = np.array([constraint.coefficients.get(name, 0.0) for name in names])
            sides = constraint.lower, constraint.upper
            lower, upper = sides if constraint.equals is None else (constraint.equals, constraint.equals)
        else:
            weights = np.array([float(name in (constraint.variables or names)) for name in names])
            lower = upper = constraint.total
        if upper is not None:
            yield _Sum(weights, upper)
        if lower is not None:
            yield _Sum(-weights, -lower)


def safe_target(run: RunFile, owned: Sequence[int], here: Array, wanted: Array) -> Array:
    """`wanted` if that is harmless; or else `here`, with each variable changed whose own move raises nothing."""
    variables = run.variables.values()
    lower = np.array([-np.inf if variable.lower is None else variable.lower for variable in variables])
    upper = np.array([np.inf if variable.upper is None else variable.upper for variable in variables])
    own = np.isin(np.arange(len(here)), owned)
    harmless, raises = True, np.zeros(len(here), dtype=bool)
    for constraint in _sums(run):
        before, after = constraint.terms(here), constraint.terms(wanted)
        others = np.maximum(constraint.terms(lower), constraint.terms(upper))[~own].sum()
        rounding = 1e-9 * np.abs(before[own]).sum()
        harmless &= bool(after[own].sum() <= max(before[own].sum(), constraint.limit - others) + rounding)
        raises |= own & (after > before)
    return wanted if harmless else np.where(raises, here, wanted)
