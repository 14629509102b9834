"""An agent's sockets: one publisher, a subscriber for each sender that it needs, and the line to the coordinator."""

import logging
from collections.abc import Callable, Collection, Mapping
from functools import partial

import zmq

from gradless_method.graph import Digraph
from gradless_method.identity import models_readings
from gradless_schemas.limits import MAX_OUTPUTS, MAX_PRIOR_READINGS
from gradless_schemas.runfile import RunFile
from gradless_transport.dialer import Dialer
from gradless_transport.keys import COORDINATOR, Keyring, agent_member
from gradless_transport.listeners import Publisher
from gradless_transport.watch import new_context

_LINGER_MS = 500

log = logging.getLogger("gradless")


def _longest_welcome(run: RunFile) -> int:
    """Room for a prior."""
    rows = MAX_PRIOR_READINGS if models_readings(run.method.name) else 0
    return 2**20 + 8 * (rows + 4) * (len(run.variables) + 2 * MAX_OUTPUTS)


class AgentSockets:
    def __init__(
        self,
        run: RunFile,
        graph: Digraph,
        name: str,
        keyring: Keyring | None,
        *,
        on_edge_frame: Callable[[int, bytes], None],
        on_subscriber: Callable[[], None],
        on_coordinator_frame: Callable[[bytes], None],
        on_coordinator_reached: Callable[[], None],
    ) -> None:
        assert run.network.coordinator
        self._run, self._keyring, self._on_edge_frame = run, keyring, on_edge_frame
        number, own = graph.names.index(name), run.agents[name]
        self._senders = {graph.names[sender]: sender for sender in graph.in_neighbours[number]}
        self.subscribers: dict[str, Dialer] = {}
        self._refused = self._max_bytes = 0
        if keyring:
            for sender in self._senders:
                keyring.public_of(agent_member(sender))  # a missing key is reported now, and not once it is needed
        self._context = new_context()
        try:
            self.publisher = Publisher(
                self._context,
                own.bind or own.address or "127.0.0.1:0",
                keyring,
                [agent_member(graph.names[receiver]) for receiver in graph.out_neighbours[number]],
                on_subscriber,
                self._on_refusal,
            )
            self.coordinator = Dialer(
                self._context,
                zmq.DEALER,
                run.network.coordinator,
                keyring,
                COORDINATOR,
                _longest_welcome(run),
                on_coordinator_frame,
                on_coordinator_reached,
            )
        except BaseException:
            self._context.destroy(0)
            raise
        self.address = self._given_address(name) or self.publisher.address
        self.publish: Callable[[bytes], None] = self.publisher.send
        self.send: Callable[[bytes], None] = self.coordinator.send

    def _given_address(self, name: str) -> str | None:
        address = self._run.agents[name].address
        return None if address is None or address.endswith(":0") else address

    def _on_refusal(self, peer: str) -> None:
        self._refused += 1
        if self._refused & (self._refused - 1) == 0:  # ever more rarely, so that a stranger cannot fill the log
            log.warning(f"refused a subscriber at {peer}: its key is not an out-neighbour's")

    @property
    def dropped(self) -> int:
        """Connections that were refused, or cut for an oversized frame."""
        return self._refused + sum(subscriber.broken for subscriber in self.subscribers.values())

    def subscribe(self, announced: Mapping[str, str], senders: Collection[int], max_bytes: int) -> None:
        """Follow those in-neighbours, each at the run file's address or else at the one that it announced."""
        same_limit, self._max_bytes = max_bytes == self._max_bytes, max_bytes
        for name, sender in self._senders.items():
            address, current = self._given_address(name) or announced.get(name), self.subscribers.get(name)
            if sender not in senders or address is None or (current and current.address == address and same_limit):
                continue
            if current:
                current.close()
            self.subscribers[name] = Dialer(
                self._context,
                zmq.SUB,
                address,
                self._keyring,
                agent_member(name),
                max_bytes,
                partial(self._on_edge_frame, sender),
            )

    def tick(self) -> None:
        self.publisher.tick()
        for dialer in (self.coordinator, *self.subscribers.values()):
            dialer.tick()

    def close(self) -> None:
        for subscriber in self.subscribers.values():
            subscriber.close()
        self.publisher.close()
        self.coordinator.close(_LINGER_MS)
        self._context.term()
