"""`auto` as a custom method of `scipy.optimize.minimize`."""

import inspect
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from scipy import optimize, sparse

from gradless.api.arguments import describe_variables
from gradless.api.optimizer import Optimizer
from gradless.api.result import Result
from gradless_method.steps import MethodError
from gradless_schemas.errors import InputError
from gradless_schemas.packing import Array

_KEYWORDS = ("seed", "limits", "scale", "resolution", "first_step", "probe_radius", "spacing", "prior")
_SCALES_TO_REACH = 10  # where a bound is missing, the optimum may lie this many times the start's size away
_SUCCESS, _FAILURE, _STOPPED = 0, 1, 99  # the last as in SciPy


def scipy_method(
    fun: Callable[..., Any],
    x0: Array,
    args: tuple[Any, ...] = (),
    *,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., object] | None = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    maxfev: int | None = None,
    maxiter: int | None = None,
    tol: float | None = None,
    explore: bool | None = None,
    disp: bool = False,
    **options: Any,
) -> optimize.OptimizeResult:
    """Pass it as `method=`. `fun` is a plant, as in `gradless.minimize`, and is called at most `maxfev` times.

    `maxiter` counts rounds, and `tol` is a share of each variable's range. The other options are `explore`, and
    `seed`, `limits`, `scale`, `resolution`, `first_step`, `probe_radius`, `spacing` and `prior`.
    """
    if any(derivative is not None for derivative in (jac, hess, hessp)):
        warnings.warn("gradless uses no derivatives: jac, hess and hessp are ignored", RuntimeWarning, stacklevel=3)
    if unknown := [name for name in options if name not in _KEYWORDS]:
        warnings.warn(f"Unknown solver options: {', '.join(unknown)}", optimize.OptimizeWarning, stacklevel=3)
    keywords = {name: options[name] for name in _KEYWORDS if options.get(name) is not None}
    variables = describe_variables(bounds, x0=x0).values()
    lower, upper = np.array([[each.get("lower"), each.get("upper")] for each in variables], dtype=np.float64).T
    start = np.fmin(np.fmax(x0, lower), upper)
    if (start != x0).any():
        warnings.warn("Initial guess is not within the specified bounds", optimize.OptimizeWarning, stacklevel=3)
    if (unbounded := np.isnan(lower + upper)).any():
        scales = _SCALES_TO_REACH * np.maximum(np.abs(start), 1)
        keywords.setdefault("scale", [scale if free else None for scale, free in zip(scales, unbounded, strict=True)])
    optimizer = Optimizer(
        bounds,
        start,
        measurements=_whole(maxfev),
        rounds=_whole(maxiter) if maxfev is None else None,
        options={"tolerance": tol or None, "explore": explore},
        constraints=list(_linear_tables(constraints, len(start))),
        **keywords,
    )
    found = _run(optimizer, lambda x: fun(x, *args), callback, maxfev, maxiter)
    if disp:
        print(f"{found.message}: f = {found.fun} after {found.nfev} evaluations")
    return found


def _run(
    optimizer: Optimizer,
    plant: Callable[[Array], Any],
    callback: Callable[..., object] | None,
    maxfev: int | None,
    maxiter: int | None,
) -> optimize.OptimizeResult:
    calls = rounds = 0
    try:
        while not optimizer.done and calls != maxfev and rounds != maxiter:
            x = optimizer.ask()
            calls += 1
            optimizer.tell(x, plant(x.copy()))
            if optimizer.rounds > rounds:
                rounds = optimizer.rounds
                if callback:
                    try:
                        _report(callback, _converted(optimizer.result(), calls))
                    except StopIteration:
                        return _converted(optimizer.result(), calls, _STOPPED, "`callback` raised `StopIteration`.")
    except MethodError as error:
        return _converted(optimizer.result(), calls, _FAILURE, str(error))
    result = optimizer.result()
    for warning in result.warnings:
        warnings.warn(warning, RuntimeWarning, stacklevel=4)
    return _converted(result, calls)


def _report(callback: Callable[..., object], so_far: optimize.OptimizeResult) -> None:
    """SciPy tells its two kinds of callback apart by the name of their parameter."""
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:
        wants_result = False
    if wants_result:
        callback(intermediate_result=so_far)
    else:
        callback(so_far.x)


def _converted(result: Result, calls: int, status: int = _SUCCESS, message: str = "") -> optimize.OptimizeResult:
    status = status or (_SUCCESS if result.success else _FAILURE)
    return optimize.OptimizeResult(
        x=result.x,
        fun=np.nan if result.fun is None else result.fun,
        success=status == _SUCCESS,
        status=status,
        message=message or result.message,
        nfev=calls,
        nit=result.nit,
        gain=result.gain,
        gain_interval=result.gain_interval,
        outputs=result.outputs,
    )


def _whole(count: Any) -> Any:
    """SciPy's own methods take 1e3 for 1000."""
    return int(count) if isinstance(count, float) and count.is_integer() else count


def _linear_tables(constraints: Any, variables: int) -> Iterator[dict[str, Any]]:
    several = isinstance(constraints, list | tuple)
    for constraint in constraints if several else [] if constraints is None else [constraints]:
        if not isinstance(constraint, optimize.LinearConstraint):
            kind = "a dict" if isinstance(constraint, Mapping) else f"a {type(constraint).__name__}"
            raise InputError(
                f"constraints: gradless takes a LinearConstraint, and this is {kind}. For a nonlinear one, let fun "
                'give {"cost": ..., "g": ...}, and pass options={"limits": {"g": (lower, upper)}}'
            )
        matrix = constraint.A.toarray() if sparse.issparse(constraint.A) else constraint.A
        if matrix.shape[1] != variables:
            raise InputError(f"constraints: A has {matrix.shape[1]} columns, but there are {variables} variables")
        for row, lower, upper in zip(matrix, constraint.lb, constraint.ub, strict=True):
            sides = {"equals": lower} if lower == upper else {"lower": lower, "upper": upper}
            if finite := {side: limit for side, limit in sides.items() if not np.isinf(limit)}:
                yield {"type": "linear", "coefficients": row, **finite}
