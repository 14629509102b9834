"""What a method is: pure per-agent steps over explicit state, driven alike by the daemon and the simulator.

One round of one agent:

    points = steps.probes(state, round)
    state = steps.observe(state, round, readings taken at those points)
    for exchange in steps.exchanges:
        if exchange.sends:    publish steps.send(state, round, exchange)
        if exchange.sources:  state = steps.receive(state, round, exchange, their payloads)
    steps.summary(state)

No step changes the state that it is given, or an array inside it. Random draws depend only on the seed, the
agent and the round.

A run is one or more epochs. The first begins with `steps.start()`, or, like every later one, with
`steps.resume(prior)`: from earlier readings alone. Rounds are numbered on through the epochs.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

from gradless_method.problem import Problem
from gradless_schemas.errors import RunError
from gradless_schemas.packing import Array
from gradless_schemas.records import Gain, Prior

State = TypeVar("State")
Tuning = dict[str, float]


class MethodError(RunError):
    """The method cannot go on, as when it diverges."""


class Exchange(NamedTuple):
    """One agent's part in one exchange of every round. All who share a number agree on its size."""

    number: int
    size: int  # finite floats in a payload
    sends: bool  # one payload, which every out-neighbour can hear
    sources: tuple[int, ...]  # the in-neighbours whose payloads it takes in
    early: bool = False  # for a round's first: `observe` does not change its payload, so it may be sent before
    exact: bool = True  # otherwise `size` is only the most, and a payload's first float is its length


class Origin(NamedTuple):
    """Where an epoch begins."""

    round: int = 0
    spent: int = 0  # the most measurements that any agent took in this run's earlier epochs
    earlier: int = 0  # the readings that it begins from


FIRST_EPOCH = Origin()


class Readings(NamedTuple):
    """A round's measurements. Values are already negated where the goal is to maximise."""

    points: Array  # as really applied, which a device's grid may have moved
    values: Array  # finite; or, for a method that `learns_failures`, NaN at a point that cannot be measured
    gradients: Array | None = None
    outputs: Array | None = None  # a row for each point, where the agent has outputs; NaN where its value is


class Summary(NamedTuple):
    estimate: Array  # the agent's answer so far
    iterate: Array  # its working point
    cost: float | None = None  # the estimated sum of all costs at the answer
    start_cost: float | None = None
    noise: float | None = None  # the standard deviation of this agent's readings
    converged: bool = False  # every agent must say so in the same round
    warning: str | None = None
    gain: Gain | None = None
    outputs: Array | None = None  # this agent's, as estimated at the answer
    limits_met: bool = True  # False while no point is known to meet the limits on outputs


class Steps(ABC, Generic[State]):
    """One agent's steps.

    State is a dataclass whose fields are arrays, numbers, bools, strings, None or such dataclasses.
    """

    exchanges: tuple[Exchange, ...]  # by rising number

    @abstractmethod
    def start(self) -> State: ...

    @abstractmethod
    def resume(self, prior: Prior) -> State:
        """The state in which an epoch begins. If one agent begins so, all do."""

    @abstractmethod
    def probes(self, state: State, round: int) -> Array:
        """The points to measure, one per row, in order."""

    @abstractmethod
    def observe(self, state: State, round: int, readings: Readings) -> State: ...

    @abstractmethod
    def send(self, state: State, round: int, exchange: Exchange) -> Array: ...

    @abstractmethod
    def receive(self, state: State, round: int, exchange: Exchange, payloads: Sequence[Array]) -> State:
        """Take in one read-only payload for each of `exchange.sources`, in that order."""

    @abstractmethod
    def summary(self, state: State) -> Summary: ...


class Method(ABC):
    """A method, set up for one problem. A problem that it cannot solve raises InputError."""

    needs_gradient: ClassVar[bool] = False
    learns_failures: ClassVar[bool] = False  # it takes points that cannot be measured, and goes around them
    plans_by_budget: ClassVar[bool] = False  # its steps depend on the budget, so a changed one begins an epoch
    revision: ClassVar[int] = 1  # raised with any change to its arithmetic, so that stored runs begin an epoch

    def __init__(self, problem: Problem, tuning: Tuning, origin: Origin = FIRST_EPOCH) -> None:
        self.origin = origin
        self.problem = problem
        self.tuning = tuning

    @classmethod
    def tune(cls, problem: Problem) -> Tuning:
        """Constants that are dear to compute, or that machines must share to the last bit.

        They are worked out once, stored with the run, and handed to every agent.
        """
        return {}

    @abstractmethod
    def steps(self, agent: int) -> Steps[Any]: ...

    @abstractmethod
    def measurements_in(self, rounds: int) -> int:
        """The most that any agent takes in the epoch's first `rounds` rounds. It rises with every round."""

    @abstractmethod
    def explain(self) -> dict[str, str]:
        """Labelled lines for `gradless check`."""

    def budget_warning(self, rounds: int) -> str | None:
        """Why so few rounds cannot give a useful answer, if they cannot."""
        return None if rounds else f"the budget is too small: one round takes {self.measurements_in(1)} measurements"

    def total_rounds(self) -> int:
        """The rounds that the problem's budget allows, those of earlier epochs included."""
        if self.problem.rounds is not None:
            return self.problem.rounds
        budget = max((self.problem.measurements or 0) - self.origin.spent, 0)
        low, high = 0, budget
        while low < high:
            middle = (low + high + 1) // 2
            low, high = (middle, high) if self.measurements_in(middle) <= budget else (low, middle - 1)
        return self.origin.round + low
