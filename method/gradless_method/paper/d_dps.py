"""The paper's gradient-based baseline: the surplus update, with a true subgradient at the agent's own x."""

from gradless_method.paper.guard import Watches
from gradless_method.paper.surplus import SurplusMethod, SurplusState, SurplusSteps
from gradless_method.steps import Readings
from gradless_schemas.packing import Array


class DDpsSteps(SurplusSteps):
    def probes(self, state: SurplusState, round: int) -> Array:
        return state.x[None]

    def gradient(self, state: SurplusState, round: int, readings: Readings) -> tuple[Array, Watches]:
        assert readings.gradients is not None
        return readings.gradients[0], self._guard.check(state.watch, round, state.x, readings, 1.0)


class DDps(SurplusMethod):
    needs_gradient = True

    def steps(self, agent: int | None) -> DDpsSteps:
        return DDpsSteps(self, agent)

    def measurements_in(self, rounds: int) -> int:
        return rounds
