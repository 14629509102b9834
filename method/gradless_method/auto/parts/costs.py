"""The sum of the agents' models of their own costs."""

import numpy as np

from gradless_method.auto import settings
from gradless_method.auto.gaussian import Posterior
from gradless_method.auto.parts.limits import is_limited
from gradless_method.auto.parts.meter import MeterModel
from gradless_method.auto.parts.table import Table
from gradless_schemas.packing import Array


class Costs:
    """Points are in the table's coordinates."""

    def __init__(self, table: Table, limits: Array, models: Array) -> None:
        self.parts: list[Posterior] = []
        self._constant, felt = 0.0, []
        for column in np.flatnonzero(~is_limited(limits)).tolist():
            model = MeterModel.unpacked(models[column])
            if model is None or not len((read := model.readings(table, column, limits[column])).values):
                continue
            if not np.ptp(read.values):
                self._constant += float(read.values[0])
                continue
            self.parts.append(model.posterior(read))
            if model.hyper.noise < settings.EXPLAINED * np.std(read.values):
                felt.append(model.hyper.relevance**2)
        self.is_faint = len(felt) < settings.FAINT * len(self.parts)  # most meters show little but noise
        self._dimension = table.points.shape[1]
        self.sparsity = _sparsity(np.array(felt)) if len(felt) > 1 else 1.0

    def values(self, points: Array) -> Array:
        return sum((part.mean(points) for part in self.parts), np.full(len(points), self._constant))

    def along(self, centre: Array, grid: Array) -> tuple[Array, Array]:
        """The sum's change, and its standard deviation, where one variable takes each value in its row of `grid`."""
        changes, variances = np.zeros((2, *grid.shape))
        for part in self.parts:
            felt = np.argsort(-part.theta, kind="stable")[: settings.MOST_FELT]
            points = np.tile(centre, (len(felt), grid.shape[1], 1))
            points[np.arange(len(felt)), :, felt] = grid[felt]
            points = points.reshape(-1, len(centre))
            changes[felt] += (part.mean(points) - part.mean(centre[None])).reshape(len(felt), -1)
            variances[felt] += part.contrast_deviation(points, centre).reshape(len(felt), -1) ** 2
        return changes, np.sqrt(variances)

    def derivatives(self, point: Array) -> tuple[float, Array, Array]:
        """The value, the gradient and the Hessian's diagonal."""
        value, gradient, curvatures = self._constant, np.zeros(self._dimension), np.zeros(self._dimension)
        for part in self.parts:
            own = part.derivatives(point)
            value, gradient, curvatures = value + own[0], gradient + own[1], curvatures + own[2]
        return value, gradient, curvatures

    def noises(self) -> Array:
        """By variable, the noise of the meters that feel it."""
        variances = (part.noise**2 * part.theta / part.theta.max() for part in self.parts)
        typical = float(np.median([part.noise for part in self.parts] or [0.0]))  # for one that none is seen to feel
        return np.maximum(np.sqrt(sum(variances, np.zeros(self._dimension))), typical)

    def weights(self) -> Array:
        """By variable, the largest 1/length² of any part."""
        weights: Array = np.max([np.zeros(self._dimension), *(part.theta for part in self.parts)], axis=0)
        return weights


def _sparsity(felt: Array) -> float:
    """How many times more variables the meters feel together than one does alone. Rows are squared relevances."""
    shares = felt / felt.sum(axis=1, keepdims=True)
    alone = np.sqrt(shares).sum(axis=1) ** 2
    return float(np.sqrt(shares.mean(axis=0)).sum() ** 2 / alone.mean())
