"""An epoch whose steps this agent cannot replay, as after a revision of the method. Only its readings count."""

from collections import deque

from gradless_agent.protocol.rounds import reported_readings
from gradless_method.problem import Problem
from gradless_method.telemetry import Measurement
from gradless_schemas.journal import Checkpoint
from gradless_schemas.packing import Array, to_array
from gradless_schemas.wire import EpochStart


class OutdatedRounds:
    def __init__(self, problem: Problem, start: EpochStart | None = None) -> None:
        """With no `start` there has been no epoch."""
        self.round = start.round if start else 0  # that of the latest reading
        self.measurements = start.measurements if start else 0
        self._readings: deque[tuple[int, Measurement]] = deque()
        prior = start.prior if start else None
        self._estimate = problem.feasible.project(to_array(prior.estimate)) if prior else problem.start

    def estimate(self, rounds: int | None = None) -> Array:
        """The latest that was stored, which may be some rounds old."""
        return self._estimate

    def add_reading(self, round: int, measurement: Measurement) -> None:
        self._readings.append((round, measurement))
        self.round = round
        self.measurements += 1

    def readings(self) -> list[tuple[int, Measurement]]:
        return list(self._readings)

    def forget_before(self, round: int) -> None:
        while self._readings and self._readings[0][0] < round:
            self._readings.popleft()

    def restore(self, checkpoint: Checkpoint) -> None:
        self.round, self.measurements = checkpoint.round, checkpoint.measurements
        self._readings.extend(reported_readings(checkpoint.reports))
        if estimate := checkpoint.reports[-1].estimate if checkpoint.reports else checkpoint.estimate:
            self._estimate = to_array(estimate)
