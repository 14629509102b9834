"""Small runs for tests of real processes: three agents on an unbalanced digraph, with a gate to hold them at."""

import tomli_w

from gradless.runtime.control import ask
from gradless_agent.storage.journal import read_journal
from gradless_coordinator.record.reader import read_events, read_rounds
from gradless_schemas.status import Status
from gradless_schemas.wire import Data
from gradless_transport.keys import COORDINATOR, OPERATOR, agent_member, ensure_key
from support.processes import free_port, read_json, wait_until

NAMES = ["north", "south", "east"]
EDGES = [["north", "south"], ["south", "east"], ["east", "north"], ["north", "east"]]

PLANT = """
import os
import random
import time
from pathlib import Path

HERE = Path(__file__).parent
calls = 0


def cost(x, site, jitter=0.0):
    global calls
    calls += 1
    if calls == 1:
        (HERE / f"pid-{site}").write_text(str(os.getpid()))
    if site == 0 and calls > 20:
        while (HERE / "gate").exists():
            (HERE / "at-gate").touch()
            time.sleep(0.01)
    return (x[0] - site) ** 2 + abs(x[1] - 1) + jitter * random.SystemRandom().random()
"""


class Run:
    """While the gate is shut, north's 21st reading in each of its lives does not return."""

    def __init__(self, folder, processes, method="dppgd", *, addresses=False, keys=False, jitter=0.0, **top):
        self.folder, self.processes = folder, processes
        self.file, self.out = folder / "run.toml", folder / "out"
        folder.mkdir(exist_ok=True)
        (folder / "plant.py").write_text(PLANT)
        sensor = {"type": "python", "function": "plant.py:cost", "timeout": 600}
        self.settings = {
            "seed": 3,
            "rounds": 60,
            "variables": {"u": {"lower": -3, "upper": 3}, "v": {"lower": -3, "upper": 3}},
            "method": {"name": method},
            "network": {"edges": EDGES},
            "dashboard": {"enabled": False},
            "agents": {
                name: {"sensor": sensor | {"args": {"site": site, "jitter": jitter}}} for site, name in enumerate(NAMES)
            },
        } | top
        if addresses:
            self.settings["network"]["coordinator"] = f"127.0.0.1:{free_port()}"
            for agent in self.settings["agents"].values():
                agent["address"] = f"127.0.0.1:{free_port()}"
        if keys:
            self.settings["security"] = {"keys": "keys"}
            for member in (COORDINATOR, OPERATOR, *map(agent_member, NAMES)):
                ensure_key(folder / "keys", member)
        self.save()

    def save(self, name="run.toml", **changes):
        (self.folder / name).write_text(tomli_w.dumps(self.settings | changes))
        return self.folder / name

    def shut_gate(self):
        (self.folder / "gate").touch()

    def wait_at_gate(self):
        (self.folder / "at-gate").unlink(missing_ok=True)
        wait_until((self.folder / "at-gate").exists, "north to reach the gate")

    def open_gate(self):
        (self.folder / "gate").unlink()

    def pid(self, name):
        return int((self.folder / f"pid-{NAMES.index(name)}").read_text())

    def state(self, name):
        return self.out / "agents" / name

    def start(self, **options):
        return self.processes.start("run", self.file, "--out", self.out, **options)

    def coordinator(self, *flags, **options):
        return self.processes.start("coordinator", self.file, "--out", self.out, *flags, **options)

    def agent(self, name, file=None, state=None, **options):
        return self.processes.start(
            "agent", file or self.file, "--name", name, "--state", state or self.state(name), **options
        )

    def start_separately(self):
        return {"coordinator": self.coordinator()} | {name: self.agent(name) for name in NAMES}

    def result(self):
        return read_json(self.out / "result.json")

    def wait_for_event(self, kind, text=""):
        def found():
            return [event for event in read_events(self.out) if event.kind == kind and text in event.text]

        return wait_until(found, f"an event {kind} with {text!r}")[-1]

    def status(self):
        return Status.model_validate_json(ask(self.out, "status").status)

    def wait_for_status(self, condition):
        seen = []

        def found():
            seen[:] = [self.status()]
            return condition(seen[0]) and seen[0]

        return wait_until(found, lambda: f"a status other than {seen[0]}")

    def wait_for_rounds(self, more):
        """Until the history has grown by that many."""
        goal = sum(1 for _ in read_rounds(self.out)) + more
        wait_until(lambda: sum(1 for _ in read_rounds(self.out)) >= goal, f"round {goal}")

    def assert_ends_as_simulation(self, started):
        """Open the gate, and see every process out."""
        self.open_gate()
        for process in started.values():
            process.finish()
        self.assert_equals_simulation()

    def assert_equals_simulation(self):
        simulated = self.folder / "simulated"
        self.processes.run("simulate", self.file, "--out", simulated)
        assert self.result()["status"] == "finished"
        assert self.result() == read_json(simulated / "result.json")
        assert history_bits(self.out) == history_bits(simulated)


def history_bits(folder):
    return [
        [(report.points, report.values, report.iterate, report.estimate) for report in record.reports]
        for record in read_rounds(folder)
    ]


def messages(state):
    """What an agent's journal says that it sent and took in, by (sender, round, exchange)."""
    found = [entry for entry in read_journal(state) if isinstance(entry, Data)]
    payloads = {(data.sender, data.round, data.exchange): data.payload for data in found}
    assert len(payloads) == len(found), "a message is in the journal twice"
    return payloads


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
