"""Every agent's steps in one process, in the order that the daemons take them."""

from collections import defaultdict
from collections.abc import Sequence

from gradless_method.steps import Exchange, Method, Summary
from gradless_method.telemetry import Measurement, make_readings, make_report
from gradless_schemas.packing import Array
from gradless_schemas.records import Prior, Report


class Lockstep:
    """The caller measures: it asks for each agent's `probes`, then hands all the results to `advance`."""

    def __init__(self, method: Method, priors: Sequence[Prior] | None = None) -> None:
        self.problem = method.problem
        self.agents = [method.steps(agent) for agent in range(len(self.problem.graph.names))]
        self.states = [steps.resume(priors[i]) if priors else steps.start() for i, steps in enumerate(self.agents)]
        self.round = method.origin.round
        parts: dict[int, list[tuple[int, Exchange]]] = defaultdict(list)
        for agent, steps in enumerate(self.agents):
            for exchange in steps.exchanges:
                parts[exchange.number].append((agent, exchange))
        self._schedule = [parts[number] for number in sorted(parts)]

    @property
    def converged(self) -> bool:
        return self.agents[0].summary(self.states[0]).converged

    def probes(self, agent: int) -> Array:
        return self.agents[agent].probes(self.states[agent], self.round)

    def advance(self, taken: Sequence[Sequence[Measurement]]) -> None:
        """Complete the round, given each agent's measurements."""
        agents, round = self.agents, self.round
        states = [
            steps.observe(state, round, make_readings(self.problem, own))
            for steps, state, own in zip(agents, self.states, taken, strict=True)
        ]
        for parts in self._schedule:
            sent = {i: agents[i].send(states[i], round, exchange) for i, exchange in parts if exchange.sends}
            for i, exchange in parts:
                if exchange.sources:
                    states[i] = agents[i].receive(states[i], round, exchange, [sent[j] for j in exchange.sources])
        self.states = states
        self.round += 1

    def summaries(self) -> list[Summary]:
        return [steps.summary(state) for steps, state in zip(self.agents, self.states, strict=True)]

    def reports(self, taken: Sequence[Sequence[Measurement]]) -> list[Report]:
        """Telemetry for the round that `advance` has just completed with these measurements."""
        return [
            make_report(self.problem, self.round - 1, own, summary)
            for own, summary in zip(taken, self.summaries(), strict=True)
        ]
