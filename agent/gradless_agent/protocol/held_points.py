"""On a shared plant, how every agent learns the points that the whole plant will hold. No I/O and no clock.

Each owner rounds its own variables as its devices will. Those columns climb one tree to the leader, and the whole
descends another, before the round's first reading. A payload is its length, a 1 for each variable that it gives, and
then a row for each probe.
"""

from collections.abc import Sequence

import numpy as np

from gradless_method.steps import Exchange, Method, MethodError
from gradless_method.trees import Trees
from gradless_schemas.packing import Array

FIRST_EXCHANGE = 2**20  # past any of a method's own


def point_exchanges(method: Method, agent: int) -> list[Exchange]:
    size = 1 + len(method.problem.variables) * (1 + most_probes(method))
    parts = Trees(method.problem.graph).exchanges(agent, size, size)
    return [part._replace(number=FIRST_EXCHANGE + part.number, exact=False) for part in parts]


def most_probes(method: Method) -> int:
    """In one round."""
    return max(method.measurements_in(round + 1) - method.measurements_in(round) for round in range(256))


class HeldPoints:
    def __init__(self, snapped: Array, owned: Sequence[int]) -> None:
        self.points = snapped.copy()
        self._known = np.zeros(snapped.shape[1], dtype=bool)
        self._known[list(owned)] = True

    def payload(self) -> Array:
        return np.concatenate([[1 + self._known.size + self.points.size], self._known, self.points.ravel()])

    def merge(self, payload: Array) -> None:
        rows, width = self.points.shape
        if len(payload) != 1 + width * (1 + rows):
            raise MethodError("the agents disagree on the round's probes. Install the same release on every machine")
        table = payload[1:].reshape(-1, width)
        given = table[0] == 1
        self.points[:, given] = table[1:, given]
        self._known |= given
