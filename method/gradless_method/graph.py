"""The digraph of one-way links."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from gradless_schemas.errors import InputError
from gradless_schemas.limits import MAX_EDGES
from gradless_schemas.runfile import Network
from gradless_schemas.suggest import unknown

Edge = tuple[int, int]
_MOST_NAMES = 8


class Digraph:
    """Agents are numbered in the run file's order. Neighbour lists are sorted, and leave out the agent itself."""

    def __init__(self, names: tuple[str, ...], edges: Iterable[Edge]) -> None:
        self.names = names
        self.edges = tuple(sorted({(sender, receiver) for sender, receiver in edges if sender != receiver}))
        senders: list[list[int]] = [[] for _ in names]
        receivers: list[list[int]] = [[] for _ in names]
        for sender, receiver in self.edges:
            senders[receiver].append(sender)
            receivers[sender].append(receiver)
        self.in_neighbours = tuple(map(tuple, senders))
        self.out_neighbours = tuple(map(tuple, receivers))

    @classmethod
    def from_network(cls, names: tuple[str, ...], network: Network, seed: int) -> "Digraph":
        """Raises InputError unless every agent can reach every other. A graph file must be read into `edges` first."""
        field = "network.file" if network.file else "network.edges"
        if network.edges is None:
            graph = cls(names, topology_edges(network.topology or "exponential", len(names), seed))
        else:
            number = {name: index for index, name in enumerate(names)}
            if stranger := next((name for edge in network.edges for name in edge if name not in number), None):
                raise InputError(f"{field}: {unknown('agent', stranger, names)}")
            graph = cls(names, ((number[sender], number[receiver]) for sender, receiver in network.edges))
        if gap := graph._describe_gap():
            raise InputError(f"{field}: the graph is not strongly connected: {gap}")
        return graph

    def row_weight(self, agent: int) -> float:
        """The paper's [A_r]ᵢⱼ, for agent i and each j that it hears, itself included."""
        return 1 / (len(self.in_neighbours[agent]) + 1)

    def column_weight(self, agent: int) -> float:
        """The paper's [A_c]ᵢⱼ, for agent j and each i that hears it, itself included."""
        return 1 / (len(self.out_neighbours[agent]) + 1)

    def _describe_gap(self) -> str | None:
        everyone = set(range(len(self.names)))
        if unreached := everyone - reached_from(0, self.out_neighbours).keys():
            senders, receivers = everyone - unreached, unreached
        elif unheard := everyone - reached_from(0, self.in_neighbours).keys():
            senders, receivers = unheard, everyone - unheard
        else:
            return None
        return (
            f"{self._list(senders)} cannot reach {self._list(receivers)}. "
            f'Add an edge such as ["{self.names[min(senders)]}", "{self.names[min(receivers)]}"]'
        )

    def _list(self, agents: set[int]) -> str:
        shown = ", ".join(self.names[agent] for agent in sorted(agents)[:_MOST_NAMES])
        return shown + (f" and {len(agents) - _MOST_NAMES} more" if len(agents) > _MOST_NAMES else "")


def reached_from(root: int, neighbours: Sequence[Sequence[int]]) -> dict[int, int]:
    """A breadth-first tree: each agent that is reached, nearest first, with the one that it is reached from."""
    parents, queue = {root: root}, [root]
    for agent in queue:
        for neighbour in neighbours[agent]:
            if neighbour not in parents:
                parents[neighbour] = agent
                queue.append(neighbour)
    return parents


def topology_edges(topology: str, agents: int, seed: int) -> Iterator[Edge]:
    if topology == "random":
        # A shuffled ring keeps it strongly connected. Two chords from each agent make it mix fast.
        random = np.random.default_rng([seed, agents])
        order = random.permutation(agents).tolist()
        yield from zip(order, order[1:] + order[:1], strict=True)
        yield from ((i // 2, j) for i, j in enumerate(random.integers(agents, size=2 * agents).tolist()))
        return
    powers = [2**power for power in range((agents - 1).bit_length())]
    hops: Sequence[int] = {"ring": [1], "exponential": powers, "complete": range(1, agents)}[topology]
    if agents * len(hops) > MAX_EDGES:
        raise InputError(f'network.topology: it has over {MAX_EDGES:,} edges. Choose "exponential"')
    yield from ((i, (i + hop) % agents) for i in range(agents) for hop in hops)


def ring_with_chords(agents: int) -> list[Edge]:
    """The unbalanced digraph of the examples and experiments."""
    chords = [(0, 3), (0, 5), (0, 7), (2, 6), (4, 1), (8, 3)]
    return sorted({*topology_edges("ring", agents, 0), *(edge for edge in chords if max(edge) < agents)})
