"""What the variables do: the total along each one through the answer, who feels it, and who gains."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from gradless_method.auto.gaussian import Hyperparameters
from gradless_method.survey.fit import BAND, LEAST_READINGS, Fit, has_skill
from gradless_method.survey.plant import Plant
from gradless_method.survey.sample import Mask, Probes, ProbeSample, without_wild
from gradless_method.survey.shares import Shares, exact_shares, fitted_shares, measured_shares
from gradless_method.survey.visited import SHOWN, greatest, nearness_to_limits
from gradless_schemas.packing import Array
from gradless_schemas.records import GOOD

_FITTED_PROBES = 200
_FITTED_VARIABLES = 1600  # in all the fits of costs together, and again in those of outputs
_STEPS = 33  # along one variable
_MOST_IGNORANCE = 0.4  # of the variance with no readings; beyond it a fit sinks back to its mean
_FELT_SCORE = 4.0  # standard deviations, since a picture makes a thousand such tests


@dataclass(frozen=True)
class Profile:
    """The total as one variable moves over the range that was probed, with the others at the answer."""

    name: str
    unit: str | None
    logarithmic: bool
    start: float
    answer: float
    x: Array
    change: Array  # from the answer, with the user's sign; NaN where no usable reading is near
    margin: Array
    barred: Mask  # by a constraint, or by the fit of a limited output
    doubted: bool  # it claims an allowed point that is surely better than the answer


@dataclass(frozen=True)
class Response:
    name: str
    is_output: bool
    swings: Array  # by variable: the range of the reading along it, or 0 where that could be noise


@dataclass(frozen=True)
class Effects:
    fitted: int  # probes
    shares: Shares | None = None
    profiles: list[Profile] = field(default_factory=list)  # none unless the fits predict the total
    variables: list[str] = field(default_factory=list)  # of the responses
    responses: list[Response] = field(default_factory=list)
    moved_count: int = 0  # variables that the probes moved
    pooled_count: int = 0  # agents whose costs were fitted as one sum


class _Lines:
    """Points along each variable that the probes moved, through the answer; and the unit box around the probes."""

    def __init__(self, plant: Plant, points: Array, answer: Array) -> None:
        self._plant = plant
        ends = np.vstack([points, answer, plant.start])
        low, high = ends.min(axis=0), ends.max(axis=0)
        self._origin = plant.spaced(low)
        self._span = plant.spaced(high) - self._origin
        self.moved: list[int] = np.flatnonzero(self._span > 1e-12 * np.abs(self._origin)).tolist()
        self.steps = np.empty((len(self.moved), _STEPS))
        self.points = np.tile(answer, (len(self.moved), _STEPS, 1))
        for line, column in enumerate(self.moved):
            steps = (np.geomspace if plant.logarithmic[column] else np.linspace)(low[column], high[column], _STEPS - 1)
            if resolution := plant.feasible.resolution[column]:
                steps = (np.round(steps / resolution) * resolution).clip(low[column], high[column])
            self.steps[line] = self.points[line, :, column] = np.sort(np.append(steps, answer[column]))
        self.points = self.points.reshape(-1, len(answer))
        self.u, self.answer = self.scale(self.points), self.scale(answer)

    def scale(self, points: Array) -> Array:
        return (self._plant.spaced(points) - self._origin)[..., self.moved] / self._span[self.moved]

    def change(self, fit: Fit) -> Array:
        """The change from the answer and its variance, each with a row for each line."""
        return np.array(fit.change(self.u, self.answer)).reshape(2, -1, _STEPS)


class EffectSurvey:
    """Each survey's fits begin from those of the last."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._previous: dict[str, Hyperparameters] = {}
        self._moved: list[int] = []

    def survey(self, sample: ProbeSample, answer: Array) -> Effects:
        plant, probes = self._plant, sample.probes()
        if probes is None:
            return Effects(fitted=0)
        values = without_wild(probes.values)
        shares = None
        if (answer != plant.start).any():
            shares = measured_shares(plant, probes, values, answer) or exact_shares(plant, probes, values, answer)
        lines = _Lines(plant, probes.points, answer)
        usable = np.flatnonzero(np.isfinite(values).all(axis=1))
        if len(usable) < LEAST_READINGS or not lines.moved or not any(meter.has_cost for meter in plant.meters):
            return Effects(fitted=0, shares=shares)
        if lines.moved != self._moved:
            self._previous, self._moved = {}, lines.moved
        rows = usable[np.linspace(0, len(usable) - 1, min(len(usable), _FITTED_PROBES)).round().astype(int)]
        u, most = lines.scale(probes.points[rows]), min(_FITTED_VARIABLES // len(lines.moved), SHOWN)
        times = probes.numbers[rows] / probes.numbers[-1] - 1

        columns, pooled_count = _cost_columns(plant, values[rows], most)
        costs = {name: self._fit(f"cost of {name}", u, times, column) for name, column in columns.items()}
        limited = _limited_columns(sample, probes, rows, most)
        outputs = {place: self._fit(f"output {place}", u, times, column) for place, column in limited.items()}

        parts = list(costs.values())
        if len(parts) > 1:
            # Where meters are alike, what their noise hides adds up, and one fit of the sum predicts better.
            whole = self._fit("total", u, times, values[rows].sum(axis=1))
            if np.nansum(whole.errors**2 - sum(fit.errors for fit in parts) ** 2) < 0:
                parts = [whole]
        changes = {fit: lines.change(fit) for fit in {*parts, *costs.values(), *outputs.values()}}
        change, variance = np.sum([changes[fit] for fit in parts], axis=0)
        change[_unsupported(lines, probes, values, parts)] = np.nan
        margin, barred = BAND * np.sqrt(variance), self._barred(lines, sample, outputs)
        shown = greatest(np.fmax.reduce(np.abs(change) - margin, axis=1, initial=0.0), SHOWN)
        profiles = [self._profile(lines, line, answer, change[line], margin[line], barred[line]) for line in shown]

        named = [*costs.items(), *((plant.name_output(place), fit) for place, fit in outputs.items())]
        responses = [Response(name, fit in outputs.values(), _swings(fit, changes[fit])[shown]) for name, fit in named]
        totals, errors = np.sum([(fit.readings, fit.errors) for fit in parts], axis=0)
        return Effects(
            fitted=len(rows),
            shares=shares or fitted_shares(costs, lines.scale(plant.start), lines.answer, plant.sign),
            profiles=profiles if has_skill(totals, errors) else [],
            variables=[profile.name for profile in profiles],
            responses=responses,
            moved_count=len(lines.moved),
            pooled_count=pooled_count,
        )

    def _fit(self, key: str, u: Array, times: Array, readings: Array) -> Fit:
        fit = Fit(u, times, readings, self._previous.get(key))
        self._previous[key] = fit.hyper
        return fit

    def _barred(self, lines: _Lines, sample: ProbeSample, outputs: dict[int, Fit]) -> Mask:
        feasible = self._plant.feasible
        barred = np.array([not (feasible.is_box or feasible.contains(point, 1e-6)) for point in lines.points])
        for place, fit in outputs.items():
            # The answer may lie on a limit, and a little past it by this fit. Only what is worse still is barred.
            levels, at_answer = fit.level(lines.u), fit.level(lines.answer[None])[0]
            slack = 0.25 * fit.hyper.noise
            barred |= levels > max(sample.upper[place], at_answer + slack)
            barred |= levels < min(sample.lower[place], at_answer - slack)
        return barred.reshape(lines.steps.shape)

    def _profile(self, lines: _Lines, line: int, answer: Array, change: Array, margin: Array, barred: Mask) -> Profile:
        plant, column = self._plant, lines.moved[line]
        visible = 0.005 * np.fmax.reduce(np.abs(change), initial=0.0)
        return Profile(
            name=plant.variables[column],
            unit=plant.units[column],
            logarithmic=bool(plant.logarithmic[column]),
            start=float(plant.start[column]),
            answer=float(answer[column]),
            x=lines.steps[line],
            change=change,
            margin=margin,
            barred=barred,
            doubted=bool((plant.sign * change + margin < -visible)[~barred].any()),
        )


def _cost_columns(plant: Plant, values: Array, most: int) -> tuple[dict[str, Array], int]:
    """Each agent's readings by name. Where there are too many, those that vary least are summed, and counted."""
    agents = [agent for agent, meter in enumerate(plant.meters) if meter.has_cost]
    if len(agents) <= most:
        return {plant.agents[agent]: values[:, agent] for agent in agents}, 0
    apart = [agents[place] for place in greatest(values[:, agents].std(axis=0), most - 1)]
    others = sorted({*agents} - {*apart})
    pooled = {f"the other {len(others):,}": values[:, others].sum(axis=1)}
    return {plant.agents[agent]: values[:, agent] for agent in apart} | pooled, len(others)


def _limited_columns(sample: ProbeSample, probes: Probes, rows: Iterable[int], most: int) -> dict[int, Array]:
    """The readings of the outputs that come nearest to a limit, by their place among all outputs."""
    nearness = nearness_to_limits(sample, probes)
    places = [place for place in greatest(nearness, most) if nearness[place] > -np.inf]
    columns = without_wild(probes.outputs[:, places])[list(rows)].T
    return {
        place: column
        for place, column in zip(places, columns, strict=True)
        if np.isfinite(column).sum() >= LEAST_READINGS
    }


def _unsupported(lines: _Lines, probes: Probes, values: Array, parts: list[Fit]) -> Mask:
    """Where the lines are far from every reading, or nearest to a probe that gave no usable one."""
    unusable = (probes.statuses != GOOD) | (np.isnan(values) & np.isfinite(probes.values)).any(axis=1)
    u = lines.scale(probes.points)
    nearest = ((u**2).sum(axis=1) - 2 * lines.u @ u.T).argmin(axis=1)
    variances, priors = zip(*(fit.ignorance(lines.u) for fit in parts), strict=True)
    unsupported: Mask = unusable[nearest] | (sum(variances) > _MOST_IGNORANCE * sum(priors))
    return unsupported.reshape(lines.steps.shape)


def _swings(fit: Fit, along: Array) -> Array:
    change, variance = along
    felt = (change**2 > _FELT_SCORE**2 * variance).any(axis=1) & has_skill(fit.readings, fit.errors)
    return np.where(felt, np.ptp(change, axis=1), 0.0)
