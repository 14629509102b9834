"""A method of the same shape as `auto` that costs next to nothing, for thousands of fault schedules."""

import random
from dataclasses import dataclass, replace

import numpy as np

from gradless_method.steps import Method, Steps, Summary
from gradless_method.trees import LEADER, Trees
from gradless_schemas.packing import Array, to_array

PROBES = 3
UNMEASURABLE = 1e9


@dataclass(frozen=True)
class State:
    best: Array
    points: Array
    sums: Array


class SearchSteps(Steps):
    def __init__(self, method, agent):
        self.problem, self.leads, self.trees = method.problem, agent == LEADER, Trees(method.problem.graph)
        self.limits_met = method.limits_met
        self.exchanges = self.trees.exchanges(agent, PROBES, len(self.problem.start))

    def start(self):
        return State(self.problem.start, np.empty(0), np.empty(0))

    def resume(self, prior):
        return replace(self.start(), best=to_array(prior.estimate))

    def probes(self, state, round):
        chance = random.Random(round)
        moves = [[chance.uniform(-2, 2) for _ in state.best] for _ in range(PROBES - 1)]
        return np.array([state.best, *(self.problem.feasible.project(state.best + move) for move in moves)])

    def observe(self, state, round, readings):
        return State(state.best, readings.points, np.nan_to_num(readings.values, nan=UNMEASURABLE))

    def send(self, state, round, exchange):
        return state.sums if exchange.number < self.trees.hops_up else state.best

    def receive(self, state, round, exchange, payloads):
        if exchange.number >= self.trees.hops_up:
            return replace(state, best=payloads[0])
        sums = sum(payloads, state.sums)
        return State(state.points[sums.argmin()] if self.leads else state.best, state.points, sums)

    def summary(self, state):
        return Summary(state.best, state.best, limits_met=self.limits_met)


class RandomSearch(Method):
    learns_failures = plans_by_budget = limits_met = True

    def steps(self, agent):
        return SearchSteps(self, agent)

    def measurements_in(self, rounds):
        return PROBES * rounds

    def explain(self):
        return {}
