"""Real agents and a real coordinator, joined in memory by a network and disks that fail on a seeded schedule."""

import copy
import random
from collections import deque
from types import SimpleNamespace

import msgpack
import numpy as np

from gradless_agent.protocol.journaled_state import JournaledState
from gradless_agent.protocol.membership import Membership
from gradless_agent.storage.journal import decode_entry
from gradless_coordinator.barrier import Barrier
from gradless_coordinator.endpoint import Endpoint
from gradless_method.lockstep import Lockstep
from gradless_method.problem import Problem
from gradless_method.registry import make_method
from gradless_method.telemetry import Measurement
from gradless_schemas.journal import Checkpoint
from gradless_schemas.packing import pack
from gradless_schemas.records import Event, Progress, RoundRecord
from gradless_schemas.runfile import RunFile

COORDINATOR = -1


class Crash(BaseException):
    pass


def cost(agent, x):
    return float((x[0] - agent) ** 2 + abs(x[1] - 1))


class Setting:
    """A small problem on an unbalanced digraph, and what the simulator makes of it."""

    def __init__(self, method="dppgd", rounds=4, window=1, **top):
        self.run = RunFile.model_validate(
            {
                "rounds": rounds,
                "variables": {name: {"lower": -3, "upper": 3} for name in "uv"},
                "method": {"name": method},
                "network": {"edges": [["a", "b"], ["b", "c"], ["c", "a"], ["a", "c"]], "window": window},
                "agents": {name: {} for name in "abc"},
                **top,
            }
        )
        self.problem = Problem.from_run(self.run)
        self.method = make_method(self.problem)
        self.expected = self.simulate(lambda agent, _round, points: [cost(agent, x) for x in points])

    def simulate(self, values):
        simulator, rounds = Lockstep(self.method), []
        for round in range(self.method.total_rounds()):
            taken = []
            for agent in range(3):
                points = simulator.probes(agent)
                taken.append([Measurement(*pair) for pair in zip(points, values(agent, round, points), strict=True)])
            simulator.advance(taken)
            rounds.append(simulator.reports(taken))
        return rounds


class MemoryJournal:
    """Entries pass from the process to the kernel to the disk, and each kind of crash loses its share."""

    def __init__(self, may_crash):
        self.opening = self.checkpoint = None
        self.entries, self.flushed, self.synced = [], 0, 0
        self.may_crash = may_crash

    def load(self):
        checkpoint = self.checkpoint and Checkpoint.model_validate(msgpack.unpackb(self.checkpoint))
        return self.opening, checkpoint, map(decode_entry, self.entries[checkpoint.offset if checkpoint else 0 :])

    def begin(self, opening):
        self.opening, self.entries, self.flushed, self.synced = opening, [], 0, 0

    def append(self, body):
        self.entries.append(body)

    def flush(self):
        while self.flushed < len(self.entries):
            self.may_crash()
            self.flushed += 1

    def sync(self):
        self.flush()
        self.synced = self.flushed

    def save_checkpoint(self, checkpoint):
        self.sync()
        checkpoint.offset = self.synced
        self.checkpoint = pack(checkpoint)

    def lose(self, power):
        self.flushed = self.synced if power else self.flushed
        del self.entries[self.flushed :]


class MemoryRecord:
    def __init__(self, setting):
        self.problem = setting.problem
        self.header = SimpleNamespace(
            run="run", agents=list("abc"), tuning=setting.method.tuning, total_rounds=setting.method.total_rounds()
        )
        self.history, self.synced_rounds, self.events, self.status = [], 0, deque(), None
        self.measurements = [0, 0, 0]
        self.progress = Progress(measurements=self.measurements)
        self.saved = copy.deepcopy(vars(self.progress))

    rounds = property(lambda self: len(self.history))
    last = property(lambda self: self.history[-1] if self.history else [])

    def add_round(self, reports):
        self.history.append(reports)
        return RoundRecord.model_construct(round=self.rounds - 1, time=0.0, reports=reports)

    def sync(self):
        self.synced_rounds = self.rounds

    def save_progress(self):
        self.sync()
        self.saved = {**vars(self.progress), "farewells": dict(self.progress.farewells)}

    def add_event(self, kind, text, level="info", agent=None):
        self.events.append(Event(time=0.0, round=self.rounds, kind=kind, level=level, agent=agent, text=text))

    def write_result(self, status="running", _message=""):
        self.save_progress()
        self.status = status

    def lose(self, power):
        if power:
            del self.history[self.synced_rounds :]
        self.sync()
        self.progress = Progress(**self.saved)


