"""Looking along each variable for a better optimum, as the other side of a wake is for a turbine.

A probe can try far values of a few variables and still serve all the meters that do not feel those.
"""

import numpy as np

from gradless_method.auto import settings
from gradless_method.auto.parts.costs import Costs
from gradless_method.auto.parts.steering import Box, radius_limits
from gradless_method.auto.space import Space
from gradless_schemas.packing import Array


def explored(space: Space, box: Box, costs: Costs) -> tuple[Array, Array]:
    """The centre, moved to any far value that is surely better; and by variable a far one that may be, or NaN."""
    centre, (lowest, highest) = box.centre, space.extent()
    scan = np.linspace(settings.SCAN_EDGE, 1 - settings.SCAN_EDGE, settings.SCAN_POINTS)
    grid = lowest[:, None] + np.outer(highest - lowest, scan)
    distances = np.abs(grid - centre[:, None])
    far = (distances > settings.FAR * box.radii[:, None]) & (distances <= radius_limits(space, centre)[:, None])
    changes, doubts = costs.along(centre, grid)
    hopes = np.where(far, changes - settings.OPTIMISM * doubts, np.inf)
    sure = np.where(far, changes + settings.JUMP_MARGIN * doubts, np.inf)
    frame, value = space.around(box.centre, np.eye(space.dimension)), costs.values(centre[None])[0]
    for variable in np.flatnonzero(sure.min(axis=1) < 0).tolist():
        jumped = centre.copy()
        jumped[variable] = grid[variable, np.argmin(sure[variable])]
        if frame.contains(jumped - box.centre, 1e-9) and (lower := costs.values(jumped[None])[0]) < value:
            centre, value, hopes[variable] = jumped, lower, np.inf
    promising = hopes.min(axis=1) < -costs.noises()
    return centre, np.where(promising, grid[np.arange(len(grid)), hopes.argmin(axis=1)], np.nan)


def with_excursions(shares: Array, targets: Array, random: np.random.Generator) -> Array:
    """Rows of probes, in which each promising variable goes to its far value once or so."""
    chosen = random.permutation(np.flatnonzero(np.isfinite(targets)))
    chosen = chosen[: max(round(settings.EXCURSIONS * shares.size), 1)]
    shares = shares.copy()
    shares[len(shares) - 1 - np.arange(len(chosen)) % (len(shares) - 1), chosen] = targets[chosen]
    return shares
