"""Where the models are confident that the limits on outputs hold."""

import math
from typing import NamedTuple

import numpy as np

from gradless_method.auto import settings
from gradless_method.auto.gaussian import Posterior
from gradless_method.auto.parts.meter import MeterModel
from gradless_method.auto.parts.table import Column, Table
from gradless_schemas.packing import Array


class Excess(NamedTuple):
    """By point and by side of a limit, in units of that output's scale. At most 0 is within the limit."""

    expected: Array
    answer: Array  # with the margin that an answer needs
    probe: Array  # with the margin that a probe needs


class _Output(NamedTuple):
    posterior: Posterior
    scale: float
    misfit: float  # the part of the model's noise that repeated readings do not show
    caution: float  # widens the margins while the model rests on few readings


class _Side(NamedTuple):
    output: int
    sign: float
    limit: float  # times the sign
    slack: float  # how far past it a probe may lie


def is_limited(limits: Array) -> np.ndarray:
    """By channel. The others are costs."""
    return np.asarray(np.isfinite(limits).any(axis=1))


def tightest(limits: Array, noises: Array) -> tuple[Array, Array]:
    """By channel: the lower and upper limits, where an abort threshold counts as one some noise before it."""
    room = settings.ABORT_ROOM * noises
    return np.maximum(limits[:, 0], limits[:, 2] + room), np.minimum(limits[:, 1], limits[:, 3] - room)


class Limits:
    def __init__(self, table: Table, limits: Array, models: Array, rounding: Array) -> None:
        """`limits` and `models` have a row for each of the table's columns.

        `rounding` is how far a device may put each variable from where it was asked to, in the table's coordinates.
        """
        self._rounding = rounding
        self._outputs: list[_Output] = []
        self._sides: list[_Side] = []
        for column in np.flatnonzero(is_limited(limits)).tolist():
            model, noise = MeterModel.unpacked(models[column]), table.noise(column)
            if model is None or not len((read := model.readings(table, column, limits[column])).values):
                continue
            fitted, spread = model.hyper.noise, float(np.std(read.values))
            noise = fitted if noise is None else min(fitted, settings.NOISE_DOUBT * noise)
            caution = 1 + settings.FEW_READINGS / float(read.counts.sum())
            posterior = model.posterior(read, _unseen_slopes(read, fitted))
            misfit = math.sqrt(max(fitted**2 - noise**2, 0))
            lower, upper = tightest(limits[column : column + 1], np.array([fitted + settings.ABORT_SHARE * spread]))
            for sign, limit, given in ((-1.0, lower[0], limits[column, 0]), (1.0, upper[0], limits[column, 1])):
                if math.isfinite(limit):
                    slack = settings.PROBE_SLACK * noise if limit == given else 0.0
                    self._sides.append(_Side(len(self._outputs), sign, sign * float(limit), slack))
            self._outputs.append(_Output(posterior, max(spread, fitted) or 1.0, misfit, caution))

    def __bool__(self) -> bool:
        return bool(self._sides)

    def excess(self, points: Array) -> Excess:
        """At rows of points, in the table's coordinates."""
        predictions = [output.posterior.mean_and_deviation(points) for output in self._outputs]
        shifts = [self._rounding_shift(output.posterior, points) for output in self._outputs]
        excess = Excess(*np.zeros((3, len(points), len(self._sides))))
        for index, (number, sign, limit, slack) in enumerate(self._sides):
            (_, scale, misfit, caution), (mean, deviation) = self._outputs[number], predictions[number]
            expected, doubt = sign * mean - limit, caution * np.hypot(deviation, misfit)
            rounded = expected + shifts[number]
            probe = rounded + settings.PROBE_MARGIN * doubt - slack
            excess.expected[:, index], excess.probe[:, index] = expected / scale, probe / scale
            excess.answer[:, index] = np.maximum(rounded + settings.ANSWER_MARGIN * doubt, probe) / scale
        return excess

    def _rounding_shift(self, posterior: Posterior, points: Array) -> Array | float:
        """How far rounding may move an output: the worst case, or for many variables a likely bound on their sum."""
        if not self._rounding.any():
            return 0.0
        shifts = np.abs(posterior.gradients(points)) * self._rounding
        likely = settings.PROBE_MARGIN * np.linalg.norm(shifts, axis=1) / math.sqrt(3)  # each error is uniform
        return np.asarray(np.minimum(shifts.sum(axis=1), likely))

    def hold_at(self, point: Array) -> bool:
        """As far as is expected, with no margin."""
        return bool((self.excess(point[None]).expected <= 0).all())

    def allow_probe(self, point: Array) -> bool:
        return bool((self.excess(point[None]).probe <= 0).all())

    def weights(self) -> Array:
        """By variable, the largest 1/length² of any output."""
        weights: Array = np.max([output.posterior.theta for output in self._outputs], axis=0)
        return weights


def _unseen_slopes(read: Column, noise: float) -> float:
    """A variable that the fit found no use for may still have a slope that the readings could not yet show."""
    reach = float(read.points.var(axis=0).sum())
    if not (reach and noise):
        return 0.0
    few = min(settings.FEW_POINTS + 2 * read.points.shape[1], settings.MOST_FEW_POINTS)
    unproven = min(few / len(read.values), 1.0) ** 4
    return (1 + unproven * float(read.values.var()) / noise**2) / reach


def beyond_cliff(table: Table, limits: Array, points: Array, values: Array) -> np.ndarray:
    """By probe: an output read so far past its limit that its model leaves the reading out. It counts as failed."""
    lower, upper = tightest(limits, np.zeros(len(limits)))
    past = (values < lower[:, None]) | (values > upper[:, None])
    for column in np.flatnonzero(past.any(axis=1)).tolist():
        modelled = {point.tobytes() for point in table.column(column).points}
        known = {point.tobytes() for point in table.points} - modelled
        past[column] &= [point.tobytes() in known for point in points]
    return np.asarray(past.any(axis=0))


def first_share(values: Array, noises: Array, limits: Array) -> float:
    """Of the usual first step, which is taken with no model: less where the start is close to a limit."""
    share = 1.0
    for value, noise, low, high in zip(values, noises, *tightest(limits, noises), strict=True):
        margin = min(value - low, high - value)
        if not -2 * noise <= margin < math.inf:
            continue
        size = high - low if math.isfinite(high - low) else max(abs(value), abs(low if math.isfinite(low) else high))
        if size > 0:
            share = min(share, (margin + 2 * noise) / (settings.NEAR_SHARE * size))
        if noise:
            share = min(share, (margin + 2 * noise) / (settings.NEAR_NOISES * noise))
    return max(share, settings.LEAST_FIRST_SHARE)
