"""What the Python interface gives back."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from gradless.results.history import History
from gradless_schemas.packing import Array


class _LazyHistory:
    """A field that may be given a function, which is called when the field is first read."""

    def __get__(self, result: object, owner: type) -> History | None:
        if result is None:
            return None
        stored = vars(result)
        if callable(stored.get("history")):
            stored["history"] = stored["history"]()
        return stored.get("history")

    def __set__(self, result: object, history: History | Callable[[], History] | None) -> None:
        vars(result)["history"] = None if isinstance(history, _LazyHistory) else history


@dataclass(frozen=True)
class Result:
    """Costs have the sign that the functions gave."""

    x: Array
    """The answer: the mean of the agents' answers."""
    x_agents: Array
    """Each agent's answer, one per row."""
    fun: float | None
    """An estimate of the sum of the costs at `x`, where the method gives one."""
    fun_start: float | None
    """The same at the start."""
    noise: Array | None
    """Each agent's estimated standard deviation of a reading."""
    disagreement: Array
    """For each variable, the largest difference between two agents' answers."""
    nfev: int
    """The most measurements that any agent took."""
    nit: int
    """The rounds completed."""
    success: bool
    """The budget was spent or the tolerance met, and the answer meets the limits. It is no proof of optimality."""
    message: str
    """Why the run ended."""
    warnings: tuple[str, ...]
    gain: float | None = None
    """How much better the answer is than the start, positive for either goal, where the method has measured it."""
    gain_interval: tuple[float, float] | None = None
    """A 95% interval for the gain."""
    outputs: dict[str, Any] = field(default_factory=dict)
    """The outputs as estimated at the answer: by name, in the shape that the functions gave."""
    history: _LazyHistory = field(default=_LazyHistory(), repr=False, compare=False)
    """Every measurement and iterate, which a later run may take as its `prior`."""

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "history": self.history}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"outputs": {}, **state})  # earlier releases had none
