"""Pang and Hu's method: the surplus update, with a pseudo-gradient from two measurements near the agent's own x.

g = [f(x + β₁ξ₁ + β₂ξ₂) − f(x + β₁ξ₁)] ξ₂ / β₂
"""

from gradless_method.paper.descent import power_law
from gradless_method.paper.guard import Watches
from gradless_method.paper.oracle import Directions, Pair, Pairs
from gradless_method.paper.surplus import SurplusMethod, SurplusState, SurplusSteps
from gradless_method.steps import Method, Readings
from gradless_schemas.methods import DppgdSettings
from gradless_schemas.packing import Array


def betas(settings: DppgdSettings, round: int) -> tuple[float, float]:
    return (
        max(power_law(settings, settings.beta1, settings.beta1_exponent, round), settings.beta_floor),
        max(power_law(settings, settings.beta2, settings.beta2_exponent, round), settings.beta_floor, 1e-300),
    )


def guarantee(settings: DppgdSettings) -> str:
    """Which of the paper's results the schedules satisfy."""
    a, p1, p2 = 0.0 if settings.horizon else settings.step_exponent, settings.beta1_exponent, settings.beta2_exponent
    for broken, why in (
        (settings.beta_floor > 0, "with a floor, β does not go to 0"),
        (settings.average != "paper", "they are about the step-weighted average"),
        (a > 1, "the step sizes have a finite sum"),
        (p1 == 0, "β₁ does not go to 0"),
        (p2 - p1 <= 1 + 1e-12, "Σβ₂/β₁ diverges, since beta2_exponent − beta1_exponent is not above 1"),
    ):
        if broken:
            return f"none of the paper's theorems: {why}"
    if a > 0.5 and a + p1 > 1 + 1e-12:
        return "Theorem 1 (every agent converges to the optimum) and Theorem 2"
    theorem = "Theorem 2 (the cost converges to within a bound that is proportional to the limit of α)"
    if p1 > 1 and settings.offset == 2 and (settings.horizon or a == 0.5):
        return f"{theorem}, and the corollary's rate {'O(1/√t)' if settings.horizon else 'O(ln t/√t)'}"
    return theorem


class DppgdSteps(SurplusSteps):
    def __init__(self, method: Method, settings: DppgdSettings, agent: int | None) -> None:
        super().__init__(method, agent)
        self._settings = settings
        self._directions = Directions(method.problem, agent, settings.directions)
        self._pairs = Pairs(method.problem, inside=settings.probes == "inside")
        self._placed: tuple[Array, int, Pair] | None = None  # each round asks twice

    def _pair(self, x: Array, round: int) -> Pair:
        if not (self._placed and self._placed[0] is x and self._placed[1] == round):
            (beta1, beta2), xi = betas(self._settings, round), self._directions[round]
            self._placed = x, round, self._pairs.place(x + beta1 * xi[0], xi[1], beta2)
        return self._placed[2]

    def probes(self, state: SurplusState, round: int) -> Array:
        return self._pair(state.x, round).points

    def gradient(self, state: SurplusState, round: int, readings: Readings) -> tuple[Array, Watches]:
        pair = self._pair(state.x, round)
        watch = self._guard.check(state.watch, round, state.x, readings, pair.distance)
        return pair.gradient(readings.values), watch


class Dppgd(SurplusMethod):
    @property
    def _settings(self) -> DppgdSettings:
        assert isinstance(self.problem.settings, DppgdSettings)
        return self.problem.settings

    def steps(self, agent: int | None) -> DppgdSteps:
        return DppgdSteps(self, self._settings, agent)

    def measurements_in(self, rounds: int) -> int:
        return 2 * rounds

    def explain(self) -> dict[str, str]:
        beta1, beta2 = betas(self._settings, max(self.total_rounds() - 1, 0))
        return super().explain() | {
            "probes": f"in the last round, β₁ = {beta1:.2g} and β₂ = {beta2:.2g}",
            "satisfies": guarantee(self._settings),
        }
