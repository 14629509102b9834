"""Runs for speed.py: the real commands, timed and watched from outside."""

import compileall
import contextlib
import os
import select
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import tomli_w

from gradless_coordinator.record.reader import read_result, read_rounds
from gradless_transport.keys import COORDINATOR, OPERATOR, agent_member, ensure_key

GRADLESS = [sys.executable, "-P", "-m", "gradless"]
MPIRUN = "mpirun --allow-run-as-root --oversubscribe --bind-to none --mca mpi_yield_when_idle 1 --mca pml ob1"
PATIENCE_SECONDS = 1200
PLANT = """
import math, random, time

def cost(x, center, seconds):
    if seconds:
        time.sleep(seconds)
    x -= center
    return float(x @ x)

def apply(setpoints, **args):
    pass

def part(x, center, seconds, site):
    time.sleep(seconds)
    return math.hypot(1, x[site] + 0.3 * x[site - 1] - center) + random.gauss(0, 0.01)
"""
MINIMIZE = """
import sys, time
from gradless import minimize

def cost(center):
    return lambda x: float((x - center) @ (x - center))

agents, rounds, graph = int(sys.argv[1]), int(sys.argv[2]), sys.argv[3]
began = time.perf_counter()
minimize([cost(i / agents) for i in range(agents)], [(-5, 5)] * 2, graph=graph, rounds=rounds, method="dppgd")
print(time.perf_counter() - began)
"""
RELEASE = "4cfb775"


@dataclass
class Sample:
    """Resident MiB of each process at one moment. The coordinator is first."""

    time: float
    mib: list[float]


@dataclass
class Outcome:
    seconds: float = 0.0  # the whole command
    cpu_seconds: float = 0.0  # of all its processes
    samples: list[Sample] = field(default_factory=list)
    times: list[float] = field(default_factory=list)  # at which each round was recorded
    measuring: list[float] = field(default_factory=list)  # seconds in each round, as the agents' mean

    @property
    def rate(self) -> float:
        """Rounds/s, without the first tenth."""
        first = len(self.times) // 10
        return (len(self.times) - 1 - first) / (self.times[-1] - self.times[first])

    @property
    def measuring_share(self) -> float:
        return sum(self.measuring[1:]) / (self.times[-1] - self.times[0])

    @property
    def mib(self) -> float:
        return max(sum(sample.mib) for sample in self.samples)

    def mib_at(self, round: int) -> list[float]:
        """From the last sample before that round."""
        return next(sample.mib for sample in reversed(self.samples) if sample.time <= self.times[round])


def write_run(
    folder: Path, agents=10, variables=2, window=1, keys=False, seconds=0.0, method="dppgd", builtin=False, **top
) -> Path:
    """Agent i's cost is |x − i/agents|², or the paper's. It sends to i + 1 and i + 3, unless `network` is given."""
    names = [f"a{number}" for number in range(agents)]
    hops = (1, 3) if agents > 3 else (1,)
    settings = {
        "variables": {f"x{number}": {"lower": -5, "upper": 5} for number in range(variables)},
        "method": {"name": method},
        "network": {"edges": [[names[i], names[(i + hop) % agents]] for i in range(agents) for hop in hops]},
        "agents": {
            name: {"sensor": {"type": "python", "function": "plant.py:cost", "args": {"center": i / agents}}}
            for i, name in enumerate(names)
        },
    } | top
    settings["network"]["window"] = window
    for number, agent in enumerate(settings["agents"].values()):
        agent["sensor"]["args"]["seconds"] = seconds
        if builtin:
            agent["sensor"] = {"type": "builtin", "function": "nesterov", "args": {"weight": 0.5 + number / agents}}
    if top.get("plant") == "shared":  # each agent owns one variable, and feels its neighbour's too
        for site, (name, variable) in enumerate(zip(names, settings["variables"].values(), strict=True)):
            variable["owner"], sensor = name, settings["agents"][name]["sensor"]
            sensor.update(function="plant.py:part", apply="plant.py:apply", args=sensor["args"] | {"site": site})
    if keys:
        settings["security"] = {"keys": "keys"}
        for member in (COORDINATOR, OPERATOR, *map(agent_member, names)):
            ensure_key(folder / "keys", member)
    (folder / "plant.py").write_text(PLANT)
    (folder / "run.toml").write_text(tomli_w.dumps(settings))
    return folder / "run.toml"


