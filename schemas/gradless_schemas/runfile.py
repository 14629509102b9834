"""The run file."""

from typing import Annotated, Literal

from pydantic import Field, StrictBool

from gradless_schemas.address import Address
from gradless_schemas.limits import MAX_AGENTS, MAX_BUDGET, MAX_EDGES, MAX_VARIABLES, MAX_WINDOW
from gradless_schemas.methods import AutoSettings, MethodSettings
from gradless_schemas.sensors.by_type import SensorSettings
from gradless_schemas.settings import Count, Name, NonNegative, Positive, Settings
from gradless_schemas.space import Constraint, Variable

Budget = Annotated[Count, Field(le=MAX_BUDGET)]


class Network(Settings):
    """Who sends to whom. Give one of `edges`, `topology` and `file`."""

    edges: Annotated[list[tuple[Name, Name]], Field(max_length=MAX_EDGES)] | None = None
    """One-way links, each as [sender, receiver]."""
    topology: Literal["ring", "exponential", "complete", "random"] | None = None
    """A named graph over the agents, in the file's order. `random` follows the seed."""
    file: Annotated[str, Field(min_length=1)] | None = None
    """An edge list, CSV, GraphML or DOT file."""
    coordinator: Address | None = None
    """Where agents reach the coordinator. `run` and `simulate` need none."""
    bind: Address | None = None
    """Where the coordinator listens, if that differs from `coordinator`."""
    window: Annotated[Count, Field(le=MAX_WINDOW)] = 1
    """Rounds released at once. It never changes the result."""


class AgentSettings(Settings):
    """One machine's cost."""

    address: Address | None = None
    """Where its out-neighbours reach it. Without one it takes a free loopback port."""
    bind: Address | None = None
    """Where it listens, if that differs from `address`."""
    sensor: SensorSettings | None = None
    """How it measures. Only its own machine's copy of the run file needs this."""


class Security(Settings):
    """Any address other than loopback needs `keys`, or `off = true`."""

    keys: str | None = None
    """The folder of CURVE keys, as `gradless deploy` writes it."""
    off: StrictBool = False
    """Run with no keys on any address. Whoever can reach a port can then steer the equipment."""


class Dashboard(Settings):
    """The coordinator's web page."""

    enabled: StrictBool = True
    """Whether it is served."""
    bind: Address = "127.0.0.1:0"
    """Where it listens. Port 0 takes a free one."""


class RunFile(Settings):
    """A whole run."""

    seed: Annotated[int, Field(strict=True, ge=0, lt=2**63)] = 0
    """Fixes every random draw."""
    measurements: Budget | None = None
    """The most that any agent may take. Give this or `rounds`."""
    rounds: Budget | None = None
    """How many rounds to run."""
    goal: Literal["minimize", "maximize"] = "minimize"
    """What to do with the sum of the costs."""
    plant: Literal["separate", "shared"] | None = None
    """With "shared", all agents act on and read one plant. By default each has its own."""
    deadline: Positive | None = None
    """Seconds after the coordinator's start at which the run ends with the result so far."""
    pace: NonNegative = 0.0
    """The least time between rounds, in seconds."""
    variables: Annotated[dict[Name, Variable], Field(min_length=1, max_length=MAX_VARIABLES)]
    """The components of x, in order."""
    constraints: list[Constraint] = []
    """Limits on x beyond the bounds. All of them hold at once."""
    method: MethodSettings = Field(default_factory=AutoSettings)
    """How to search."""
    network: Network = Field(default_factory=Network)
    """The links. With none given, the exponential graph."""
    agents: Annotated[dict[Name, AgentSettings], Field(min_length=1, max_length=MAX_AGENTS)]
    """The agents, by name."""
    security: Security = Field(default_factory=Security)
    """Who may connect."""
    dashboard: Dashboard = Field(default_factory=Dashboard)
    """The live page."""
