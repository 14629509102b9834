"""Kill real daemons with SIGKILL at random moments, give the same command again, and check that nothing is lost.

    python benchmarks/soak.py [--kills 200] [--sensor repeatable|unrepeatable] [--seed 0]

It exits 1 at the first loss, and keeps that run's folder.
"""

import argparse
import itertools
import os
import random
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as in the daemons, whose last bits are compared with ours

import tomli_w

from gradless.loading import load_method, load_run
from gradless_agent.storage.journal import read_journal
from gradless_coordinator.record.reader import read_header, read_result, read_rounds
from gradless_method.lockstep import Lockstep
from gradless_method.telemetry import measurements_of
from gradless_schemas.journal import Reading
from gradless_schemas.packing import to_array
from gradless_schemas.wire import Data
from gradless_transport.keys import COORDINATOR, OPERATOR, agent_member, ensure_key

AGENTS = ["north", "south", "east"]
EDGES = [["north", "south"], ["south", "east"], ["east", "north"], ["north", "east"]]
# method, plant, window, rounds
SETUPS = [
    ("auto", "shared", 1, 40),
    ("dppgd", "separate", 1, 200),
    ("auto", "separate", 1, 40),
    ("rgf-push", "separate", 8, 200),
]
OWNERS = {"u": "north", "v": "south"}  # of a shared plant, where east is only a meter
MOMENTS_PER_RUN = 12
PATIENCE_SECONDS = 120

PLANT = """
import pathlib, random, time

HERE = pathlib.Path(__file__).parent

def apply(values, site, jitter):
    for name, value in values.items():
        (HERE / f"{name}.new").write_text(repr(value))
        (HERE / f"{name}.new").replace(HERE / f"{name}.held")

def meter(x, site, jitter):
    "It reads what the plant really holds, whatever x the agent believes in."
    return cost([float((HERE / f"{name}.held").read_text()) for name in "uv"], site, jitter)

def cost(x, site, jitter):
    with open(HERE / f"calls-{site}", "a") as tally:
        tally.write(".")
    time.sleep(0.002)
    return (x[0] - site) ** 2 + abs(x[1] - 1) + jitter * random.SystemRandom().random()
"""


def require(condition, loss):
    if not condition:
        sys.exit(f"FAILED: {loss}")


def free_addresses(count):
    """Below the kernel's range for outgoing connections, so that none is taken while its daemon is dead."""
    found = set()
    while len(found) < count:
        port = random.SystemRandom().randrange(10_000, 12_000)
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        found.add(f"127.0.0.1:{port}")
    return list(found)


class Run:
    """A coordinator and three agents, with keys, each a process of its own."""

    def __init__(self, folder, method, plant, window, rounds, seed, jitter):
        self.folder, self.file, self.out, self.rounds = folder, folder / "run.toml", folder / "out", rounds
        self.processes, self.deaths, self.shared, self.jitter = {}, Counter(), plant == "shared", jitter
        coordinator, *addresses = free_addresses(4)
        sensor = {"type": "python", "function": "plant.py:meter" if self.shared else "plant.py:cost"}
        settings = {
            "seed": seed,
            "rounds": rounds,
            "plant": plant,
            "variables": {name: {"lower": -3, "upper": 3} for name in "uv"},
            "method": {"name": method},
            "network": {"edges": EDGES, "coordinator": coordinator, "window": window},
            "security": {"keys": "keys"},
            "dashboard": {"enabled": False},
            "agents": {
                name: {"address": addresses[site], "sensor": sensor | {"args": {"site": site, "jitter": jitter}}}
                for site, name in enumerate(AGENTS)
            },
        }
        for variable, owner in OWNERS.items() if self.shared else ():
            settings["variables"][variable] |= {"owner": owner, "park": -3, "max_step": 2}
            settings["agents"][owner]["sensor"]["apply"] = "plant.py:apply"
        self.file.write_text(tomli_w.dumps(settings))
        (folder / "plant.py").write_text(PLANT)
        for member in (COORDINATOR, OPERATOR, *map(agent_member, AGENTS)):
            ensure_key(folder / "keys", member)

    def launch(self, log, command, *options):
        with (self.folder / f"{log}.log").open("ab") as file:
            arguments = [sys.executable, "-P", "-m", "gradless", command, self.file, *options]
            return subprocess.Popen(arguments, stdout=file, stderr=file)

    def start(self, name):
        options = ["--out", self.out] if name == COORDINATOR else ["--name", name, "--state", self.folder / name]
        self.processes[name] = self.launch(name, "coordinator" if name == COORDINATOR else "agent", *options)

    def alive(self):
        for name, process in self.processes.items():
            require(not process.poll(), f"{name} exited with status {process.returncode}")
        return [name for name, process in self.processes.items() if process.returncode is None]

    def kill(self, names):
        """Those that really died of it. One that had just finished is not counted."""
        for name in names:
            self.processes[name].kill()
        died = [name for name in names if self.processes[name].wait() < 0]
        self.deaths.update(died)
        return died

    def wait_until(self, condition, what):
        give_up = time.monotonic() + PATIENCE_SECONDS
        while self.alive() and not condition():
            require(time.monotonic() < give_up, f"stuck, waiting for {what}")
            time.sleep(0.005)

    def wait_for_round(self, round):
        self.wait_until(lambda: any(read_rounds(self.out, lambda number: number == round)), f"round {round}")

    def torment(self, chance, most):
        """Gives the counts of kills by kind. The last moment is always the last round."""
        kinds = Counter()
        for name in (COORDINATOR, *AGENTS):
            self.start(name)
        for round in [*sorted(chance.sample(range(self.rounds - 1), MOMENTS_PER_RUN - 1)), self.rounds - 1]:
            self.wait_for_round(round)
            # A quarter are followed by another, while the victim is still recovering.
            for delay in [0.01, 1.5][: 1 + (chance.random() < 0.25)]:
                time.sleep(chance.uniform(0, delay))
                if kinds.total() < most and (alive := self.alive()):
                    died = self.kill(alive if chance.random() < 0.15 else [chance.choice(alive)])
                    for name in died:
                        self.start(name)
                    if died:
                        kinds["all at once" if len(died) > 1 else "agent" if died[0] in AGENTS else died[0]] += 1
        self.wait_until(lambda: False, "every process to exit")
        result = read_result(self.out)
        require((result.status, result.rounds) == ("finished", self.rounds), f"the run ended as: {result.message}")
        return kinds


