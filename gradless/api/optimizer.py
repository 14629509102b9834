"""`gradless.Optimizer`: the caller measures, in its own loop."""

import copy
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gradless.api.arguments import Arguments
from gradless.api.function_sensor import PLANT, TRIES, describe_failure
from gradless.api.reply_format import Limits, ReplyFormat, to_numbers
from gradless.api.result import Result
from gradless.api.session import Session
from gradless.results.history import History
from gradless_method.auto.method import Auto, AutoState
from gradless_method.failing_points import failed
from gradless_method.steps import MethodError
from gradless_method.telemetry import Measurement
from gradless_schemas.errors import InputError, RunError
from gradless_schemas.packing import Array

_MOST_IN_A_ROUND = 64  # readings that `auto` takes at once
_MOST_PENDING = 1024  # asked for and never told: older ones are forgotten
_SPARE_TRIES = 8  # a coarse grid may have no further point to offer
_ROUNDING = 1e-6  # of a point that went through float32 or through text
_DEVICE_ROUNDING = 0.01  # of a variable's range: a point told so near to one that was asked for stands for it
_MOST_BEFORE_START = 16  # readings told while the start's is awaited, after which the search goes on without it


class Optimizer:
    """Ask for a point, measure one plant there, and tell what it gave. It can be pickled at any time.

    The arguments are those of `minimize`. Asking and telling in turn gives the run that `minimize` gives.
    """

    def __init__(
        self,
        bounds: Any = None,
        x0: ArrayLike | None = None,
        *,
        graph: Any = None,
        measurements: int | None = None,
        rounds: int | None = None,
        method: str = "auto",
        options: Mapping[str, Any] | None = None,
        seed: int = 0,
        goal: str = "minimize",
        constraints: Any = (),
        limits: Limits | None = None,
        scale: ArrayLike | None = None,
        resolution: ArrayLike | None = None,
        first_step: ArrayLike | None = None,
        probe_radius: ArrayLike | None = None,
        spacing: str | Sequence[str] = "linear",
        prior: History | None = None,
    ) -> None:
        arguments = Arguments(
            bounds,
            x0=x0,
            graph=graph,
            measurements=measurements,
            rounds=rounds,
            method=method,
            options=options,
            seed=seed,
            goal=goal,
            constraints=constraints,
            limits=limits,
            prior=prior,
            scale=scale,
            resolution=resolution,
            first_step=first_step,
            probe_radius=probe_radius,
            spacing=spacing,
        )
        self._limits, self._session = arguments.limits, Session(arguments, None, told=True)
        if not self._session.budget:
            raise InputError(f"measurements: {self._session.method.budget_warning(0)}")
        self._pending: deque[Array] = deque(maxlen=_MOST_PENDING)
        self._told: list[list[Measurement]] = []  # by reading and agent, since the method's last round
        self._early_failures: list[Array] = []  # from before the first usable reply showed the agents
        self._start_failures = self._spares = 0
        self._ahead = 0  # how many probes of later rounds have been asked for
        self._start, self._start_is_read = self._session.probes(0)[0], False
        self._told_before_start = 0  # since it was asked for
        self._open_round()

    @property
    def done(self) -> bool:
        """Whether the budget is spent or the tolerance met. Asking again then doubles the budget."""
        return self._session.ended or self._session.spent + len(self._told) >= self._session.budget

    @property
    def rounds(self) -> int:
        """How often the method has taken in what was told, and chosen new points."""
        return self._session.lockstep.round

    def ask(self) -> Array:
        """The next point to measure. Ask again before telling, to measure several at once."""
        session = self._session
        if self._told and self._round_is_over():
            self._close_round()
        if session.ended:
            session.extend(2 * max(session.spent, session.budget))
            self._open_round()
        row = self._next_row()
        point = self._spare_point() if row is None else self._queue.pop(row)
        self._pending.append(point)
        return point.copy()

    def tell(self, x: ArrayLike, reading: Any) -> None:
        """What the plant gave at x: a number, a part for each meter, or a dict. NaN says that x cannot be measured.

        The point may be any that the bounds and constraints allow, asked for or not, and the order is free.
        A bad argument raises ValueError and changes nothing.
        """
        session, point = self._session, self._checked(x)
        if not session.formats and (format := ReplyFormat.of(PLANT, reading, self._limits, plant=True)):
            session.set_formats([format])
            self._told += [[failed(early)] * len(format.meters) for early in self._early_failures]
            self._early_failures = []
        taken = session.formats[0].split(point, reading) if session.formats else []
        asked = _pop_near(self._pending, point, self._device_rounding(point))
        if asked is None and _pop_near(self._queue, point) is None:
            self._unasked += 1
        # The comparison knows its two points by their bits. An exact reading stays with the point that gave it.
        if asked is not None and self._compares and (self._state.own.scatter.noise or _is_near(point, asked)):
            taken = [measurement._replace(point=asked) for measurement in taken]
        if self._awaits_start and _is_near(point if asked is None else asked, self._start):
            self._take_start(taken, reading)
        elif taken:
            self._told.append(taken)
            self._told_before_start += self._awaits_start and self._is_pending(self._start)
        else:
            self._early_failures.append(point)
        if self._told and not (self._queue or self._pending or session.ended):
            self._close_round()

    def _take_start(self, taken: list[Measurement], reading: Any) -> None:
        """It is asked for again if it failed, since the gain and the first steps are measured from it."""
        if taken and not any(measurement.status for measurement in taken):
            self._told.insert(0, taken)  # the method looks for it among its first readings
            self._start_is_read = True
            return
        self._start_failures += 1
        self._queue.insert(0, self._start)
        if self._start_failures >= TRIES:
            raise RunError(describe_failure(PLANT, self._start, reading))

    def result(self) -> Result:
        """The answer from all that has been told. Asking for it does not change the run."""
        session = copy.copy(self._session)
        try:
            _advance(session, self._told)
        except MethodError as error:
            return session.result(str(error))
        result = session.result(None if session.spent else "no usable reading has been told")
        if self._start_is_read:
            return result
        return replace(result, fun_start=None, gain=None, gain_interval=None)

    @property
    def _state(self) -> AutoState:
        state: AutoState = self._session.lockstep.states[0]
        return state

    @property
    def _awaits_start(self) -> bool:
        """Only the first round can take it in."""
        return not (self._start_is_read or self._session.spent)

    @property
    def _compares(self) -> bool:
        """The last readings compare two points, and need their repeats."""
        return bool(self._state.leader and self._state.leader.confirmation)

    @property
    def _later_probes(self) -> Array:
        """Those that are already planned for the rounds after this one."""
        leader = self._state.leader
        return leader.queue if leader and not self._compares else self._state.plan.probes[:0]

    def _next_row(self) -> int | None:
        """Of the queue. A point is not handed out twice at once, unless the last readings need its repeats."""
        return next((row for row, x in enumerate(self._queue) if self._compares or not self._is_pending(x)), None)

    def _round_is_over(self) -> bool:
        """It does not wait for readings that may never come."""
        if self.done or not self._queue:
            return True
        if self._awaits_start:
            return self._told_before_start >= _MOST_BEFORE_START
        return self._unasked >= self._round_size or (len(self._told) >= self._round_size and self._next_row() is None)

    def _open_round(self) -> None:
        probes = [] if self._session.ended else list(self._session.probes(0))
        self._queue, self._round_size, self._unasked = probes[self._ahead :], len(probes), 0
        self._ahead = max(self._ahead - len(probes), 0)

    def _close_round(self) -> None:
        """Where whole later rounds were asked for ahead, each gets its share of the readings, and so passes."""
        while self._told:
            later = self._later_probes
            size = self._round_size if self._ahead >= self._round_size > 0 else _MOST_IN_A_ROUND
            _advance(self._session, self._told[:size])
            del self._told[:size]
            if not np.array_equal(later[:1], self._state.plan.probes[:1]):
                self._ahead = 0
            self._open_round()

    def _device_rounding(self, point: Array) -> Array:
        problem = self._session.method.problem
        ranges = np.where(problem.logarithmic, np.abs(point), problem.feasible.upper - problem.feasible.lower)
        return _DEVICE_ROUNDING * np.where(np.isfinite(ranges), ranges, np.abs(point))

    def _is_pending(self, point: Array) -> bool:
        return any(np.array_equal(point, other) for other in self._pending)

    def _spare_point(self) -> Array:
        """For an ask beyond the round's own probes."""
        session, later = self._session, self._later_probes
        assert isinstance(session.method, Auto)
        for _ in range(_SPARE_TRIES):
            self._spares += 1
            if self._compares:
                probes = session.probes(0)
                return np.array(probes[self._spares % len(probes)])
            if self._ahead < len(later):
                point, self._ahead = later[self._ahead], self._ahead + 1
            else:
                point = session.method.spare_probes(self._state, 1, len(later) + self._spares)[0]
            if not self._is_pending(point := session.snapped(point)):
                break
        return np.array(point)

    def _checked(self, x: ArrayLike) -> Array:
        feasible, point = self._session.method.problem.feasible, np.atleast_1d(to_numbers(x))
        if point.shape != feasible.lower.shape or not np.isfinite(point).all():
            raise InputError(f"x must be one point of {len(feasible.lower)} finite numbers, but it is {x!r}")
        inside = feasible.clip(point)
        if not (_is_near(point, inside) and feasible.contains(inside, _ROUNDING)):
            raise OutsideError(f"x = {point} is outside the bounds or the constraints")
        return inside


class OutsideError(InputError):
    """A point that the problem does not allow."""


def _advance(session: Session, told: list[list[Measurement]]) -> None:
    for first in range(0, len(told), _MOST_IN_A_ROUND):
        session.advance(list(zip(*told[first : first + _MOST_IN_A_ROUND], strict=True)))


def _is_near(point: Array, other: Array, slack: Array | float = 0.0) -> bool:
    return bool((np.abs(point - other) <= slack + _ROUNDING * np.abs(other)).all())


def _pop_near(points: deque[Array] | list[Array], point: Array, slack: Array | float = 0.0) -> Array | None:
    if not points:
        return None
    row = int((np.abs(np.array(points) - point) / np.where(slack, slack, 1.0)).max(axis=1).argmin())
    if not _is_near(point, found := points[row], slack):
        return None
    del points[row]
    return found
