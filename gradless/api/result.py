"""What the Python interface gives back."""

from dataclasses import dataclass, field
from typing import Any

from gradless_schemas.packing import Array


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
