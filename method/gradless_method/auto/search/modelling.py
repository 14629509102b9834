"""From a descent's archive to a fitted model: prunes it, screens its readings, and scales them."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gradless_method.auto import settings
from gradless_method.auto.search.archive import Archive
from gradless_method.auto.search.fitting import Fit, Sample, fit
from gradless_method.auto.search.screening import Screening, screen
from gradless_method.auto.search.state import Descent, Prediction, Sensing
from gradless_method.auto.space import Space
from gradless_schemas.packing import Array


class View(NamedTuple):
    """The archive as seen from the region."""

    z: Array
    screening: Screening
    confirmed: NDArray[np.bool_]  # read often enough to be believed, whatever the value

    @property
    def good(self) -> NDArray[np.bool_]:
        return ~(self.screening.failed | self.screening.unconfirmed)


class Model(NamedTuple):
    rows: NDArray[np.intp]  # of the archive
    sample: Sample
    fit: Fit
    level: float  # the cost that a value of 0 stands for


def capacity(dimension: int, archive: Archive, exact: bool) -> int:
    """Enough for a full quadratic several times over, and more where noise must be averaged out."""
    fixed, per_square, usual = settings.ARCHIVE if exact else settings.NOISY_ARCHIVE
    least = max(min(fixed + int(per_square * dimension**2), usual), settings.ARCHIVE_PER_DIMENSION * dimension)
    counts = float(np.median(archive.counts))
    most = max(settings.LARGE_ARCHIVE, settings.LEAST_ARCHIVE_GROWTH * least)
    return int(min(least * min(counts ** (1 / 3), settings.ARCHIVE_GROWTH), most))


def pruned(space: Space, descent: Descent, most: int) -> Descent:
    """Far, old and seldom read points go first. The least reading stays, and the one nearest the answer."""
    archive, u = descent.archive, space.to_u(descent.archive.points)
    z = descent.region.to_z(u)
    age = (descent.fits - archive.stamps) * space.set_size / most
    counts = np.where(np.isfinite(archive.values), archive.counts, archive.counts.max())
    burden = np.maximum((z * z).sum(axis=1), 1) / counts * (1 + age)
    burden[[np.argmin(np.abs(u - space.to_u(descent.answer)).sum(axis=1)), np.argmin(archive.values)]] = 0
    kept = np.sort(np.argsort(burden, kind="stable")[:most])
    return replace(descent, archive=archive.only(kept[burden[kept] <= settings.FORGOTTEN_BURDEN]))


def view_of(space: Space, descent: Descent, sensing: Sensing) -> View:
    archive, region = descent.archive, descent.region
    z = region.to_z(space.to_u(archive.points))
    glitches = archive.values < sensing.glitch_level
    # A sensor that has misread may give the same wrong value again.
    confirmed = (archive.support >= 2 + min(sensing.misreads, settings.MOST_VOTES)) & ~glitches
    return View(z, screen(z, archive.values, confirmed, glitches, sensing.noise, region.unit), confirmed)


def modelled(descent: Descent, sensing: Sensing, view: View, time: int) -> tuple[Descent, Model | None]:
    """There is no model where the readings are too few for a slope, or all alike."""
    distances, region = np.linalg.norm(view.z, axis=1), descent.region
    used = np.flatnonzero(view.good & (distances < settings.MODELLED_WITHIN))
    if len(used) <= view.z.shape[1]:
        return descent, None
    archive = descent.archive.only(used)
    level, rise = float(np.median(archive.values)), view.screening.rise
    low, high = settings.RESCALE_BEYOND
    if not region.unit or (rise and not low < rise / region.unit < high):
        # What the region has learnt was on another scale, such as that of a penalty.
        near = archive.values[distances[used] <= max(settings.NEAR, float(np.median(distances[used])))]
        region = region.forgetting(_spread(near - np.median(near)))
    if not (unit := region.unit):
        return replace(descent, region=region), None
    noise, lasting = math.sqrt(sensing.variance) / unit, math.sqrt(sensing.lasting_variance) / unit
    sample = Sample(
        z=view.z[used],
        values=(archive.values - level) / unit,
        variances=noise**2 / archive.counts + lasting**2,
        ages=np.maximum(time - archive.times, 1),
        doubted=archive.counts == 1,
        fresh=archive.stamps == descent.fits,
        fades=sensing.misreads > 0 or bool(np.median(archive.counts) >= settings.FADING_REPEATS),
        most_drift=(sensing.most_drift or math.inf) * max(time - float(archive.times.min()), 1) / unit,
    )
    # Any more drift than could hide in a point's error would blur old readings against new ones for nothing.
    sizes = replace(region.sizes, drift=max(region.sizes.drift, noise / 2 / math.sqrt(np.median(archive.counts))))
    fitted = fit(sample, region.curvature, sizes, region.reach)
    prediction = Prediction(region, level, replace(fitted.model, inverse=np.empty((0, 0))))
    return replace(descent, region=region, prediction=prediction), Model(used, sample, fitted, level)


def _spread(deviations: Array) -> float:
    sizes = np.abs(deviations)
    return float(np.quantile(sizes, settings.SPREAD_QUANTILE) or sizes.max())