def bits(reports):
    return [(report.points, report.values, report.iterate, report.estimate) for report in reports]


def check_against_simulator(run):
    simulated = run.folder / "simulated"
    require(run.launch("simulate", "simulate", "--out", simulated).wait() == 0, "the simulation failed")
    ours, theirs = ([bits(record.reports) for record in read_rounds(out)] for out in (run.out, simulated))
    require(ours == theirs and read_result(run.out) == read_result(simulated), "the bits differ from the simulator's")


def check_journals(run):
    """Gives how many messages were received, and how many readings were taken twice."""
    history = list(read_rounds(run.out))
    journals = [list(read_journal(run.folder / name)) for name in AGENTS]
    sent = [[entry for entry in journal if getattr(entry, "sender", None) == i] for i, journal in enumerate(journals)]
    received = repeated = 0
    for site, (name, journal) in enumerate(zip(AGENTS, journals, strict=True)):
        keys = [(entry.sender, entry.round, entry.exchange) for entry in journal if isinstance(entry, Data)]
        require(len(keys) == len(set(keys)), f"{name} holds two versions of a message")
        for entry in journal:
            if isinstance(entry, Data) and entry.sender != site:
                require(entry in sent[entry.sender], f"{name} received what is not in its sender's journal")
                received += 1
        values = [entry.value for entry in journal if isinstance(entry, Reading)]
        recorded = [value for record in history for value in to_array(record.reports[site].values)]
        require(values == recorded, f"the history differs from the journal of {name}")
        extra = (run.folder / f"calls-{site}").stat().st_size - len(values)
        deaths = run.deaths.total() if run.shared else run.deaths[name]
        require(0 <= extra <= deaths, f"{name} took {extra} readings again in {deaths} deaths")
        for reading in (reading for record in history for reading in measurements_of(record.reports[site])):
            error = reading.value - (reading.point[0] - site) ** 2 - abs(reading.point[1] - 1)
            require(abs(error) <= run.jitter + 1e-12, f"{name} has a reading of another point than the plant held")
        repeated += extra
    simulator = Lockstep(load_method(load_run(run.file), read_header(run.out).tuning))
    for record in history:
        taken = [measurements_of(report) for report in record.reports]
        simulator.advance(taken)
        require(bits(simulator.reports(taken)) == bits(record.reports), f"round {record.round} does not replay")
    return Counter({"messages checked": received, "readings taken again": repeated})


def soak(sensor, kills, seed):
    chance, kinds, totals, began = random.Random(f"{sensor} {seed}"), Counter(), Counter(), time.monotonic()
    for setup in itertools.cycle(SETUPS):
        folder = Path(tempfile.mkdtemp(prefix="gradless-soak-"))
        print(f"{sensor}: {kinds.total()} kills so far; {setup[0]}, {setup[1]}, in {folder}", file=sys.stderr)
        run = Run(folder, *setup, chance.randrange(2**32), jitter=0.0 if sensor == "repeatable" else 1e-6)
        try:
            kinds += run.torment(chance, kills - kinds.total())
        finally:
            run.kill([name for name, process in run.processes.items() if process.poll() is None])
        totals.update(check_journals(run) + Counter(runs=1))
        if sensor == "repeatable":
            check_against_simulator(run)
        shutil.rmtree(folder)
        if kinds.total() >= kills:
            break
    counts = ", ".join(f"{name}: {count}" for name, count in [*sorted(kinds.items()), *totals.items()])
    print(f"{sensor} sensor: nothing lost in {kinds.total()} kills ({counts}) in {time.monotonic() - began:.0f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--kills", type=int, default=200, help="for each sensor")
    parser.add_argument("--sensor", choices=["repeatable", "unrepeatable"], help="by default both, in turn")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    for sensor in [arguments.sensor] if arguments.sensor else ["repeatable", "unrepeatable"]:
        soak(sensor, arguments.kills, arguments.seed)
