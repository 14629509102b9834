"""Real agents and a real coordinator, joined in memory by a network and disks that fail on a seeded schedule."""

import random
from functools import partial
from types import SimpleNamespace

import msgpack
import numpy as np

from gradless_agent.controller import TaskRunner
from gradless_agent.protocol.journaled_state import JournaledState
from gradless_agent.protocol.membership import Membership
from gradless_agent.protocol.states import OVER, State
from gradless_coordinator.barrier import Barrier
from gradless_coordinator.endpoint import Endpoint
from gradless_method.identity import shared_identity
from gradless_method.lockstep import Lockstep
from gradless_method.problem import Problem
from gradless_method.registry import make_method
from gradless_method.telemetry import Measurement
from gradless_schemas.journal import Move
from gradless_schemas.meter import Meter
from gradless_schemas.packing import to_bytes
from gradless_schemas.runfile import RunFile
from gradless_schemas.wire import Profile
from support.memory import MemoryJournal, MemoryRecord
from support.model_plant import MAX_STEP, PARK, ModelPlant, SeparateRig, SharedRig, cost, snapped

COORDINATOR = -1
EVERYONE = (COORDINATOR, 0, 1, 2)
SHARED = {
    "plant": "shared",
    "variables": {
        name: {"lower": -3, "upper": 3, "owner": owner, "max_step": MAX_STEP, "park": park}
        for name, owner, park in zip("uv", "ab", PARK.tolist(), strict=True)
    },
}


class Crash(BaseException):
    pass


def run_schedules(make_world, seeds, most_faults=300):
    """`make_world` takes a seed and a count of faulty steps."""
    for seed in seeds:
        try:
            yield make_world(seed, 40 + 37 * seed % most_faults).run_to_end()
        except Exception as error:
            error.add_note(f"schedule {seed}")
            raise


def without_times(history):
    return [[report.model_copy(update={"seconds": 0.0}) for report in reports] for reports in history]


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
        self.identity = shared_identity(self.run, self.problem)
        self.expected = self.simulate(lambda agent, _round, points: [cost(agent, x) for x in points])

    def simulate(self, values):
        simulator, rounds = Lockstep(self.method), []
        for round in range(self.method.total_rounds()):
            taken = []
            for agent in range(3):
                points = snapped(simulator.probes(agent)) if self.problem.shared else simulator.probes(agent)
                taken.append([Measurement(*pair) for pair in zip(points, values(agent, round, points), strict=True)])
            simulator.advance(taken)
            rounds.append(simulator.reports(taken))
        return rounds


