"""The run file's [method] table."""

from typing import Annotated, Literal

from pydantic import Field, StrictBool

from gradless_schemas.settings import Count, NonNegative, Positive, Settings

Exponent = Annotated[NonNegative, Field(le=12)]


class AutoSettings(Settings):
    """The default method, for noisy sensors with no tuning."""

    name: Literal["auto"] = "auto"
    tolerance: Positive | None = None
    """End early once the answer has settled to within this share of each variable's range."""
    explore: StrictBool | None = None
    """Whether to look for a better optimum elsewhere once one is found. By default, only where no equipment moves."""


class DescentSettings(Settings):
    """Step sizes, and how the iterates are averaged."""

    step: Positive = 0.1
    """Round k, counted from 0, has the step size α = step / (k + offset)^step_exponent."""
    step_exponent: Exponent = 0.5
    """Above 1, the steps have a finite sum and the method stops short."""
    horizon: Count | None = None
    """Given a horizon t, every step size is step / √(t + 2) instead."""
    offset: Annotated[Count, Field(le=10**9)] = 1
    """Added to k in every schedule: 1 in the paper's experiments, 2 in its corollary."""
    average: Literal["paper", "recent"] = "paper"
    """The answer: the paper's step-weighted average of all iterates, or an average that forgets its start."""


class SurplusSettings(DescentSettings):
    """What the methods with a surplus variable share."""

    epsilon: Positive | None = None
    """The weight of the surplus. By default, the one with which the graph mixes fastest."""


class ProbeSettings(DescentSettings):
    """What the gradient-free methods share."""

    probes: Literal["inside", "free"] = "inside"
    """`inside` shifts probes into the bounds. `free` lets them leave, as the paper does."""


class DppgdSettings(SurplusSettings, ProbeSettings):
    """Pang and Hu's distributed projected pseudo-gradient descent."""

    name: Literal["dppgd"]
    beta1: Positive = 1.0
    """The first probe lies β₁ = beta1 / (k + offset)^beta1_exponent from x, in the variables' own units."""
    beta1_exponent: Exponent = 0.6
    """The paper's p₁."""
    beta2: Positive = 1.0
    """The second lies β₂ = beta2 / (k + offset)^beta2_exponent from the first."""
    beta2_exponent: Exponent = 1.7
    """The paper's p₂. Its theorems need p₂ − p₁ > 1."""
    beta_floor: NonNegative = 0.0
    """Neither β falls below this. Noisy sensors need a floor, and the theorems then no longer apply."""
    directions: Literal["gaussian", "ball", "sphere"] = "gaussian"
    """The paper's three choices: both Gaussian; both in a ball; the first in a ball and the second on a sphere."""


class RgfPushSettings(ProbeSettings):
    """The paper's gradient-free baseline, on push-sum."""

    name: Literal["rgf-push"]
    mu: Positive = 1.0
    """The probe lies μ = mu / (k + offset)^mu_exponent from the agent's point."""
    mu_exponent: Exponent = 1.5
    """How fast μ shrinks."""


class DDpsSettings(SurplusSettings):
    """The paper's gradient-based baseline. Its sensors must supply a subgradient."""

    name: Literal["d-dps"]


MethodSettings = Annotated[AutoSettings | DppgdSettings | RgfPushSettings | DDpsSettings, Field(discriminator="name")]
