"""Projections, against the properties that define them and against SciPy's solvers."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from gradless.api.arguments import describe_constraints, describe_variables
from gradless.loading.validation import validate_run
from gradless_method.geometry.feasible import EmptySetError, FeasibleSet
from gradless_method.geometry.quadratic import Ellipsoid, Rows, least_point

KINDS = ("upper", "lower", "band", "equals", "ball", "part of a ball", "simplex")
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=120)


def make_set(bounds, *constraints):
    variables = describe_variables(bounds, x0=None)
    tables = describe_constraints(constraints, list(variables))
    run = validate_run({"rounds": 1, "variables": variables, "constraints": tables, "agents": {"a": {}}})
    return FeasibleSet(run.variables, run.constraints)


def linear(coefficients, **limits):
    return {"type": "linear", "coefficients": coefficients, **limits}


def ball(center, radius):
    return {"type": "ball", "center": center, "radius": radius}


def around(member, kind, random, size):
    """A constraint that `member`, which is positive, meets."""
    normal, room = random.normal(size=len(member)) * 10 ** random.uniform(-3, 3), random.uniform(0.01, 1) * size
    level, slack = normal @ member, room * np.linalg.norm(normal)
    some = random.permutation(len(member))[: random.integers(1, len(member) + 1)].tolist()
    centre = member + size * random.normal(size=len(member))
    return {
        "upper": linear(normal, upper=level + slack),
        "lower": linear(normal, lower=level - slack),
        "band": linear(normal, lower=level - slack, upper=level + slack),
        "equals": linear(normal, equals=level),
        "ball": ball(centre, np.linalg.norm(centre - member) + room),
        "part of a ball": ball({i: centre[i] for i in some}, np.linalg.norm((centre - member)[some]) + room),
        "simplex": {"type": "simplex", "variables": some, "total": member[some].sum()},
    }[kind]


@st.composite
def cases(draw):
    """A set, a member of it, points near and far, and the size of them all."""
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    n, size = draw(st.sampled_from([1, 2, 3, 5, 12, 70])), draw(st.sampled_from([1.0, 1e-6, 1e6]))
    member = size * random.uniform(0.1, 1, n)
    reaches = size * random.choice([0, 0.3, 1, np.inf], size=(2, n), p=[0.1, 0.2, 0.3, 0.4])
    constraints = [around(member, kind, random, size) for kind in draw(st.lists(st.sampled_from(KINDS), max_size=4))]
    feasible = make_set(np.transpose([member - reaches[0], member + reaches[1]]), *constraints)
    return feasible, member, [member + size * far * random.normal(size=n) for far in (0.3, 1, 3, 100)], size


@seeded
@given(cases())
def test_a_projection_is_the_nearest_member(case):
    feasible, member, points, size = case
    nearest = [feasible.project(point) for point in points]
    assert feasible.project(member) == pytest.approx(member, abs=1e-9 * size)
    for point, found in zip(points, nearest, strict=True):
        assert feasible.contains(found, 1e-9)
        assert feasible.project(found) == pytest.approx(found, abs=1e-8 * size)
        for other in (member, *nearest):
            assert (point - found) @ (other - found) <= 1e-8 * size * (size + np.linalg.norm(point - found))
        assert np.linalg.norm(found - nearest[0]) <= np.linalg.norm(point - points[0]) + 1e-8 * size


@seeded
@given(cases())
def test_what_a_projection_removes_lies_in_the_normal_cone(case):
    """With feasibility, these are the Karush-Kuhn-Tucker conditions, which only the nearest point meets."""
    feasible, _, points, size = case
    for point in points:
        found, identity = feasible.project(point), np.eye(len(point))
        matrix = np.vstack([identity, feasible.rows.matrix])
        lengths = np.linalg.norm(matrix, axis=1)
        above = (matrix @ found - np.append(feasible.upper, feasible.rows.upper)) / lengths > -1e-7 * size
        below = (matrix @ found - np.append(feasible.lower, feasible.rows.lower)) / lengths < 1e-7 * size
        normals = [0 * point, *(matrix / lengths[:, None])[above], *-(matrix / lengths[:, None])[below]]
        for members, centre, radius in feasible.balls:
            if np.linalg.norm(found[members] - centre) > radius - 1e-7 * size:
                normals.append((found[members] - centre) @ identity[members] / radius)
        _, residual = optimize.nnls(np.transpose(normals), (point - found) / size)
        assert residual <= 1e-6 * (1 + np.linalg.norm(point - found) / size)


FREE = [(None, None)] * 2


@pytest.mark.parametrize(
    ("bounds", "constraints", "point", "nearest"),
    [
        (FREE, [], [3, -4], [3, -4]),
        ([(0, 1), (None, -5)], [], [3, -4], [1, -5]),
        (FREE, [{"type": "ball", "radius": 1}], [3, -4], [0.6, -0.8]),
        (FREE, [{"type": "ball", "radius": 1}], [3e12, -4e12], [0.6, -0.8]),
        (FREE, [ball([1e6, 0], 1e-3)], [1e6 + 3, -4], [1e6 + 6e-4, -8e-4]),
        (FREE, [{"type": "simplex"}], [1, 0.5], [0.75, 0.25]),
        (FREE, [{"type": "simplex"}], [3e12, -4e12], [1, 0]),
        (FREE, [linear([1, 1], upper=0)], [3, 1], [1, -1]),
        (FREE, [linear([0, 1], upper=1), linear([1, 0], lower=0)], [2.0**50, 2.0**50], [2.0**50, 1]),
        (FREE, [linear([1, 1], equals=2), linear([2, 2], equals=4)], [0, 0], [1, 1]),
        (FREE, [linear([1, 1], equals=2), linear([1, -1], equals=1)], [9, 9], [1.5, 0.5]),
        (FREE, [linear([1, 1], lower=2), linear([1, 1], upper=2)], [0, 0], [1, 1]),
        (FREE, [ball([-3, 0], 5), ball([3, 0], 5)], [0, 9], [0, 4]),
        ([(0, 1), (0, 1)], [linear([1, 1], lower=2)], [0, 0.5], [1, 1]),
        ([(0, 1e-3), (0, 1e6)], [linear([1e3, 1e-6], equals=1)], [0, 5e5], [5e-4, 5e5]),
    ],
)
def test_known_projections(bounds, constraints, point, nearest):
    assert make_set(bounds, *constraints).project(np.array(point, float)) == pytest.approx(nearest, abs=1e-9, rel=0)


@pytest.mark.parametrize(
    ("bounds", "constraints", "only"),
    [(FREE, [ball([-1, 0], 1), ball([1, 0], 1)], [0, 0]), ([(1, 2), (None, None)], [ball([0, 0], 1)], [1, 0])],
)
def test_sets_that_only_touch_give_their_one_point(bounds, constraints, only):
    assert make_set(bounds, *constraints).project(np.array([2.0, 3.0])) == pytest.approx(only, abs=1e-4)


def test_a_large_simplex_agrees_with_the_sorting_formula():
    point = np.random.default_rng(0).normal(size=3000)
    ordered = np.sort(point)[::-1]
    shift = ((np.cumsum(ordered) - 5) / np.arange(1, 3001)).max()
    found = make_set([(None, None)] * 3000, {"type": "simplex", "total": 5}).project(point)
    assert found == pytest.approx(np.maximum(point - shift, 0), abs=1e-12)


@pytest.mark.parametrize(
    ("bounds", "constraints"),
    [
        ([(0, 1)] * 2, [linear([1, 1], lower=2.000001)]),
        ([(0, 1)] * 100, [linear([1] * 100, lower=101)]),
        ([(1, 2)] * 100, [{"type": "ball", "radius": 9}]),
        ([(1, 2)] * 2, [{"type": "ball", "radius": 1.414}]),
        ([(-2, -1)] * 2, [{"type": "simplex"}]),
        ([(1, 2)] * 2, [{"type": "simplex"}]),
        (FREE, [linear([1, 1], equals=1), linear([2, 2], equals=3)]),
        (FREE, [linear([1, 0], lower=1), linear([0, 1], lower=1), linear([1, 1], upper=1)]),
        (FREE, [ball([-1, 0], 1), ball([1.001, 0], 1)]),
        (FREE, [ball([0, 0], 1), ball([1.9, 0], 1), ball([0.95, 1.6], 1)]),
        (FREE, [ball([0, 0], 1), linear([1, 1], equals=1.42)]),
    ],
)
def test_an_empty_set_is_refused(bounds, constraints):
    with pytest.raises(EmptySetError, match="no point meets"):
        make_set(bounds, *constraints).project(np.full(len(bounds), 0.3))


@pytest.mark.parametrize("seed", range(10))
def test_a_quadratics_least_point_within_ellipsoids_is_scipys(seed):
    random = np.random.default_rng(seed)
    root, gradient, rows = random.normal(size=(4, 4)), 10 * random.normal(size=4), random.normal(size=(2, 4))
    hessian = root @ root.T + 0.01 * np.eye(4)
    shapes = [Ellipsoid(random.normal(size=(k, 4)), random.uniform(-0.3, 0.3, k), 1.0) for k in (2, 4)]
    found = least_point(hessian, gradient, -np.ones(4), np.ones(4), Rows(rows, -np.ones(2), np.zeros(2)), shapes)
    within = [{"type": "ineq", "fun": lambda z, s=s: 1 - ((s.matrix @ z - s.centre) ** 2).sum()} for s in shapes]
    expected = optimize.minimize(
        lambda z: (z @ hessian @ z / 2 + gradient @ z) / 10,
        np.zeros(4),
        bounds=[(-1, 1)] * 4,
        constraints=[optimize.LinearConstraint(rows, -1, 0), *within],
        tol=1e-12,
    )
    assert found == pytest.approx(expected.x, abs=1e-5)


@pytest.mark.parametrize("far", [1e9, 1e15, 1e140])
@pytest.mark.parametrize("kinds", [["ball"], ["simplex"], ["band", "ball"], ["equals", "upper"], KINDS])
def test_a_wild_step_still_lands_in_the_set(kinds, far):
    """Noise divided by a tiny β₂ gives such steps."""
    random = np.random.default_rng(0)
    for n in (2, 5, 70):
        member = random.uniform(0.1, 1, n)
        feasible = make_set([(-2, 2)] * n, *(around(member, kind, random, 1.0) for kind in kinds))
        for direction in random.normal(size=(3, n)):
            found = feasible.project(far * direction)
            assert feasible.contains(found, 1e-9)
            assert direction @ (found - feasible.project(1e3 * direction)) > -1e-6