class World:
    """`faults` is how many steps the network misbehaves and processes die for.

    With `upsets` there are also pauses, signals and cut connections. Agents in `rejoin` have that flag, and those in
    `broken` a faulty sensor. With `resumes` an operator answers every pause.
    """

    def __init__(
        self, setting, seed=0, faults=0, *, power_cuts=False, unrepeatable=False, upsets=False, plant=None, rejoin=()
    ):
        self.setting, self.random, self.faults = setting, random.Random(seed), faults
        self.power_cuts, self.unrepeatable, self.upsets, self.rejoin = power_cuts, unrepeatable, upsets, rejoin
        self.plant, self.resumes, self.slow = plant or ModelPlant(), upsets, upsets
        self.now, self.starts, self.crashes, self.readings = 0.0, 0, 0, 0
        self.flying, self.published, self.exited, self.broken, self.cut_until = [], {}, set(), set(), {}
        self.record = MemoryRecord(setting.method, self.may_crash)
        self.journals = [MemoryJournal(self.may_crash) for _ in range(3)]
        self.agents, self.runners, self.busy, self.endpoint = {}, {}, {}, None
        for who in EVERYONE:
            self.guarded(who, self.start, who)

    history = property(lambda self: without_times(self.record.history))
    barrier = property(lambda self: self.endpoint.barrier)

    def chance(self, probability):
        return self.faults > 0 and self.random.random() < probability

    def may_crash(self):
        if self.chance(0.002 if self.setting.problem.shared else 0.004):
            raise Crash

    def start(self, who):
        self.starts += 1
        run, problem, instance = self.setting.run, self.setting.problem, str(self.starts)
        if who == COORDINATOR:
            barrier = Barrier(run, self.record, instance, self.now)
            self.endpoint = Endpoint(run, barrier, lambda frame, route: self.post(COORDINATOR, route[0], frame))
            return
        journal = JournaledState(run, problem, "abc"[who], self.journals[who], "memory")
        profile = Profile(
            address="127.0.0.1:1",
            identity=self.setting.identity,
            revision=self.setting.method.revision,
            sensor="",
            meter=Meter(equipment=bool(journal.owned)),
            rejoin=who in self.rejoin,
            owns=journal.owned,
            watches=self.plant.watched,
        )
        connections = SimpleNamespace(
            publish=partial(self.publish, who), send=partial(self.post, who, COORDINATOR), dropped=0
        )
        self.agents[who] = agent = Membership(run, "abc"[who], instance, profile, journal, connections, self.now)
        rig = SeparateRig(self, who)
        if problem.shared:
            rig = SharedRig(self, who, lambda point: journal.note(Move(point=to_bytes(point))))
        self.runners[who] = TaskRunner(run, agent, rig, lambda: self.now)
        agent.send_heartbeat(self.now)

    def publish(self, sender, frame):
        plain = msgpack.unpackb(frame[1:])
        if plain["kind"] == "data":
            place = sender, plain["epoch"], plain["round"], plain["exchange"]
            assert self.published.setdefault(place, frame) == frame
        for receiver in self.setting.problem.graph.out_neighbours[sender]:
            self.post(sender, receiver, frame)

    def post(self, sender, receiver, frame):
        self.may_crash()
        cut = any(self.cut_until.get(who, 0) > self.now for who in (sender, receiver))
        if self.is_up(receiver) and not (cut or self.chance(0.12)):
            self.flying += [(sender, receiver, frame)] * (2 if self.chance(0.1) else 1)

    def is_up(self, who):
        return self.endpoint is not None if who == COORDINATOR else who in self.agents

    def kill(self, who):
        self.crashes += 1
        power = self.power_cuts and self.random.random() < 0.5
        (self.record if who == COORDINATOR else self.journals[who]).lose(power)
        self.plant.disturbances += who in (0, 1)
        self.remove(who)

    def remove(self, who):
        if who == COORDINATOR:
            self.endpoint = None
        self.agents.pop(who, None)
        if task := self.busy.pop(who, None):
            task.close()
        # Its connections die with it. What it had sent may still arrive.
        self.flying = [message for message in self.flying if message[1] != who]

    def wipe(self, who):
        self.kill(who)
        self.journals[who] = MemoryJournal(self.may_crash)

    def restart_with(self, setting):
        """As when the run file or the release has changed on every machine."""
        for who in EVERYONE:
            self.kill(who)
        self.setting, self.exited, self.flying = setting, set(), []
        self.record.problem, self.record.method = setting.problem, setting.method
        self.record.require_epoch("the method or the budget has changed")

    def guarded(self, who, act, *arguments):
        try:
            act(*arguments)
        except Crash:
            self.kill(who)

    def deliver(self, sender, receiver, frame):
        if receiver == COORDINATOR:
            self.endpoint.on_frame(bytes([sender]), None, frame, self.now)
        elif sender == COORDINATOR:
            self.agents[receiver].on_coordinator_frame(frame, self.now)
        else:
            self.agents[receiver].exchanges.on_edge_frame(sender, frame, self.now)

    def work(self, who, *, proceed=False):
        """As the equipment controller does. With `proceed`, the task under way goes on to its next turn."""
        agent = self.agents[who]
        if who in self.busy and agent.scheduler.is_pointless(agent.review(self.now)):
            self.busy.pop(who).close()
            agent.scheduler.on_interrupted()
        while proceed or who not in self.busy:
            proceed = False
            if who not in self.busy:
                task = agent.next_task(self.now)
                if agent.state is State.PARKING and not agent.journal.at_rest:
                    task = agent.scheduler.parking(agent.state)
                if task is None:
                    break
                self.busy[who] = self.runners[who].run(task)
            try:
                self.busy[who].send(None)
            except StopIteration:
                del self.busy[who]
        if agent.state in OVER and who not in self.busy:
            agent.exit(self.now)
            agent.journal.sync()
            self.remove(who)
            if agent.reason != "a signal":
                self.exited.add(who)

    def tick(self):
        self.now += 0.5
        for who in EVERYONE:
            if who in self.exited:
                continue
            if not self.is_up(who):
                if not self.chance(0.4):
                    self.guarded(who, self.start, who)
            else:
                self.guarded(who, (self.endpoint if who == COORDINATOR else self.agents[who]).tick, self.now)
        for who in list(self.agents):
            self.guarded(who, self.work, who)
        if self.endpoint and self.resumes and self.record.progress.paused and not self.chance(0.6):
            self.guarded(COORDINATOR, self.endpoint.command, "resume", self.now)
        if self.endpoint and self.barrier.steering.ending and not self.barrier.awaited(self.now):
            self.remove(COORDINATOR)
            self.exited.add(COORDINATOR)

    def upset(self):
        who = self.random.choice(EVERYONE)
        if self.chance(0.3):
            self.cut_until[who] = self.now + 7
        elif who in self.agents:
            self.guarded(who, self.agents[who].leave, "a signal", self.now)
        elif self.endpoint:
            self.guarded(COORDINATOR, self.endpoint.command, "pause", self.now)

    def step(self):
        self.faults -= 1
        rate = 0.003 if self.setting.problem.shared else 0.012
        if self.chance(rate):
            everyone = [who for who in EVERYONE if self.is_up(who)]
            for who in everyone if self.chance(0.15) else self.random.sample(everyone, min(1, len(everyone))):
                self.kill(who)
        elif self.upsets and self.chance(rate):
            self.upset()
        elif not (self.flying or self.busy) or self.chance(0.02):
            self.tick()
        elif self.busy and (not self.flying or self.random.random() < 0.4):
            who = self.random.choice(list(self.busy))
            self.guarded(who, partial(self.work, who, proceed=True))
        else:
            sender, receiver, frame = self.flying.pop(self.random.randrange(len(self.flying)) if self.faults > 0 else 0)
            self.guarded(receiver, self.deliver, sender, receiver, frame)
            if receiver in self.agents:
                self.guarded(receiver, self.work, receiver)

    def run_until(self, condition, seconds=400):
        give_up = self.now + seconds
        for _ in range(500_000):
            if condition():
                return self
            assert self.now < give_up, f"stuck at round {self.record.rounds}; exited: {self.exited}"
            self.step()
        raise AssertionError("messages fly without end")

    def idle(self, seconds):
        until = self.now + seconds
        return self.run_until(lambda: self.now >= until)

    def run_to_end(self):
        return self.run_until(lambda: len(self.exited) == 4)

    def answer(self):
        return np.frombuffer(self.record.last[0].estimate)
