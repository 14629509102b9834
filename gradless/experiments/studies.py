"""The four experiments: their settings, and the curves that they measure."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gradless.experiments.trials import Batch
from gradless_schemas.packing import Array

_POINTS = 25  # in each decade
_PAPER = {"name": "dppgd", "beta1_exponent": 1.5, "beta2_exponent": 2.5}
_COROLLARY = _PAPER | {"beta2_exponent": 2.6, "offset": 2}

Rounds = NDArray[np.int64]


class Curve(NamedTuple):
    label: str
    rounds: Rounds
    gaps: Array  # [round, seed]
    bound: tuple[str, Array] | None = None  # a rate's label, and its values at `rounds`


class Study(NamedTuple):
    title: str
    curves: list[Curve]


def _marks(first: int, last: int, per_decade: int) -> Rounds:
    """Evenly spaced on a log scale, with every power of ten among them."""
    marks = np.round(10 ** (np.arange(per_decade * np.log10(last)) / per_decade)).astype(np.int64)
    return np.unique(np.append(marks[marks >= first], last))


def _measure(label: str, method: Mapping[str, Any], variables: int, seeds: int, rounds: Rounds) -> Curve:
    batch, wanted = Batch(method, variables, seeds), set(rounds.tolist())
    run = zip(range(1, rounds[-1] + 1), batch.averages(), strict=False)
    return Curve(label, rounds, np.array([batch.gaps(answers) for done, answers in run if done in wanted]))


def step_sizes(seeds: int, rounds: int) -> Study:
    marks = _marks(1, rounds, _POINTS)
    curves = [_measure(f"a = {a}", _PAPER | {"step_exponent": a}, 1, seeds, marks) for a in (0, 0.2, 0.5, 0.7, 1)]
    return Study("Step size α = 0.1/(k + 1)ᵃ, n = 1", curves)


def beta_ratios(seeds: int, rounds: int) -> Study:
    marks = _marks(1, rounds, _POINTS)
    curves = [_measure(f"b = {b}", _PAPER | {"beta2_exponent": 1.5 + b}, 1, seeds, marks) for b in (1, 3, 5, 7, 9)]
    return Study("Ratio β₂/β₁ = 1/(k + 1)ᵇ, n = 1", curves)


def methods(seeds: int, rounds: int) -> Study:
    marks = _marks(1, rounds, _POINTS)
    tables: list[Mapping[str, Any]] = [_PAPER, {"name": "rgf-push"}, {"name": "d-dps"}]
    return Study("The method and its baselines, n = 2", [_measure(t["name"], t, 2, seeds, marks) for t in tables])


def rates(seeds: int, rounds: int) -> Study:
    """The corollary gives no usable constants, so each bound gets the least one with which it holds here."""
    marks = _marks(max(rounds // 100, 10), rounds, 4)
    falling = _measure("α = 0.1/√(k + 2)", _COROLLARY, 2, seeds, marks)
    ends = [_measure("", _COROLLARY | {"horizon": t}, 2, seeds, np.array([t])).gaps[0] for t in marks.tolist()]
    fixed = Curve("α = 0.1/√(t + 2)", marks, np.array(ends))
    shapes = [(falling, "∝ ln t/√t", np.log(marks) / np.sqrt(marks)), (fixed, "∝ 1/√t", 1 / np.sqrt(marks))]
    curves = [c._replace(bound=(label, shape * (c.gaps.mean(axis=1) / shape).max())) for c, label, shape in shapes]
    return Study("Measured rates and the corollary's bounds, n = 2", curves)


STUDIES: dict[str, Callable[[int, int], Study]] = {
    "step-sizes": step_sizes,
    "beta-ratios": beta_ratios,
    "methods": methods,
    "rates": rates,
}
