"""What the leader remembers of the search."""

import math
from dataclasses import dataclass, field

from gradless_method.auto import settings
from gradless_method.auto.contest import Contest
from gradless_method.auto.parts.limits import is_limited
from gradless_method.auto.parts.steering import Box
from gradless_method.auto.parts.table import Table
from gradless_method.auto.rest import Rest
from gradless_method.auto.search import SearchState
from gradless_schemas.packing import Array


@dataclass(frozen=True)
class Parts:
    """What it knows of each cost and limited output."""

    table: Table
    limits: Array  # these two have a row for each of the table's columns
    models: Array
    box: Box
    steer: bool = False
    have_lost: bool = False
    sparsity: float = 1.0
    widened: int = 0  # when the probes were last too small to show anything
    travelling: bool = True  # the last move was as long as the probes' radius
    needed: bool = False  # since earlier readings lack some agents, and give no sums
    contest: Contest = field(default_factory=Contest)

    @property
    def has_limits(self) -> bool:
        return bool(is_limited(self.limits).any())

    @property
    def may_steer(self) -> bool:
        least = settings.SPARSE - settings.SPARSE_HYSTERESIS * self.steer
        return self.has_limits or self.needed or self.sparsity >= least

    @property
    def lead(self) -> float:
        """Of the agents' models over that of the sum. They have a head start until they have once lost."""
        head = settings.HEAD_START_WITH_LIMITS if self.has_limits else settings.HEAD_START
        bonus = settings.HEAD_START_PER_SPARSITY * math.log(max(self.sparsity / settings.SPARSE, 1.0))
        return self.contest.score + bonus + (head if self.steer or not self.have_lost else -head)


@dataclass(frozen=True)
class Course:
    search: SearchState
    parts: Parts | None
    answer: Array
    rest: Rest
    time: int = 0  # readings, earlier ones included
    limits_met: bool = True
