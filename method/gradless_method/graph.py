"""The digraph of one-way links."""

from collections.abc import Iterable

from gradless_schemas.runfile import Network


class Digraph:
    """Agents are numbered in the run file's order. Neighbour lists are sorted, and leave out the agent itself."""

    def __init__(self, names: tuple[str, ...], edges: Iterable[tuple[int, int]]) -> None:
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
        number = {name: index for index, name in enumerate(names)}
        return cls(names, ((number[sender], number[receiver]) for sender, receiver in network.edges or ()))
