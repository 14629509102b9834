"""Fitting one cost or output, with its drift and without its wild readings. Its own agent does this."""

from typing import NamedTuple

import numpy as np

from gradless_method.auto import settings
from gradless_method.auto.gaussian import Hyperparameters, Posterior, contrast_precision, fit_model
from gradless_method.auto.parts.table import Column, Table
from gradless_schemas.packing import Array

_SCALARS = 7  # that follow the weights in a packed model


class MeterModel(NamedTuple):
    hyper: Hyperparameters
    drift: float = 0.0  # per measurement
    has_wild: bool = False  # so that the leader looks for wild readings only where there are some
    error: float = 0.0  # with which it has lately foretold new readings, where they are nearly exact
    time: int = 0  # the table's, when it was fitted

    @staticmethod
    def size(dimension: int) -> int:
        return dimension + _SCALARS

    def packed(self) -> Array:
        hyper = self.hyper
        return np.append(hyper.weights, [hyper.background, hyper.signal, hyper.noise, *self[1:]])

    @classmethod
    def unpacked(cls, row: Array) -> "MeterModel | None":
        background, signal, noise, drift, has_wild, error, time = row[-_SCALARS:].tolist()
        if np.isnan(noise):
            return None
        return cls(Hyperparameters(row[:-_SCALARS], background, signal, noise), drift, has_wild > 0, error, round(time))

    def readings(self, table: Table, column: int, limits: Array) -> Column:
        """Those that it is a model of. `limits` is the column's row of them."""
        read = table.column(column).without_drift(self.drift)
        return _without_wild(read, self.hyper, limits)[0] if self.has_wild else read

    def posterior(self, read: Column, unseen: float = 0.0) -> Posterior:
        return Posterior(read.points, read.values, self.hyper, read.counts, unseen)


def fit_meter(table: Table, column: int, previous: MeterModel | None, limits: Array, rounding: float) -> MeterModel:
    """`rounding` is the error that repeated readings do not show."""
    drift, noise = previous.drift if previous else 0.0, table.noise(column)
    whole = table.column(column).without_drift(drift)
    read = previous.readings(table, column, limits) if previous else whole
    error = _error(previous, read, table.time, noise or 0.0) if previous and not np.isfinite(limits).any() else 0.0
    # Nearly exact readings can be fitted far more closely than new ones are foretold.
    least = max(noise or 0.0, rounding, error) or noise
    hyper = fit_model(read.points, read.values, least, previous.hyper if previous else None, read.counts)
    if len(whole.values) < settings.FEWEST_TO_DIAGNOSE or not hyper.noise:
        return MeterModel(hyper, drift, False, error, table.time)
    tame, precision = _without_wild(whole, hyper, limits)
    pulled = precision @ whole.ages
    information = max(float(pulled @ whole.ages), 1e-300)
    drift -= float(pulled @ (whole.values - whole.values.mean())) / information
    needed = settings.KEPT_DRIFT if previous and previous.drift else settings.NEW_DRIFT
    is_real = noise != 0 and abs(drift) * information**0.5 > needed * hyper.noise
    return MeterModel(hyper, drift if is_real else 0.0, len(tame.values) < len(whole.values), error, table.time)


def _error(previous: MeterModel, read: Column, time: int, noise: float) -> float:
    """Of each new reading, as the last fit's sizes and all other readings foretell it."""
    new = read.ages <= time - previous.time
    if new.all() or not new.any() or noise >= settings.NEARLY_EXACT * np.std(read.values):
        return 0.0
    precision = _precision(read, previous.hyper)[new]
    misses = precision @ (read.values - np.median(read.values)) / np.maximum(precision[:, new].diagonal(), 1e-12)
    latest = float(np.sqrt(np.mean(misses * misses)))
    return settings.ERROR_MEMORY * (previous.error or latest) + (1 - settings.ERROR_MEMORY) * latest


def _precision(read: Column, hyper: Hyperparameters) -> Array:
    return contrast_precision(hyper.kernel(read.points), 1 / read.counts)


def _without_wild(read: Column, hyper: Hyperparameters, limits: Array) -> tuple[Column, Array]:
    """Sets aside, one by one, readings that the others cannot explain. Their rows of the precision become 0.

    One that surprises toward a limit is believed, since it may be the one that shows that limit.
    """
    has_lower, has_upper = np.isfinite(limits[::2]).any(), np.isfinite(limits[1::2]).any()
    precision, values = _precision(read, hyper), read.values - np.median(read.values)
    kept = np.ones(len(values), dtype=bool)
    for _ in range(int(settings.MOST_WILD * len(values))):
        signed = precision @ values / np.sqrt(np.maximum(precision.diagonal(), 1e-12)) * kept
        usual = settings.DEVIATION_PER_MEDIAN * float(np.median(np.abs(signed[kept])))
        surprises = np.maximum(signed * (not has_upper), -signed * (not has_lower))
        worst = int(np.argmax(surprises))
        if surprises[worst] <= settings.WILD * max(usual, hyper.noise / 2) or precision[worst, worst] < 1e-12:
            break
        kept[worst] = False
        precision = precision - np.outer(precision[worst], precision[worst] / precision[worst, worst])
    return read.only(kept), precision
