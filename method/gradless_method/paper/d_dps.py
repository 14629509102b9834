"""The paper's gradient-based baseline: the surplus update, with a true subgradient at the agent's own x."""

from gradless_method.paper.probes import Watch
from gradless_method.paper.surplus import SurplusMethod, SurplusState, SurplusSteps
from gradless_method.steps import Readings
from gradless_schemas.methods import DDpsSettings
from gradless_schemas.packing import Array


class DDpsSteps(SurplusSteps):
    def probes(self, state: SurplusState, round: int) -> Array:
        return state.x[None]

    def gradient(self, state: SurplusState, round: int, readings: Readings) -> tuple[Array, Watch]:
        assert readings.gradients is not None
        return readings.gradients[0], state.watch if round else Watch(state.x, first_value=float(readings.values[0]))


class DDps(SurplusMethod):
    needs_gradient = True

    def steps(self, agent: int) -> DDpsSteps:
        assert isinstance(self.problem.settings, DDpsSettings)
        return DDpsSteps(self.problem, self.problem.settings, self.tuning["epsilon"], agent)

    def measurements_in(self, rounds: int) -> int:
        return rounds
