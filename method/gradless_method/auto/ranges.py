"""How far each variable can move, and whether `auto` can search them as they are described."""

import numpy as np

from gradless_method.problem import Problem
from gradless_schemas.errors import InputError
from gradless_schemas.limits import MAX_AUTO_VARIABLES
from gradless_schemas.packing import Array


def find_ranges(problem: Problem) -> Array:
    feasible = problem.feasible
    lower, upper = feasible.lower.copy(), feasible.upper.copy()
    for members, centre, radius in feasible.balls:
        lower[members] = np.maximum(lower[members], centre - radius)
        upper[members] = np.minimum(upper[members], centre + radius)
    # A row such as a simplex's bounds each variable, given the bounds of the others.
    for row, low, high in zip(*feasible.rows, strict=True):
        for sign, limit in ((1, high), (-1, -low)):
            used = np.flatnonzero(row)
            weights = sign * row[used]
            least = np.where(weights > 0, lower[used], upper[used])
            if np.isfinite(limit) and np.isfinite(least).all():
                most = least + (limit - weights @ least) / weights
                upper[used] = np.where(weights > 0, np.minimum(upper[used], most), upper[used])
                lower[used] = np.where(weights < 0, np.maximum(lower[used], most), lower[used])
    ranges: Array = np.fmin(np.maximum(upper - lower, 0), 2 * problem.scale)
    if not np.isfinite(ranges).all():
        raise InputError(
            f"variables.{problem.variables[int(np.argmax(ranges))]}: auto must know how far to look. "
            "Give both bounds, or a `scale`: how far from the start the optimum may lie"
        )
    return ranges


def check_variables(problem: Problem, ranges: Array) -> None:
    feasible, moving = problem.feasible, np.flatnonzero(ranges > 0)
    if len(moving) > MAX_AUTO_VARIABLES:
        raise InputError(
            f"variables: auto takes at most {MAX_AUTO_VARIABLES} that are not fixed, and there are {len(moving):,}. "
            'Use the method "dppgd"'
        )
    constrained = np.asarray(feasible.rows.matrix.any(axis=0))
    for ball in feasible.balls:
        constrained[ball.members] = True
    for index in moving:
        name = f"variables.{problem.variables[index]}"
        if problem.logarithmic[index] and not 0 < feasible.lower[index] < feasible.upper[index] < np.inf:
            raise InputError(f'{name}: spacing "log" needs a lower and an upper bound, both above 0')
        if problem.logarithmic[index] and constrained[index]:
            raise InputError(
                f'{name}: a variable with spacing "log" cannot be part of a constraint. '
                'Give it the spacing "linear", or leave it out of the constraint'
            )
        if problem.probe_radius[index] < feasible.resolution[index]:
            raise InputError(
                f"{name}: probe_radius ({problem.probe_radius[index]:g}) is less than the resolution "
                f"({feasible.resolution[index]:g}), so it could never move"
            )
