"""Convex test functions with known optima, for the `builtin` sensor and the paper's experiments."""

import copy
import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gradless_schemas.errors import InputError
from gradless_schemas.packing import Array


class KnownFunction(ABC):
    def value(self, x: Array) -> float:
        return float(self.values(x))

    @abstractmethod
    def values(self, x: Array) -> Any:
        """At points that lie along the last axis."""

    @abstractmethod
    def gradient(self, x: Array) -> Array:
        """A subgradient, where there is a kink."""


class Nesterov(KnownFunction):
    """The paper's: weight·|x₁ − 1| + Σ (1 + x_{d+1} − 2x_d)². It is 0 at x = (1, …, 1)."""

    def __init__(self, variables: int, weight: Any = 1.0) -> None:
        self._weight = float(_numbers("weight", weight, 1)[0])

    def values(self, x: Array) -> Any:
        chain = 1 + x[..., 1:] - 2 * x[..., :-1]
        return self._weight * abs(x[..., 0] - 1) + (chain * chain).sum(axis=-1)

    def gradient(self, x: Array) -> Array:
        chain = 1 + x[1:] - 2 * x[:-1]
        gradient = np.zeros(len(x))
        gradient[0] = self._weight * np.sign(x[0] - 1)
        gradient[1:] += 2 * chain
        gradient[:-1] -= 4 * chain
        return gradient


class _Centred(KnownFunction):
    def __init__(self, variables: int, center: Any = 0.0, weight: Any = 1.0) -> None:
        self._center, self._weight = _numbers("center", center, variables), _numbers("weight", weight, variables)


class Quadratic(_Centred):
    """Σ weight·(x − center)²."""

    def values(self, x: Array) -> Any:
        return (self._weight * (x - self._center) ** 2).sum(axis=-1)

    def gradient(self, x: Array) -> Array:
        return 2 * self._weight * (x - self._center)


class Absolute(_Centred):
    """Σ weight·|x − center|."""

    def values(self, x: Array) -> Any:
        return (self._weight * np.abs(x - self._center)).sum(axis=-1)

    def gradient(self, x: Array) -> Array:
        return self._weight * np.sign(x - self._center)


FUNCTIONS: dict[str, type[KnownFunction]] = {"nesterov": Nesterov, "quadratic": Quadratic, "absolute": Absolute}


def stacked(functions: Sequence[KnownFunction]) -> KnownFunction:
    """Functions of one kind, as one whose `values` takes points by function and then by probe."""
    joint = copy.copy(functions[0])
    vars(joint).update({name: np.array([vars(each)[name] for each in functions])[:, None] for name in vars(joint)})
    return joint


def _numbers(name: str, given: Any, count: int) -> Array:
    values = given if isinstance(given, list) else [given] * count
    if len(values) != count or not all(type(v) in (int, float) and abs(v) < 1e300 and math.isfinite(v) for v in values):
        raise InputError(f"{name} must be a number" + (f", or a list of {count} numbers" if count > 1 else ""))
    return np.array(values, dtype=np.float64)


def make_function(name: str, args: Mapping[str, Any], variables: int) -> KnownFunction:
    """Raises InputError for an unknown function or parameter."""
    if name not in FUNCTIONS:
        raise InputError(f'there is no test function "{name}"; they are: {", ".join(FUNCTIONS)}')
    kind: Any = FUNCTIONS[name]
    known = list(inspect.signature(kind).parameters)[1:]
    if unknown := [key for key in args if key not in known]:
        raise InputError(f'{name} has no parameter "{unknown[0]}"; it has: {", ".join(known)}')
    function: KnownFunction = kind(variables, **args)
    return function
