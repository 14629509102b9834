"""`auto` as a generator of the gest-api standard, which libEnsemble, Xopt and optimas drive."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from gradless.api.optimizer import Optimizer, OutsideError
from gradless.api.reply_format import COST
from gradless.api.result import Result
from gradless_schemas.errors import InputError

try:
    import gest_api
    from gest_api import vocs as standard
except ImportError as error:
    raise ImportError('gradless.gest needs gest-api: pip install "gradless[gest]"') from error

__all__ = ["Generator"]


class Generator(gest_api.Generator):  # type: ignore[misc]
    """It takes continuous variables, or evenly spaced discrete ones, and one objective to minimise or maximise.

    The VOCS's constraints become limits on outputs, and its variables' default values the start. The keywords are
    those of `gradless.Optimizer`, with the variables in the VOCS's order.
    """

    def __init__(self, vocs: standard.VOCS, **keywords: Any) -> None:
        super().__init__(vocs)
        self.vocs = vocs
        if fixed := sorted(keywords.keys() & {"bounds", "goal", "limits"}):
            raise InputError(f"{fixed[0]} comes from the VOCS, and cannot be given as a keyword")
        ((self._objective, goal),) = vocs.objectives.items()
        self._outputs = {f"{name} (limited)" if name == COST else name: name for name in vocs.constraints}
        lower, upper, steps = zip(*(_range(name, variable) for name, variable in vocs.variables.items()), strict=True)
        keywords.setdefault("x0", [variable.default_value for variable in vocs.variables.values()])
        if any(steps):
            keywords.setdefault("resolution", steps)
        self._optimizer = Optimizer(
            list(zip(lower, upper, strict=True)),
            goal="maximize" if isinstance(goal, standard.MaximizeObjective) else "minimize",
            limits={output: _limit(vocs.constraints[name]) for output, name in self._outputs.items()},
            **keywords,
        )

    def _validate_vocs(self, vocs: standard.VOCS) -> None:
        if not isinstance(vocs, standard.VOCS) or not vocs.variables:
            raise InputError("vocs must be a gest_api.vocs.VOCS with at least one variable")
        goals = list(vocs.objectives.values())
        if len(goals) != 1 or not isinstance(goals[0], standard.MinimizeObjective | standard.MaximizeObjective):
            raise InputError("gradless takes exactly one objective, to MINIMIZE or MAXIMIZE")
        for name, variable in vocs.variables.items():
            _range(name, variable)

    def suggest(self, num_points: int | None = None) -> list[dict[str, Any]]:
        """By default one point."""
        if not (num_points is None or (isinstance(num_points, int | np.integer) and num_points >= 0)):
            raise InputError(f"num_points must be a whole number, but it is {num_points!r}")
        constants = {name: constant.value for name, constant in self.vocs.constants.items()}
        return [self._named(self._optimizer.ask()) | constants for _ in range(1 if num_points is None else num_points)]

    def ingest(self, results: list[dict[str, Any]]) -> None:
        """An objective of NaN or None says that the point cannot be measured. Observables are not used."""
        needed = [*self.vocs.variables, self._objective, *self._outputs.values()]
        if missing := [name for name in needed if any(name not in result for result in results)]:
            raise InputError(f"a result lacks {', '.join(missing)}")
        for result in results:
            reading = {COST: result[self._objective]} | {output: result[name] for output, name in self._outputs.items()}
            try:
                self._optimizer.tell([result[name] for name in self.vocs.variables], reading)
            except OutsideError as error:  # earlier data may come from a wider domain
                warnings.warn(f"{error}, and is left out", RuntimeWarning, stacklevel=2)

    def result(self) -> Result:
        """The answer so far. Its `x` is in the order of the VOCS's variables."""
        return self._optimizer.result()

    def _named(self, point: Any) -> dict[str, Any]:
        named = {}
        for (name, variable), x in zip(self.vocs.variables.items(), point.tolist(), strict=True):
            if isinstance(variable, standard.DiscreteVariable):
                named[name] = _nearest(variable.values, x)
            else:
                named[name] = int(x) if _is_integer(variable) else x
        return named


def _nearest(values: Iterable[float], x: float) -> float:
    return min(values, key=lambda value: abs(value - x))


def _is_integer(variable: Any) -> bool:
    return variable.dtype is not None and np.dtype(variable.dtype).kind in "iu"


def _range(name: str, variable: Any) -> tuple[float, float, float | None]:
    """The bounds, and the resolution if there is one."""
    if variable.dtype is not None and np.dtype(variable.dtype).shape:
        raise InputError(f"the variable {name} is an array. Give each of its entries a name")
    if isinstance(variable, standard.ContextualVariable):
        raise InputError(f"the variable {name} is contextual, and gradless sets every variable itself")
    if isinstance(variable, standard.ContinuousVariable):
        return variable.domain[0], variable.domain[1], 1.0 if _is_integer(variable) else None
    if all(isinstance(value, int | float) for value in variable.values):
        values = np.array(sorted(variable.values), dtype=np.float64)
        if len(values) == 1:
            return values[0], values[0], None
        step = float(f"{values[1] - values[0]:.12g}")
        if np.allclose(values / step, round(values[0] / step) + np.arange(len(values)), rtol=0, atol=1e-9):
            return values[0], values[-1], step
    raise InputError(f"the values of {name} must be consecutive multiples of one step, such as 2, 4, 6")


def _limit(constraint: Any) -> tuple[float | None, float | None]:
    if isinstance(constraint, standard.BoundsConstraint):
        return constraint.range[0], constraint.range[1]
    return (None, constraint.value) if isinstance(constraint, standard.LessThanConstraint) else (constraint.value, None)
