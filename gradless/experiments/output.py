"""Each experiment as a figure and a CSV file."""

import csv
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from gradless.experiments.studies import STUDIES, Study
from gradless_schemas.errors import InputError

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00")  # told apart by the colour-blind too
_QUARTILES = (0.25, 0.5, 0.75)


def write_experiments(folder: Path, seeds: int, rounds: int) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, measure in STUDIES.items():
            study = measure(seeds, rounds)
            _write_table(study, folder / f"{name}.csv")
            _draw(study, seeds).savefig(folder / f"{name}.png", dpi=120)
            print(f"{folder / name}.png and .csv", flush=True)
    except OSError as error:
        raise InputError(f"--out: cannot write {error.filename or folder}: {error.strerror}. Name another") from None


def _write_table(study: Study, path: Path) -> None:
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        table = csv.writer(file)
        bounded = any(curve.bound for curve in study.curves)
        table.writerow(["curve", "rounds", "mean", "lower_quartile", "median", "upper_quartile", *["bound"] * bounded])
        for label, rounds, gaps, bound in study.curves:
            columns = [rounds, gaps.mean(axis=1), *np.quantile(gaps, _QUARTILES, axis=1), *(bound or ())[1:]]
            table.writerows([label, *row] for row in zip(*map(np.ndarray.tolist, columns), strict=True))


def _draw(study: Study, seeds: int) -> Figure:
    figure = Figure(figsize=(6.4, 4.2), layout="constrained")
    axes = figure.add_subplot(title=study.title, xlabel="rounds t", xscale="log", yscale="log")
    for (label, rounds, gaps, bound), colour in zip(study.curves, _COLOURS, strict=False):
        low, median, high = np.quantile(gaps, _QUARTILES, axis=1)
        axes.fill_between(rounds, low, high, color=colour, alpha=0.15, linewidth=0)
        # The corollary bounds an expectation.
        axes.plot(rounds, gaps.mean(axis=1) if bound else median, "o-" if bound else "-", color=colour, label=label)
        if bound:
            axes.plot(rounds, bound[1], "--", color=colour, linewidth=1, label=bound[0])
    middle = "mean" if study.curves[0].bound else "median"
    axes.set_ylabel(f"f(x̂) − f* at the worst agent\n{middle} and quartiles of {seeds} seeds")
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter("")
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.xaxis.set_minor_formatter("")
    axes.grid(alpha=0.3)
    axes.margins(x=0.01)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="lower left")
    return figure
