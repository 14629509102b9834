"""The search that the agents' models steer: a centre that moves to their least safe point, and probes around it.

Every probe moves all variables at once, by random signs, so that each meter learns from every measurement.
"""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from gradless_method.auto import settings
from gradless_method.auto.parts.costs import Costs
from gradless_method.auto.parts.limits import Limits
from gradless_method.auto.space import Space
from gradless_method.geometry.quadratic import Rows
from gradless_schemas.packing import Array

_NUDGE = 1e-3  # of a radius, for slopes by differences


@dataclass(frozen=True)
class Box:
    """In shares of each moving variable's range, as the table's points are."""

    centre: Array
    radii: Array


def to_shares(space: Space, x: Array) -> Array:
    return space.to_u(x) @ space.directions.T


def to_point(space: Space, shares: Array, fallback: Array) -> Array:
    """Rows, as points that may be applied."""
    return space.place(shares @ space.directions, fallback)


def first_radii(space: Space, gentle: bool) -> Array:
    radii: Array = np.maximum(np.linalg.norm(space.directions @ space.first_axes(gentle), axis=1), 1e-12)
    return radii


def radius_limits(space: Space, centre: Array) -> Array:
    """`probe_radius`, in shares."""
    x = space.to_x(centre @ space.directions)
    radii = space.probe_radii[space.moving]
    if np.isinf(radii).all():
        return radii
    nudges = 1e-9 * np.diag(space.ranges)[space.moving]
    slopes = np.abs((to_shares(space, x + nudges) - to_shares(space, x)).diagonal()) / (
        1e-9 * space.ranges[space.moving]
    )
    limits: Array = radii * np.maximum(slopes, 1e-12)
    return limits


def secured(space: Space, box: Box, limits: Limits, measured: Array) -> Array:
    """The box's centre if it is safe as an answer, or else a point nearby that is, or else one nearer to safety."""
    if limits.excess(box.centre[None]).answer.max(initial=0) <= 0:
        return box.centre
    back = _towards_safety(space, box, limits, box.centre)
    known = np.vstack([back, measured[_allowed(space, measured, box)]])
    excess = limits.excess(known)
    if len(safe := known[excess.answer.max(axis=1) <= 0]):
        return np.array(safe[np.argmin((((safe - box.centre) / box.radii) ** 2).sum(axis=1))])
    return np.array(known[np.argmin((np.maximum(excess.expected + settings.NEARLY_PAST, 0) ** 2).sum(axis=1))])


def moved(space: Space, box: Box, costs: Costs, limits: Limits, measured: Array) -> Array:
    """The next centre. `space` holds the barrier of failed points, and `measured` are the table's points."""
    box = Box(space.entered(box.centre @ space.directions) @ space.directions.T, box.radii)
    known = np.vstack([secured(space, box, limits, measured), measured[_allowed(space, measured, box)]])
    if not len(safe := known[limits.excess(known).answer.max(axis=1, initial=0) <= 0]):
        return np.array(known[0])
    origin = safe[0]
    if not costs.parts:
        return np.array(origin)
    _, gradient, curvatures = costs.derivatives(origin)
    stiffness = settings.STIFFNESS * costs.noises() / box.radii**2
    unit = float(np.mean(np.abs(gradient) * box.radii + (np.abs(curvatures) + stiffness) * box.radii**2)) or 1.0
    level = float(costs.values(origin[None])[0])

    def objective(point: Array) -> tuple[float, Array]:
        (value, slope, _), step = costs.derivatives(point), point - origin
        return (value - level + 0.5 * float(stiffness @ step**2)) / unit, (slope + stiffness * step) / unit

    target = _least(space, Box(origin, box.radii), objective, limits)
    way = target + np.outer(settings.BACKTRACKS, origin - target)
    way = np.vstack([way[limits.excess(way).answer.max(axis=1, initial=0) <= 0], safe])
    return np.array(way[np.argmin(costs.values(way))])


def _allowed(space: Space, points: Array, box: Box) -> np.ndarray:
    """Earlier readings may lie outside today's bounds."""
    frame = space.around(box.centre @ space.directions, np.eye(space.dimension))
    return np.array([frame.contains(offset, 1e-9) for offset in (points - box.centre) @ space.directions], dtype=bool)


