"""What a method is: pure per-agent steps over explicit state, driven alike by the daemon and the simulator.

One round of one agent:

    points = steps.probes(state, round)
    state = steps.observe(state, round, readings taken at those points)
    for exchange in steps.exchanges:
        if exchange.sends:    publish steps.send(state, round, exchange)
        if exchange.sources:  state = steps.receive(state, round, exchange, their payloads)
    steps.summary(state)

No step changes the state that it is given, or an array inside it. Random draws depend only on the seed, the
agent and the round. No step knows the budget, so a run whose budget is raised goes on as a longer run would.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

from gradless_method.problem import Problem
from gradless_schemas.errors import RunError
from gradless_schemas.packing import Array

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


class Readings(NamedTuple):
    """A round's measurements. They are finite, and already negated where the goal is to maximise."""

    points: Array  # as really applied, which a device's grid may have moved
    values: Array
    gradients: Array | None = None


class Summary(NamedTuple):
    estimate: Array  # the agent's answer so far
    iterate: Array  # its working point
    cost: float | None = None  # the estimated sum of all costs at the answer
    start_cost: float | None = None
    noise: float | None = None  # the standard deviation of this agent's readings
    converged: bool = False  # every agent must say so in the same round
    warning: str | None = None  # once given, it stays the same text


class Steps(ABC, Generic[State]):
    """One agent's steps.

    State is a dataclass whose fields are arrays, numbers, bools, strings, None or such dataclasses.
    """

    exchanges: tuple[Exchange, ...]  # by rising number

    @abstractmethod
    def start(self) -> State: ...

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

    def __init__(self, problem: Problem, tuning: Tuning) -> None:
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
        """The most that any agent takes in the first `rounds` rounds. It rises with every round."""

    @abstractmethod
    def explain(self) -> dict[str, str]:
        """Labelled lines for `gradless check`."""

    def budget_warning(self, rounds: int) -> str | None:
        """Why so few rounds cannot give a useful answer, if they cannot."""
        return None if rounds else f"the budget is too small: one round takes {self.measurements_in(1)} measurements"

    def total_rounds(self) -> int:
        """The rounds that the problem's budget allows."""
        if self.problem.rounds is not None:
            return self.problem.rounds
        budget = self.problem.measurements or 0
        low, high = 0, budget
        while low < high:
            middle = (low + high + 1) // 2
            low, high = (middle, high) if self.measurements_in(middle) <= budget else (low, middle - 1)
        return low
