"""One agent's exchanges in a round of `auto`: sums climb a tree to the leader, and its plan descends another."""

from gradless_method.graph import Digraph, reached_from
from gradless_method.steps import Exchange

LEADER = 0


class Trees:
    """Both are breadth-first trees of the digraph's own edges, so a round takes as few hops as can be."""

    def __init__(self, graph: Digraph) -> None:
        towards, self._feeder = reached_from(LEADER, graph.in_neighbours), reached_from(LEADER, graph.out_neighbours)
        self._hops_to, self._hops_from = _depths(towards), _depths(self._feeder)
        self._children: dict[int, list[int]] = {agent: [] for agent in towards}
        for agent in sorted(towards.keys() - {LEADER}):
            self._children[towards[agent]].append(agent)
        self._feeders = {feeder for agent, feeder in self._feeder.items() if agent != LEADER}
        self.hops_up, self.hops_down = max(self._hops_to.values()), max(self._hops_from.values())

    def exchanges(self, agent: int, sums_size: int, plan_size: int) -> tuple[Exchange, ...]:
        """Those numbered below `hops_up` carry sums."""
        up, down = self.hops_up - self._hops_to[agent], self.hops_up + self._hops_from[agent]
        follows = agent != LEADER
        parts = (
            Exchange(up - 1, sums_size, False, tuple(self._children[agent])),
            Exchange(up, sums_size, follows, ()),
            Exchange(down - 1, plan_size, False, (self._feeder[agent],) if follows else ()),
            Exchange(down, plan_size, agent in self._feeders, ()),
        )
        return tuple(part for part in parts if part.sends or part.sources)


def _depths(parents: dict[int, int]) -> dict[int, int]:
    depths: dict[int, int] = {}
    for agent, parent in parents.items():
        depths[agent] = depths.get(parent, -1) + 1
    return depths