def _towards_safety(space: Space, box: Box, limits: Limits, origin: Array) -> Array:
    """The shortest move that is expected to meet the limits with their margins, or else to come nearest to that."""
    here = limits.excess(origin[None])
    margins = settings.RETREAT_MARGIN * (here.answer - here.expected)[0] + settings.LEAST_RETREAT
    nudges = np.vstack([np.zeros(len(origin)), np.diag(_NUDGE * box.radii)])
    unit = float((np.maximum(here.expected[0] + margins, 0) ** 2).sum()) or 1.0

    def objective(point: Array) -> tuple[float, Array]:
        expected, step = limits.excess(point + nudges).expected, (point - origin) / box.radii
        past = np.maximum(expected[0] + margins, 0)
        slope = 2 * ((expected[1:] - expected[0]) @ past) / unit / (_NUDGE * box.radii)
        pull = settings.RETREAT_STIFFNESS * step
        return float(past @ past) / unit + float(pull @ step), slope + 2 * pull / box.radii

    return _least(space, Box(origin, box.radii), objective, None)


def _least(space: Space, box: Box, objective: Any, limits: Limits | None) -> Array:
    """SciPy's local solvers, within the constraints, the limits, and the reach of one move."""
    from scipy import optimize

    reach = np.minimum(settings.MOVE * box.radii, max(settings.MOST_MOVE, float(box.radii.max())))
    scales = 1 / np.linalg.norm(space.directions / box.radii[:, None], axis=0)
    axes, centre = space.directions * scales, box.centre @ space.directions
    frame = space.around(centre, np.diag(scales))
    matrix, lower, upper = map(np.concatenate, zip(frame.rows, (axes, -reach, reach), strict=True))
    single = np.count_nonzero(matrix, axis=1) == 1
    low, high = np.full(space.dimension, -np.inf), np.full(space.dimension, np.inf)
    for row, *ends in zip(matrix[single], lower[single], upper[single], strict=True):
        index = int(np.flatnonzero(row)[0])
        first, second = sorted(end / row[index] for end in ends)
        low[index], high[index] = max(low[index], first), min(high[index], second)
    sizes = np.maximum(np.linalg.norm(matrix[~single], axis=1), 1e-300)
    normals = np.vstack([matrix[~single], -matrix[~single]]) / np.tile(sizes, 2)[:, None]
    room = np.append(upper[~single] / sizes, -lower[~single] / sizes)
    normals, room = normals[np.isfinite(room)], room[np.isfinite(room)]
    rules: list[dict[str, Any]] = []
    if len(room):
        rules.append({"type": "ineq", "fun": lambda z: room - normals @ z, "jac": lambda z: -normals})
    for ball in frame.balls:
        rules.append({"type": "ineq", "fun": lambda z, b=ball: 1 - np.linalg.norm(b.matrix @ z - b.centre) / b.radius})
    if limits:
        nudges = np.vstack([np.zeros(len(axes)), _NUDGE * axes.T])

        def slopes(z: Array) -> Array:
            excess = limits.excess(box.centre + axes @ z + nudges).answer
            return np.asarray((excess[0] - excess[1:]).T / _NUDGE)

        rules.append(
            {"type": "ineq", "fun": lambda z: -limits.excess((box.centre + axes @ z)[None]).answer[0], "jac": slopes}
        )

    def scaled(z: Array) -> tuple[float, Array]:
        value, slope = objective(box.centre + axes @ z)
        return value, slope @ axes

    with warnings.catch_warnings(action="ignore"):
        found = optimize.minimize(
            scaled,
            np.zeros(space.dimension),
            jac=True,
            method="SLSQP" if rules else "L-BFGS-B",
            bounds=optimize.Bounds(low, np.maximum(high, low)),
            constraints=rules,
            options={"maxiter": settings.SOLVER_STEPS, "ftol": 1e-7},
        )
    least: Array = box.centre + axes @ frame.nearest(np.clip(np.nan_to_num(found.x), low, high))
    return least


def resized(box: Box, centre: Array, costs: Costs, limits: Limits, repeats: int, bounds: tuple[Array, Array]) -> Box:
    """Each radius tends to where the cost's curvature just shows above the noise, or to the last move if longer."""
    _, gradient, curvatures = costs.derivatives(centre)
    rise = settings.CURVATURE_IN_NOISES * costs.noises() / math.sqrt(repeats)
    weights = np.maximum(costs.weights(), limits.weights()) if limits else costs.weights()
    with np.errstate(divide="ignore", invalid="ignore"):
        wanted = np.fmin(np.sqrt(2 * rise / np.abs(curvatures)), settings.SLOPE_IN_CURVATURES * rise / np.abs(gradient))
        wanted = np.fmin(wanted, settings.SHARE_OF_LENGTH / np.sqrt(weights))
    wanted = np.maximum(wanted, settings.SHARE_OF_MOVE * np.abs(centre - box.centre))
    radii = np.clip(
        wanted,
        settings.SHRINK * box.radii,
        np.where(box.radii < settings.SMALL_RADIUS, settings.GROW_WHILE_SMALL, settings.GROW) * box.radii,
    )
    return Box(centre, np.maximum(np.minimum(radii, bounds[1]), bounds[0]))


