"""The run file's variables and constraints."""

from typing import Annotated, Literal

from pydantic import Field

from gradless_schemas.settings import Name, Number, Positive, Settings


class Variable(Settings):
    """One component of x."""

    lower: Number | None = None
    """The least value that may be applied. Leave it out for no bound."""
    upper: Number | None = None
    """The greatest value that may be applied. Equal bounds fix the variable."""
    start: Number | None = None
    """Where the search begins. By default the middle of the bounds, or else the allowed value nearest to 0."""
    scale: Positive | None = None
    """How far from the start the optimum may lie. `auto` needs it where a bound is missing."""
    unit: str | None = None
    """Shown beside the value."""
    resolution: Positive | None = None
    """Only whole multiples of this are applied."""
    max_step: Positive | None = None
    """The largest change of one write. Longer moves are ramped."""
    park: Number | None = None
    """The safe value, applied when the run pauses, stops or fails."""
    owner: Name | None = None
    """On a shared plant, the one agent that writes it. It is inferred where one agent's device has `write.NAME`."""
    first_step: Positive | None = None
    """How far from the start the first probes of `auto` go."""
    probe_radius: Positive | None = None
    """No probe of `auto` lies further than this from the answer so far."""
    spacing: Literal["linear", "log"] = "linear"
    """With "log", `auto` searches the logarithm. That suits a positive variable that spans decades."""

    @property
    def is_fixed(self) -> bool:
        return self.lower is not None and self.lower == self.upper


class Linear(Settings):
    """lower <= the sum of coefficient * variable <= upper."""

    type: Literal["linear"]
    coefficients: dict[Name, Number]
    """By variable. Those left out count as 0."""
    lower: Number | None = None
    """The least that the sum may be."""
    upper: Number | None = None
    """The most that the sum may be."""
    equals: Number | None = None
    """The value that the sum must have, in place of `lower` and `upper`."""


class Ball(Settings):
    """The named variables stay within a Euclidean distance of a centre."""

    type: Literal["ball"]
    radius: Positive
    """In the variables' own units."""
    center: dict[Name, Number] | None = None
    """By variable; only those named take part. By default every variable, around 0."""


class Simplex(Settings):
    """The named variables are not negative, and add up to a total."""

    type: Literal["simplex"]
    variables: list[Name] | None = None
    """By default every variable."""
    total: Positive = 1.0
    """What they add up to."""


Constraint = Annotated[Linear | Ball | Simplex, Field(discriminator="type")]
