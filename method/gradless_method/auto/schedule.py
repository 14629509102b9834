"""How the budget is cut into rounds."""

from gradless_method.auto import settings
from gradless_method.problem import Problem
from gradless_method.steps import Origin

OPENING_SIZE = 2  # readings of one point, in an epoch's first round


class Schedule:
    """The last round takes what is left, and at least two readings."""

    def __init__(self, problem: Problem, origin: Origin, round_size: int) -> None:
        self._round_size = round_size
        if problem.rounds is None:
            budget = (problem.measurements or 0) - origin.spent
        else:
            budget = OPENING_SIZE + (problem.rounds - origin.round - 1) * round_size
        self.budget = budget if budget >= OPENING_SIZE else 0  # of this epoch
        whole = origin.spent + self.budget
        # For the start and the answer in turn, where readings are noisy.
        confirming = round(
            max(
                min(settings.CONFIRMING_SHARE * whole, settings.CONFIRMING_READINGS),
                min(settings.LONG_CONFIRMING_SHARE * whole, settings.MOST_CONFIRMING_READINGS),
            )
        )
        self.confirming = confirming if confirming >= settings.FEWEST_CONFIRMING_READINGS else 0

    @property
    def rounds(self) -> int:
        later = self.budget - OPENING_SIZE
        return 0 if later < 0 else 1 if not later else 1 + max(-(-(later - 1) // self._round_size), 1)

    def measurements_in(self, rounds: int) -> int:
        return self.budget if rounds >= self.rounds else OPENING_SIZE + (rounds - 1) * self._round_size if rounds else 0

    def next_size(self, taken: int) -> int:
        """Of the round that follows so many readings."""
        left = self.budget - taken
        return OPENING_SIZE if not taken else left if 0 < left <= self._round_size + 1 else self._round_size