def draws(space: Space, box: Box, count: int, random: np.random.Generator, ahead: Array | float = 0.0) -> Array:
    """Rows of shares within the constraints: corners of the box, which may be shifted `ahead`."""
    width, centre = len(box.radii), box.centre @ space.directions
    signs = random.choice([-1.0, 1.0], (count, width))
    if width <= settings.FEW_VARIABLES:  # the corners alone would soon repeat
        signs *= random.uniform(settings.LEAST_CORNER, 1.0, signs.shape)
    offsets = (signs * box.radii + ahead) @ space.directions
    if width == space.dimension:  # clipping to the bounds saves a quadratic program for each
        offsets = space.to_u(space.to_x(centre + offsets)) - centre
    inside = space.around(centre, np.eye(space.dimension)).inside(offsets * (1 - 1e-12))
    return box.centre + inside @ space.directions.T


def safe_draws(
    space: Space, box: Box, limits: Limits, count: int, random: np.random.Generator, move: Array | float = 0.0
) -> tuple[Array, float]:
    """Each is the widest of several of which the models are confident. Also gives the largest share of the box used.

    Every other one lies a further `move` on, since the models must be sure of a point before the centre goes there.
    """
    slots = np.arange(count * settings.DRAWS) % count
    ahead = np.outer(slots % 2, move * np.ones(len(box.radii)))
    shares = np.array(settings.SHARES_OF_PROBE)
    ways = box.centre + np.multiply.outer(shares, draws(space, box, len(slots), random, ahead) - box.centre)
    excess = limits.excess(ways.reshape(-1, len(box.radii))).probe.max(axis=1).reshape(len(shares), -1)
    bar = max(float(limits.excess(box.centre[None]).expected.max()), 0.0)
    # Where none is sure, as from a start past a limit, the search must still learn: it takes the safest.
    way = np.where(excess <= bar, -np.inf, excess).argmin(axis=0)
    doubts = np.maximum(excess[way, np.arange(len(slots))] - bar, 0)
    chosen: list[int] = []
    for slot in range(count):
        ranked = np.lexsort([way, slots != slot, doubts]).tolist()
        chosen.append(next(draw for draw in ranked if draw not in chosen))
    return ways[way[chosen], chosen], float(shares[way[chosen].min()])


def confined(space: Space, points: Array, anchor: Array, limits: Limits, *, as_answer: bool = False) -> Array:
    """Rows of x, each drawn toward `anchor` until the models are confident of it. Rounding to a grid counts."""
    points, shares, origin = points.copy(), to_shares(space, points), to_shares(space, anchor)
    bar = max(float(limits.excess(origin[None]).expected.max()), 0.0)
    doubted = np.arange(len(points))
    for share in (1.0, settings.FIRST_CUT, *settings.SHARES_OF_PROBE[1:]):
        if share < 1:
            points[doubted] = to_point(space, origin + share * (shares[doubted] - origin), anchor)
        excess = limits.excess(to_shares(space, points[doubted]))
        doubted = doubted[(excess.answer if as_answer else excess.probe).max(axis=1) > bar]
        if not len(doubted):
            return points
    points[doubted] = anchor
    return points


def applicable(space: Space, centre: Array, last: Array, costs: Costs, limits: Limits) -> Array:
    """The centre as a point of x. On a grid it is the best safe one of those around it, and the `last` answer."""
    if not space.is_gridded:
        return np.array(to_point(space, centre[None], last)[0])
    pitches = np.linalg.norm(space.directions @ space.pitches(np.zeros(len(last))), axis=1)
    draws = np.random.default_rng(0).uniform(-1, 1, (settings.GRID_TRIES, len(centre)))
    offsets = settings.SHARE_OF_PITCH * pitches * draws
    points = np.vstack([to_point(space, centre + np.vstack([0 * pitches, offsets]), last), last])
    shares = to_shares(space, points)
    excess = limits.excess(shares).answer.max(axis=1, initial=0)
    return np.array(points[np.lexsort([costs.values(shares), excess])[0]])


def tangents(space: Space, box: Box, limits: Limits) -> Rows:
    """The limits with the answer's margin, as inequalities in u that are exact at the box's centre."""
    nudge = _NUDGE * float(box.radii.min())
    excess = limits.excess(box.centre + np.vstack([np.zeros(len(box.centre)), nudge * space.directions.T]))
    normals = (excess.expected[1:] - excess.expected[0]).T / nudge
    return Rows(normals, np.full(len(normals), -np.inf), normals @ (box.centre @ space.directions) - excess.answer[0])