class World:
    """`faults` is how many steps the network misbehaves and processes die for."""

    def __init__(self, setting, seed=0, faults=0, *, power_cuts=False, unrepeatable=False):
        self.setting, self.random, self.faults = setting, random.Random(seed), faults
        self.power_cuts, self.unrepeatable = power_cuts, unrepeatable
        self.now, self.lives, self.crashes, self.readings = 0.0, 0, 0, 0
        self.flying, self.published, self.gone_home = [], {}, set()
        self.record = MemoryRecord(setting)
        self.journals = [MemoryJournal(self.may_crash) for _ in range(3)]
        self.members, self.desk = {}, None
        for who in (COORDINATOR, 0, 1, 2):
            self.guarded(who, self.start, who)

    def chance(self, probability):
        return self.faults > 0 and self.random.random() < probability

    def may_crash(self):
        if self.chance(0.004):
            raise Crash

    def start(self, who):
        self.lives += 1
        run, problem = self.setting.run, self.setting.problem
        if who == COORDINATOR:
            barrier = Barrier(run, self.setting.method, self.record, str(self.lives), self.now)
            self.desk = Endpoint(run, barrier, lambda frame, route: self.post(COORDINATOR, route[0], frame))
            return
        ledger = JournaledState(run, problem, "abc"[who], self.journals[who], "memory")
        self.members[who] = member = Membership(run, problem, "abc"[who], str(self.lives), ledger, self.now)
        member.address = "127.0.0.1:1"
        member.dispatch.tell = lambda frame: self.post(who, COORDINATOR, frame)
        member.dispatch.publish = lambda frame: self.publish(who, frame)
        member.beat(self.now)

    def publish(self, sender, frame):
        plain = msgpack.unpackb(frame[1:])
        if plain["kind"] == "data":
            assert self.published.setdefault((sender, plain["round"], plain["exchange"]), frame) == frame
        for receiver in self.setting.problem.graph.out_neighbours[sender]:
            self.post(sender, receiver, frame)

    def post(self, sender, receiver, frame):
        self.may_crash()
        if self.is_up(receiver) and not self.chance(0.12):
            self.flying += [(sender, receiver, frame)] * (2 if self.chance(0.1) else 1)

    def is_up(self, who):
        return self.desk is not None if who == COORDINATOR else who in self.members

    def kill(self, who):
        self.crashes += 1
        power = self.power_cuts and self.random.random() < 0.5
        if who == COORDINATOR:
            self.desk = None
            self.record.lose(power)
        else:
            self.members.pop(who, None)
            self.journals[who].lose(power)
        # Its connections die with it. What it had sent may still arrive.
        self.flying = [message for message in self.flying if message[1] != who]

    def guarded(self, who, act, *arguments):
        try:
            act(*arguments)
        except Crash:
            self.kill(who)

    def deliver(self, sender, receiver, frame):
        if receiver == COORDINATOR:
            self.desk.on_frame(bytes([sender]), None, frame, self.now)
        elif receiver in self.members and sender == COORDINATOR:
            self.members[receiver].on_coordinator_frame(frame, self.now)
        elif receiver in self.members:
            self.members[receiver].on_edge_frame(sender, frame, self.now)

    def work(self, who):
        member = self.members[who]
        while (point := member.next_probe(self.now)) is not None:
            self.readings += 1
            if self.chance(0.3):
                member.on_lull(self.now)
            value = cost(who, point) + (1e-9 * self.readings if self.unrepeatable else 0.0)
            member.on_measurement(Measurement(np.array(point), value), self.now)
            member.measures_slowly = self.chance(0.5)
        if member.mode(self.now) == "finish" and not member.finished:
            member.on_finished(self.now)
        if member.may_exit(self.now):
            del self.members[who]
            self.gone_home.add(who)

    def tick(self):
        self.now += 0.5
        for who in (COORDINATOR, 0, 1, 2):
            if who in self.gone_home:
                continue
            if not self.is_up(who):
                if not self.chance(0.4):
                    self.guarded(who, self.start, who)
            else:
                self.guarded(who, (self.desk if who == COORDINATOR else self.members[who]).tick, self.now)
        for who in list(self.members):
            self.guarded(who, self.work, who)
        if self.desk and self.desk.barrier.ending and not self.desk.barrier.awaited(self.now):
            self.desk = None
            self.gone_home.add(COORDINATOR)
            self.flying = [message for message in self.flying if message[1] != COORDINATOR]

    def step(self):
        self.faults -= 1
        if self.chance(0.012):
            everyone = [who for who in (COORDINATOR, 0, 1, 2) if self.is_up(who)]
            for who in everyone if self.chance(0.15) else self.random.sample(everyone, min(1, len(everyone))):
                self.kill(who)
        elif not self.flying or self.chance(0.02):
            self.tick()
        else:
            sender, receiver, frame = self.flying.pop(self.random.randrange(len(self.flying)) if self.faults > 0 else 0)
            self.guarded(receiver, self.deliver, sender, receiver, frame)
            if receiver in self.members:
                self.guarded(receiver, self.work, receiver)

    def run_until(self, condition, seconds=400):
        give_up = self.now + seconds
        while not condition():
            assert self.now < give_up, f"stuck at round {self.record.rounds}; gone home: {self.gone_home}"
            self.step()
        return self

    def run_to_end(self):
        return self.run_until(lambda: len(self.gone_home) == 4)
