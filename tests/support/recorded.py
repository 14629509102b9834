"""Run folders with made-up rounds whose every number is known, and a dashboard over one."""

import base64
import contextlib

import numpy as np

from gradless_coordinator.dashboard import Dashboard
from gradless_coordinator.record.reader import EVENTS, HEADER, HISTORY, RESULT
from gradless_coordinator.record.writer import RunRecord, stored_tuning
from gradless_method.problem import Problem
from gradless_method.registry import make_method
from gradless_method.steps import Summary
from gradless_method.telemetry import Measurement, make_report
from gradless_schemas import runfile
from gradless_schemas.framelog import frame
from gradless_schemas.meter import Meter, Output
from gradless_schemas.packing import pack, to_bytes
from gradless_schemas.records import (
    ABORTED,
    FAILED,
    GOOD,
    AgentResult,
    Event,
    Report,
    RoundRecord,
    RunHeader,
    RunResult,
)
from gradless_schemas.status import AgentStatus, Status

BEGAN = 1_900_000_000.0


class Recorded:
    """After round r, agent a's answer in variable v is v + a / (r + 1). Its reading k in that round is r + a + k."""

    def __init__(self, folder, agents=("north", "south", "east"), variables=("flow", "speed"), readings=2, unit="l/s"):
        self.folder, self.agents, self.variables, self.readings = folder, list(agents), list(variables), readings
        self.rounds, self.commands = 0, []
        self.header = RunHeader(
            run="0123",
            created=BEGAN,
            simulated=False,
            problem={},
            sensors={},
            tuning={},
            settings={"seed": 7, "method": {"name": "dppgd"}, "agents": {name: {} for name in agents}},
            agents=self.agents,
            edges=list(zip(self.agents, self.agents[1:] + self.agents[:1], strict=True)) if len(agents) > 1 else [],
            variables=self.variables,
            units=[unit] * len(variables),
            start=[0.5] * len(variables),
            total_rounds=10**7,
        )
        folder.mkdir(exist_ok=True)
        (folder / HEADER).write_text(self.header.model_dump_json())

    def estimate(self, round, agent):
        return np.arange(len(self.variables)) + agent / (round + 1)

    def record(self, round, **fields):
        reports = []
        for agent in range(len(self.agents)):
            estimate, steps = self.estimate(round, agent), np.arange(self.readings, dtype=float)
            made_up = {
                "points": to_bytes(estimate + steps[:, None]),
                "values": to_bytes(round + agent + steps),
                "seconds": 0.5,
                "estimate": to_bytes(estimate),
                "iterate": to_bytes(-estimate),
            }
            reports.append(Report(round=round, **made_up | fields))
        return RoundRecord(round=round, time=BEGAN + round, reports=reports)

    def add_rounds(self, count, **fields):
        with (self.folder / HISTORY).open("ab") as file:
            for round in range(self.rounds, self.rounds + count):
                file.write(frame(pack(self.record(round, **fields))))
        self.rounds += count
        return self

    def add_event(self, text, level="info", agent=None):
        event = Event(time=BEGAN, round=self.rounds, kind="fault", level=level, agent=agent, text=text)
        with (self.folder / EVENTS).open("a") as file:
            file.write(event.model_dump_json() + "\n")

    def x(self, agent):
        return dict(zip(self.variables, self.estimate(max(self.rounds - 1, 0), agent).tolist(), strict=True))

    def write_result(self, status, message="the budget is spent", warnings=()):
        agents = {
            name: AgentResult(x=self.x(agent), measurements=self.rounds * self.readings)
            for agent, name in enumerate(self.agents)
        }
        result = RunResult(
            status=status, message=message, rounds=self.rounds, x={}, disagreement={}, warnings=warnings, agents=agents
        )
        (self.folder / RESULT).write_text(result.model_dump_json())

    def status(self):
        return Status(
            state="paused" if self.commands[-1:] == ["pause"] else "running",
            message="made up",
            rounds=self.rounds,
            total_rounds=self.header.total_rounds,
            holding_up=self.agents[-1:],
            x=self.x((len(self.agents) - 1) / 2),
            estimated_cost=None,
            agents={
                name: AgentStatus(state="measuring", round=self.rounds, measurements=8, latency=0.25, x=self.x(agent))
                for agent, name in enumerate(self.agents)
            },
        )

    def command(self, action):
        self.commands.append(action)
        return f"did {action}"

    def dashboard(self, bind="127.0.0.1:0"):
        return Dashboard(self.folder, self.header, runfile.Dashboard(bind=bind), self.status, self.command)


def with_outputs(folder):
    """One round. North has a cost and `heat`, and its second reading failed. South has no cost, and then aborted."""
    run = Recorded(folder, agents=("north", "south"))
    heat, level = Output(name="heat", upper=80.0), Output(name="level")
    run.header.meters = {"north": Meter(outputs=[heat]), "south": Meter(has_cost=False, outputs=[level, heat])}
    run.header.settings["method"]["name"] = "auto"
    (folder / HEADER).write_text(run.header.model_dump_json())
    record = run.record(0)
    for report, outputs, status in zip(record.reports, ([70, 0], [5, 6, 0, 0]), (FAILED, ABORTED), strict=True):
        report.outputs, report.statuses = to_bytes(np.array(outputs, float)), bytes([GOOD, status])
    (folder / HISTORY).write_bytes(frame(pack(record)))
    return folder


def samples(series, agents=3, variables=2):
    """The rows of an encoded series, read as the page reads them."""
    data = base64.b64decode(series["rows"]) + base64.b64decode(series["latest"])
    return np.frombuffer(data, "<f8").reshape(-1, 5 + variables * (3 + agents))


@contextlib.contextmanager
def open_record(folder, source=None, *, agents=None, order=("flow", "speed"), flow=None, sensors=True, **settings):
    """A real record. `agents` gives each one's weight, and `flow` changes that variable."""
    variables = {name: {"lower": 0.001, "upper": 10.0} for name in order}
    variables["flow"] |= {"unit": "l/s"} | (flow or {})
    agents = {
        name: {"sensor": {"type": "builtin", "function": "nesterov", "args": {"weight": weight}}} if sensors else {}
        for name, weight in (agents or {"north": 1.0, "south": 2.0}).items()
    }
    run = runfile.RunFile.model_validate({"rounds": 20, "variables": variables, "agents": agents} | settings)
    problem = Problem.from_run(run)
    method = make_method(problem, stored_tuning(folder, run, problem))
    with contextlib.closing(RunRecord(folder, run, method, simulated=False, from_folder=source)) as record:
        yield record


def read_at(flow, value):
    return Measurement(np.array([flow, 1.0]), float(value))


def fill(record, rounds):
    """Two readings a round: agent a's k-th is 100 a + k, at flow k / 200. After r rounds it is at (r, a + 1)."""
    for _ in range(rounds):
        reports = []
        for agent, count in enumerate(record.measurements):
            taken = [read_at(k / 200, 100 * agent + k) for k in (count, count + 1)]
            x = np.array([record.rounds + 1.0, agent + 1.0])
            reports.append(make_report(record.problem, record.rounds, taken, Summary(x, x)))
        record.add_round(reports)