def _resident(pid: int) -> Iterator[float]:
    with contextlib.suppress(FileNotFoundError, ProcessLookupError):
        yield int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 2**20
        for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
            yield from _resident(int(child))


def _children_cpu() -> float:
    return sum(os.times()[2:4])


def run_gradless(command="run", environment: dict[str, str] | None = None, **problem) -> Outcome:
    with tempfile.TemporaryDirectory(prefix="gradless-speed-") as scratch, Path(scratch, "log").open("w+") as log:
        out, outcome = Path(scratch, "out"), Outcome()
        arguments = [*GRADLESS, command, write_run(Path(scratch), **problem), "--out", out]
        began, cpu = time.monotonic(), _children_cpu()
        with subprocess.Popen(arguments, stdout=log, stderr=log, env=environment) as process:
            exited = os.pidfd_open(process.pid)  # `wait` with a timeout polls, and would add up to 50 ms
            while process.poll() is None:
                outcome.samples.append(Sample(time.time(), list(_resident(process.pid))))
                if time.monotonic() - began > PATIENCE_SECONDS:
                    process.terminate()
                select.select([exited], [], [], 0.25)
            os.close(exited)
        outcome.seconds, outcome.cpu_seconds = time.monotonic() - began, _children_cpu() - cpu
        if process.returncode or read_result(out).status != "finished":
            log.seek(0)
            sys.exit(f"gradless {command} did not finish with {problem}:\n{log.read()[-3000:]}")
        for record in read_rounds(out):
            outcome.times.append(record.time)
            outcome.measuring.append(sum(report.seconds for report in record.reports) / len(record.reports))
    return outcome


@contextlib.contextmanager
def released() -> Iterator[dict[str, str]]:
    """An environment in which Python imports the earlier release, which is taken from this clone's history."""
    archive = subprocess.run(["git", "archive", RELEASE], cwd=Path(__file__).parents[1], capture_output=True)
    if archive.returncode:
        sys.exit(f"The comparison needs a clone that holds the commit {RELEASE}: {archive.stderr.decode()}")
    with tempfile.TemporaryDirectory(prefix="gradless-release-") as scratch:
        subprocess.run(["tar", "-x", "-C", scratch], input=archive.stdout, check=True)
        compileall.compile_dir(scratch, quiet=2)
        folders = [Path(scratch, name) for name in ("", "agent", "coordinator", "method", "schemas", "transport")]
        yield os.environ | {"PYTHONPATH": os.pathsep.join(map(str, folders))}


def time_minimize(agents: int, rounds: int, graph: str, environment: dict[str, str] | None) -> float:
    """Of the call alone, in a new process."""
    command = [sys.executable, "-P", "-c", MINIMIZE, str(agents), str(rounds), graph]
    return float(subprocess.check_output(command, env=environment, timeout=PATIENCE_SECONDS))


def run_peer(style: str, rounds: int) -> float:
    """Rounds/s. MPI listens on every interface, so it gets a network namespace that has only loopback."""
    if not shutil.which("mpirun"):
        sys.exit("The comparison with DISROPT needs Open MPI: apt-get install openmpi-bin iproute2")
    isolated = ["unshare", "--net", *(["--map-root-user"] if os.getuid() else [])]
    isolated += ["sh", "-c", 'PATH="$PATH:/sbin" ip link set lo up && exec "$@"', "-"]
    peer = [sys.executable, Path(__file__).with_name("speed_peer.py"), style, str(rounds)]
    command = [*isolated, *MPIRUN.split(), "--mca", "btl", "self,vader", "-n", "10", *peer]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_SECONDS)
    if done.returncode:
        sys.exit(f"DISROPT failed:\n{done.stderr[-3000:]}")
    return float(done.stdout.split()[-1])


def run_floor(agents: int, measurements: int, seconds: float) -> float:
    """The share of time spent measuring, with a shared plant's barriers alone."""
    command = [sys.executable, Path(__file__).with_name("speed_floor.py"), *map(str, (agents, measurements, seconds))]
    return float(subprocess.check_output(command, timeout=PATIENCE_SECONDS))


def time_command(*command: str) -> float:
    began = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began
