"""Fitting one cost or output, with its drift and without its wild readings. Its own agent does this."""

from typing import NamedTuple

import numpy as np

from gradless_method.auto import settings
from gradless_method.auto.gaussian import Hyperparameters, Posterior, contrast_precision, fit_model
from gradless_method.auto.parts.table import Column, Table
from gradless_schemas.packing import Array


class MeterModel(NamedTuple):
    hyper: Hyperparameters
    drift: float  # per measurement
    has_wild: bool  # so that the leader looks for wild readings only where there are some

    @staticmethod
    def size(dimension: int) -> int:
        return dimension + 5

    def packed(self) -> Array:
        hyper = self.hyper
        return np.append(hyper.weights, [hyper.background, hyper.signal, hyper.noise, self.drift, self.has_wild])

    @classmethod
    def unpacked(cls, row: Array) -> "MeterModel | None":
        background, signal, noise, drift, has_wild = row[-5:].tolist()
        return (
            None if np.isnan(noise) else cls(Hyperparameters(row[:-5], background, signal, noise), drift, has_wild > 0)
        )

    def readings(self, table: Table, column: int) -> Column:
        """Those that it is a model of."""
        read = table.column(column).without_drift(self.drift)
        return _without_wild(read, self.hyper)[0] if self.has_wild else read

    def posterior(self, read: Column, unseen: float = 0.0) -> Posterior:
        return Posterior(read.points, read.values, self.hyper, read.counts, unseen)


def fit_meter(table: Table, column: int, previous: MeterModel | None, is_cost: bool) -> MeterModel:
    """An output's surprising reading is believed, since it may be the one that shows a limit."""
    drift, noise = previous.drift if previous else 0.0, table.noise(column)
    whole = table.column(column).without_drift(drift)
    read = previous.readings(table, column) if previous else whole
    hyper = fit_model(read.points, read.values, noise, previous.hyper if previous else None, read.counts)
    if len(whole.values) < settings.FEWEST_TO_DIAGNOSE or not hyper.noise:
        return MeterModel(hyper, drift, False)
    tame, precision = _without_wild(whole, hyper) if is_cost else (whole, _precision(whole, hyper))
    pulled = precision @ whole.ages
    information = max(float(pulled @ whole.ages), 1e-300)
    drift -= float(pulled @ (whole.values - whole.values.mean())) / information
    needed = settings.KEPT_DRIFT if previous and previous.drift else settings.NEW_DRIFT
    is_real = noise != 0 and abs(drift) * information**0.5 > needed * hyper.noise
    return MeterModel(hyper, drift if is_real else 0.0, len(tame.values) < len(whole.values))


def _precision(read: Column, hyper: Hyperparameters) -> Array:
    return contrast_precision(hyper.kernel(read.points), 1 / read.counts)


def _without_wild(read: Column, hyper: Hyperparameters) -> tuple[Column, Array]:
    """Sets aside, one by one, readings that the others cannot explain. Their rows of the precision become 0."""
    precision, values = _precision(read, hyper), read.values - np.median(read.values)
    kept = np.ones(len(values), dtype=bool)
    for _ in range(len(values) // 6):
        surprises = np.abs(precision @ values) / np.sqrt(np.maximum(precision.diagonal(), 1e-12)) * kept
        worst, usual = int(np.argmax(surprises)), 1.48 * float(np.median(surprises[kept]))
        if surprises[worst] <= settings.WILD * max(usual, 0.5 * hyper.noise) or precision[worst, worst] < 1e-12:
            break
        kept[worst] = False
        precision = precision - np.outer(precision[worst], precision[worst] / precision[worst, worst])
    return read.only(kept), precision
