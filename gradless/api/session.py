"""A run in the calling process, apart from who measures. It holds none of the caller's functions, so it pickles."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gradless.api.arguments import Arguments
from gradless.api.replies import ReplyFormat, check_limits_apply
from gradless.api.result import Result
from gradless_agent.equipment.axis import Axis
from gradless_method.lockstep import Lockstep
from gradless_method.outcome import finish_message, make_result
from gradless_method.problem import Problem
from gradless_method.registry import make_method
from gradless_method.telemetry import Measurement
from gradless_schemas.errors import InputError
from gradless_schemas.packing import Array, to_array
from gradless_schemas.records import Report

NOT_ENDED = "the run has not ended"
LIMITS_NOT_MET = "no point was found that meets the limits"


class Session:
    """What the functions give is known only once they have been called: `set_formats` comes before `advance`."""

    def __init__(self, arguments: Arguments, agents: int | None) -> None:
        """`agents` is None for one shared plant."""
        self._arguments, self._shared = arguments, agents is None
        run = arguments.run_file(agents)
        if run.method.name != "auto" and self._shared:
            raise InputError(
                f'method: "{run.method.name}" has each agent probe points of its own, and one shared plant holds one '
                'point at a time. Use "auto", or else costs must be a list of functions, one for each agent'
            )
        if run.method.name != "auto" and arguments.limits:
            raise InputError(f'limits: "{run.method.name}" has no model of the outputs to keep them by. Use "auto"')
        self.method = make_method(replace(Problem.from_run(run), shared=self._shared))
        gridded = self.method.problem.feasible.resolution.any()
        self._axes = [Axis(name, variable) for name, variable in run.variables.items()] if gridded else None
        self.lockstep = Lockstep(self.method)
        self.total_rounds = self.method.total_rounds()
        self.formats: Sequence[ReplyFormat] = ()
        self.spent = 0
        self._taken: Sequence[Sequence[Measurement]] = []

    def set_formats(self, formats: Sequence[ReplyFormat]) -> None:
        check_limits_apply(self._arguments.limits, formats)
        meters = tuple(meter for format in formats for meter in format.meters)
        if meters != self.method.problem.meters:
            problem = Problem.from_run(self._arguments.run_file(len(meters)))
            self.method = make_method(replace(problem, shared=self._shared, meters=meters))
            self.lockstep = Lockstep(self.method)
        self.formats = formats

    @property
    def ended(self) -> bool:
        return self.lockstep.round >= self.total_rounds or self.lockstep.converged

    def probes(self, agent: int) -> Array:
        """This round's, as they are to be applied."""
        points = self.lockstep.probes(agent)
        if not self._axes:
            return points
        return np.array([[axis.snap(x) for axis, x in zip(self._axes, row, strict=True)] for row in points.tolist()])

    def advance(self, taken: Sequence[Sequence[Measurement]]) -> None:
        self.spent += len(taken[0])
        self.lockstep.advance(taken)
        self._taken = taken

    def result(self, interruption: str | None = None) -> Result:
        """`interruption` says why the run goes no further, though it has not ended."""
        problem = self.method.problem
        reports = self.lockstep.reports(self._taken) if self._taken else []
        if interruption or not self.ended:
            success, message = False, interruption or NOT_ENDED
        elif not all(report.limits_met for report in reports):
            success, message = False, LIMITS_NOT_MET
        else:
            success = self.lockstep.converged or not self.method.budget_warning(self.total_rounds)
            message = finish_message(self.method, reports)
        whole = make_result(problem, reports, [self.spent] * len(problem.meters), "finished", message)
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
            nfev=self.spent,
            nit=whole.rounds,
            success=success,
            message=message,
            warnings=tuple(whole.warnings),
            gain=whole.gain.estimate if whole.gain else None,
            gain_interval=(whole.gain.low, whole.gain.high) if whole.gain else None,
            outputs=self._outputs(reports),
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
