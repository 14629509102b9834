"""A run in the calling process, apart from who measures. It holds none of the caller's functions, so it pickles."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gradless.api.arguments import Arguments
from gradless.api.best_reading import BestReading
from gradless.api.reply_format import ReplyFormat, check_limits_apply
from gradless.api.result import Result
from gradless.api.round_log import Costs, RoundLog, Taken
from gradless.results.history import History, priors_of, probes_of
from gradless_agent.equipment.axis import Axis
from gradless_method.lockstep import Lockstep, StackedLockstep
from gradless_method.outcome import LIMITS_NOT_MET, finish_message, gain_text, limits_met, make_result
from gradless_method.prior import make_priors
from gradless_method.problem import Problem
from gradless_method.registry import make_method
from gradless_method.steps import Method, Origin
from gradless_method.telemetry import Measurement
from gradless_schemas.errors import InputError
from gradless_schemas.packing import Array, to_array
from gradless_schemas.records import Prior, Report

NOT_ENDED = "the run has not ended"


class Session:
    """What the functions give is known only once they have been called: `set_formats` comes before `advance`."""

    def __init__(self, arguments: Arguments, agents: int | None, *, told: bool = False) -> None:
        """`agents` is None for one shared plant. With `told`, readings may be of points that were not asked for."""
        self._arguments, self._shared, self._told = arguments, agents is None, told
        run = arguments.run_file(agents)
        self._models_readings = run.method.name == "auto"
        if self._shared and not self._models_readings:
            raise InputError(
                f'method: "{run.method.name}" has each agent probe points of its own, and one shared plant holds one '
                'point at a time. Use "auto", or else costs must be a list of functions, one for each agent'
            )
        if arguments.limits and not self._models_readings:
            raise InputError(f'limits: "{run.method.name}" has no model of the outputs to keep them by. Use "auto"')
        problem = self._adapted(Problem.from_run(run))
        gridded = problem.feasible.resolution.any()
        self._axes = [Axis(name, variable) for name, variable in run.variables.items()] if gridded else None
        self.formats: Sequence[ReplyFormat] = ()
        self.gives_only_costs = False
        self.spent = 0  # readings that the method has been given
        self._retries = 0  # further calls that came out of the budget
        if agents:
            self._check_prior_fits(agents)
        # Until the outputs are known, `auto` cannot tell which of the prior's points are safe, and reads the start.
        self._begin(problem, None if self._models_readings else arguments.prior)

    def _adapted(self, problem: Problem) -> Problem:
        return replace(problem, shared=self._shared, told=self._told)

    def _check_prior_fits(self, agents: int) -> None:
        if (prior := self._arguments.prior) and len(prior.agents) != agents:
            given = f"the plant's replies make {agents}" if self._shared else f"there are {agents} costs"
            raise InputError(f"prior has the readings of {len(prior.agents)} agents, but {given}")

    def _begin(self, problem: Problem, prior: History | None) -> None:
        priors = priors_of(prior, problem) if prior and len(prior.time) else None
        self._begin_epoch(make_method(problem, origin=Origin(earlier=len(priors[0].eras) if priors else 0)), priors)
        self._log, self._best = RoundLog(problem), BestReading()

    def _begin_epoch(self, method: Method, priors: Sequence[Prior] | None) -> None:
        self.lockstep = Lockstep(method, priors)
        self._use(method)
        self._converged = False

    def _use(self, method: Method) -> None:
        self.method, self.total_rounds = method, method.total_rounds()
        self.budget = method.origin.spent + method.measurements_in(self.total_rounds - method.origin.round)

    def set_formats(self, formats: Sequence[ReplyFormat]) -> None:
        check_limits_apply(self._arguments.limits, formats)
        meters = tuple(meter for format in formats for meter in format.meters)
        self._check_prior_fits(len(meters))
        if meters != self.method.problem.meters or self._arguments.prior or self._shared:
            problem = self._adapted(Problem.from_run(self._arguments.run_file(len(meters))))
            self._begin(replace(problem, meters=meters), self._arguments.prior)
        self.formats, self.gives_only_costs = formats, all(format.is_one_number for format in formats)

    def __copy__(self) -> "Session":
        twin = object.__new__(Session)
        vars(twin).update(vars(self), lockstep=copy.copy(self.lockstep), _log=copy.copy(self._log))
        return twin

    @property
    def ended(self) -> bool:
        return self.spent >= self.budget or self._converged

    @property
    def most_calls(self) -> float:
        """Of any one function, retries included."""
        counted = self.method.learns_failures and self.method.problem.measurements
        return self.budget + self._retries if counted else math.inf

    def count_calls(self, calls: int, readings: int) -> None:
        """Before `advance` with so many readings: shrink the budget by the calls that gave none."""
        if self.most_calls < math.inf and (retries := calls - self.spent - readings - self._retries) > 0:
            self._retries += retries
            self._use(self._with_budget(max(self.budget - retries, self.spent + readings), self.method.origin))
            self.lockstep.set_method(self.method)

    def _with_budget(self, budget: int, origin: Origin) -> Method:
        return make_method(replace(self.method.problem, measurements=budget, rounds=None), self.method.tuning, origin)

    def extend(self, budget: int) -> None:
        """Begin an epoch from all the readings so far, with a larger budget."""
        problem, prior = self.method.problem, self._arguments.prior
        own = [probe._replace(era=0) for probe in probes_of(self._log.history(len(self._log)), problem)]
        probes = (probes_of(prior, problem) if prior else []) + own
        origin = Origin(self.lockstep.round, self.spent, len(probes))
        self._begin_epoch(self._with_budget(budget, origin), make_priors(problem, probes, *self._positions()[:2]))

    def probes(self, agent: int) -> Array:
        return self.snapped(self.lockstep.probes(agent))

    def snapped(self, points: Array) -> Array:
        if not self._axes:
            return points
        rows = points.reshape(-1, len(self._axes)).tolist()
        snapped = [[axis.snap(x) for axis, x in zip(self._axes, row, strict=True)] for row in rows]
        return np.array(snapped).reshape(points.shape)

    def advance(self, taken: Sequence[Sequence[Measurement]]) -> None:
        self.spent += len(taken[0])
        self.lockstep.advance(taken)
        if self._models_readings:
            for row in zip(*taken, strict=True):
                on_grid = not (self._told and self._axes) or (self.snapped(row[0].point) == row[0].point).all()
                self._best = self._best.after(self.method.problem, row, bool(on_grid))
        self._record(taken)

    def advance_all(self, points: Array, values: Array) -> None:
        assert isinstance(self.lockstep, StackedLockstep)
        self.spent += values.shape[1]
        self.lockstep.advance_all(points, values)
        self._record(Costs(points, values))

    def _record(self, taken: Taken) -> None:
        estimates, iterates, cost, self._converged = self._positions()
        self._log = self._log.add(taken, estimates, iterates, cost)

    def _positions(self) -> tuple[Array, Array, float | None, bool]:
        """The estimates, the iterates, the estimated cost, and whether the run has converged."""
        if isinstance(self.lockstep, StackedLockstep):
            return *self.lockstep.positions(), None, False
        leader = self.lockstep.agents[0].summary(self.lockstep.states[0])  # whose plan all agents follow
        rows = np.array([[leader.estimate], [leader.iterate]]).repeat(len(self.lockstep.agents), axis=1)
        return rows[0], rows[1], leader.cost, leader.converged

    def result(self, interruption: str | None = None) -> Result:
        """`interruption` says why the run went no further. Without one, a run that has not ended is judged as it is."""
        problem = self.method.problem
        reports = self.lockstep.reports(self._log.last_taken) if len(self._log) else []
        reports = self._best.as_answer(problem, reports, ended=self.ended, has_prior=bool(self._arguments.prior))
        if interruption or not limits_met(reports):
            success, message = False, interruption or LIMITS_NOT_MET
        elif self.ended:
            success = self._converged or not self.method.budget_warning(self.total_rounds)
            message = finish_message(self.method, reports)
        else:
            so_far = self._with_budget(max(self.spent, 1), Origin(earlier=self.method.origin.earlier))
            success = not so_far.budget_warning(so_far.total_rounds())
            message = f"the answer from {self.spent:,} measurements" + ("" if success else ", too few to be of use")
        whole = make_result(problem, reports, [self.spent + self._retries] * len(problem.meters), "finished", message)
        if success and whole.gain and whole.gain.low <= 0:
            message = f"{message}. {gain_text(whole.gain)}"
        noises = [
            agent.noise for agent, meter in zip(whole.agents.values(), problem.meters, strict=True) if meter.has_cost
        ]
        return Result(
            x=np.array(list(whole.x.values())),
            x_agents=np.array([list(agent.x.values()) for agent in whole.agents.values()]),
            fun=whole.estimated_cost,
            fun_start=whole.estimated_start_cost,
            noise=None if None in noises else np.array(noises),
            disagreement=np.array(list(whole.disagreement.values())),
            nfev=self.spent + self._retries,
            nit=whole.rounds,
            success=success,
            message=message,
            warnings=tuple(whole.warnings),
            gain=whole.gain.estimate if whole.gain else None,
            gain_interval=(whole.gain.low, whole.gain.high) if whole.gain else None,
            outputs=self._outputs(reports),
            history=partial(self._log.history, len(self._log)),
        )

    def _outputs(self, reports: Sequence[Report]) -> dict[str, Any]:
        """A plant's, in its own shapes. From a list of costs: an array, with an entry for each that gives the name."""
        estimates = [to_array(report.estimated_outputs) for report in reports]
        if not any(len(estimate) for estimate in estimates):
            return {}
        if self._shared:
            return self.formats[0].gather(estimates)
        given: dict[str, list[Any]] = {}
        for format, estimate in zip(self.formats, estimates, strict=True):
            for name, value in format.gather([estimate]).items():
                given.setdefault(name, []).append(value)
        return {name: _stacked(values) for name, values in given.items()}


def _stacked(values: list[Any]) -> Any:
    if len(values) == 1:
        return values[0]
    return np.array(values) if len({np.shape(value) for value in values}) == 1 else values
