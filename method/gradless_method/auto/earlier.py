"""One agent's earlier readings, and the correction of its sensor's offset since they were taken."""

from dataclasses import dataclass

import numpy as np

from gradless_method.auto import settings
from gradless_method.auto.gaussian import Posterior, fit_model
from gradless_method.auto.messages import Outcome
from gradless_method.auto.parts.steering import to_shares
from gradless_method.auto.parts.table import Table
from gradless_method.auto.space import Space
from gradless_method.problem import Problem
from gradless_schemas.packing import Array, to_array
from gradless_schemas.records import ABORTED, ABSENT, FAILED, GOOD, Prior

_OUTCOMES = {GOOD: Outcome.READ, ABSENT: Outcome.INCOMPLETE, FAILED: Outcome.FAILED, ABORTED: Outcome.ABORTED}
_NOW = -1  # the era of readings that were taken in this epoch


@dataclass(frozen=True)
class Earlier:
    points: Array
    values: Array  # the cost, and then each output; NaN where there is no reading
    outcomes: Array
    eras: Array
    answer: Array  # the last one, where it is allowed now

    @classmethod
    def from_prior(cls, prior: Prior, problem: Problem, space: Space) -> "Earlier":
        rows = len(prior.eras)
        points = to_array(prior.points).reshape(rows, len(space.start))
        outputs = to_array(prior.outputs).reshape(rows, len(prior.outputs) // 8 // max(rows, 1))
        if prior.unread:
            outputs = np.where(np.frombuffer(prior.unread, np.uint8).reshape(outputs.shape), np.nan, outputs)
        outcomes = np.array([_OUTCOMES[status] for status in prior.statuses], dtype=np.float64)
        values = np.column_stack([problem.sign * to_array(prior.values), outputs]).clip(
            -settings.LARGEST, settings.LARGEST
        )
        values[outcomes != Outcome.READ] = np.nan
        kept = _in_reach(points, problem, space)
        answer = space.place(space.to_u(problem.feasible.project(to_array(prior.estimate)))[None], space.start)[0]
        return cls(points[kept], values[kept], outcomes[kept], np.array(prior.eras, dtype=np.float64)[kept], answer)

    @property
    def is_foreign(self) -> bool:
        """All of it comes from another run, whose plant may have been another, and whose limits other."""
        return not (self.eras == 0).any()

    def known_good(self, space: Space, count: int, *, spread: bool = False) -> Array:
        """Points that were read before and may be applied now: the nearest to the answer, or a spread of such."""
        distances = np.abs(to_shares(space, self.points) - to_shares(space, self.answer)).max(axis=1, initial=0)
        bad = {point.tobytes() for point in self.points[self.outcomes >= Outcome.FAILED]}
        stride = settings.REREAD_STRIDE if spread else 1
        found: dict[bytes, Array] = {}
        for point in self.points[np.argsort(distances, kind="stable")]:
            if point.tobytes() not in bad and space.feasible.contains(point) and len(found) < count * stride:
                found[point.tobytes()] = point
        points = np.array(list(found.values()))[::stride] if found else space.start[None]
        placed = space.place(space.to_u(points), space.start) if space.is_gridded else points
        return placed[np.arange(count) % len(placed)]

    def with_fresh(self, points: Array, values: Array) -> "Earlier":
        """They serve only to find the offsets."""
        outcomes, eras = np.zeros(len(points)), np.full(len(points), _NOW)
        olds = self.values if self.values.shape[1] == values.shape[1] else _widened(self.values, values.shape[1])
        pairs = (self.points, points), (olds, values), (self.outcomes, outcomes), (self.eras, eras)
        return Earlier(*(np.concatenate(pair) for pair in pairs), answer=self.answer)  # type: ignore[misc]

    def aligned(self, space: Space) -> "Earlier":
        """The earlier readings alone, each era shifted to agree with those after it."""
        shares, values, old = to_shares(space, self.points), self.values.copy(), self.eras != _NOW
        for era in np.unique(self.eras[old]):
            for column in values.T:
                read = np.isfinite(column)
                then, since = read & (self.eras == era), read & (self.eras < era)
                if then.any() and since.any():
                    column[then] += _offset(shares[then], column[then], shares[since], column[since])
        return Earlier(self.points[old], values[old], self.outcomes[old], self.eras[old], self.answer)


def _widened(values: Array, columns: int) -> Array:
    """Outputs that the earlier readings do not have in today's form count as not read."""
    return np.column_stack([values[:, 0], np.full((len(values), columns - 1), np.nan)])


def _in_reach(points: Array, problem: Problem, space: Space) -> np.ndarray:
    """Outside the bounds is fine. Off a fixed value or an equality, or with no logarithm, is of no use."""
    feasible, fixed = problem.feasible, space.ranges == 0
    equal = feasible.rows.lower == feasible.rows.upper
    matrix = feasible.rows.matrix[equal]
    allowed = settings.EQUALITY_TOLERANCE * (np.abs(matrix) @ space.ranges)
    misses = np.abs(points @ matrix.T - feasible.rows.lower[equal]) > allowed
    moved = ~np.isclose(points[:, fixed], space.start[fixed], rtol=1e-6, atol=0)
    return np.asarray(~(misses.any(axis=1) | moved.any(axis=1) | (points[:, problem.logarithmic] <= 0).any(axis=1)))


def _offset(old_points: Array, old: Array, new_points: Array, new: Array) -> float:
    """From points that were read both times, or else from a model of the old readings. Noise alone gives 0."""
    tables = [
        Table.empty(old_points.shape[1], 1).added(p, v[:, None]) for p, v in ((old_points, old), (new_points, new))
    ]
    noises = [noise for table in tables if (noise := table.noise(0)) is not None]
    noise = float(np.mean(noises)) if noises else None
    shifts, variances = [], []
    for point in np.unique(new_points, axis=0):
        then, now = (np.abs(points - point).max(axis=1, initial=0) < 1e-12 for points in (old_points, new_points))
        if then.any():
            shifts.append(np.median(new[now]) - np.median(old[then]))
            variances.append((noise or 0.0) ** 2 * (1 / then.sum() + 1 / now.sum()))
    if not shifts:
        read = tables[0].column(0)
        model = Posterior(
            read.points, read.values, fit_model(read.points, read.values, noise, None, read.counts), read.counts
        )
        shifts, variances = list(new - model.mean(new_points)), list(model.deviation(new_points) ** 2 + model.noise**2)
    sizes, errors = np.array(shifts), np.array(variances)
    tame = np.abs(sizes - np.sort(sizes)[len(sizes) // 2]) <= settings.WILD * np.sqrt(errors + errors.max())
    if not errors[tame].all():
        return float(np.median(sizes[tame]))
    weights = 1 / errors[tame]
    shift = float(weights @ sizes[tame] / weights.sum())
    return shift * max(1 - settings.SURE_OFFSET**2 / max(shift**2 * float(weights.sum()), 1e-300), 0.0)
