"""What one round makes one agent do, counted by a profile hook that its sensor's file installs."""

import json
import subprocess
import tempfile
from collections import Counter
from pathlib import Path

from speed_runs import GRADLESS, PATIENCE_SECONDS, PLANT, write_run

HOOK = """
import atexit, collections, json, os, sys, threading

calls = collections.Counter()

def count(frame, event, function):
    if event == "call":
        calls["python " + frame.f_code.co_qualname] += 1
    elif event == "c_call":
        calls["native " + function.__qualname__] += 1

def save():
    sys.setprofile(None)
    with open(os.path.join(os.path.dirname(__file__), f"{os.getpid()}.counts"), "w") as file:
        json.dump(dict(calls), file)

atexit.register(save)
threading.setprofile(count)
sys.setprofile(count)
"""
KINDS = {
    "Calls of Python functions": ("python ",),
    "Turns of the event loop": ("python BaseEventLoop._run_once",),
    "Timers and tasks made": ("python TimerHandle.__init__", "python BaseEventLoop.create_task"),
    "Hand-offs to the sensor's thread": ("python Caller.call",),
    "Models built or validated": ("native SchemaValidator.validate_python",),
    "Messages and entries packed": ("python pack_fields", "python packb"),
    "Writes to the journal": ("native write",),
}


def calls_in(rounds: int, environment: dict[str, str] | None) -> Counter[str]:
    """As the mean over the agents."""
    with tempfile.TemporaryDirectory(prefix="gradless-counts-") as scratch:
        folder = Path(scratch)
        file = write_run(folder, rounds=rounds)
        (folder / "plant.py").write_text(PLANT + HOOK)
        command = [*GRADLESS, "run", file, "--out", folder / "out"]
        subprocess.run(command, env=environment, check=True, capture_output=True, timeout=PATIENCE_SECONDS)
        agents = [Counter(json.loads(path.read_text())) for path in folder.glob("*.counts")]
    return Counter({name: count / len(agents) for name, count in sum(agents, Counter()).items()})


def calls_per_round(environment: dict[str, str] | None, rounds: int = 200) -> dict[str, float]:
    """The difference between two runs, so that starting and ending do not count."""
    difference = calls_in(2 * rounds, environment) - calls_in(rounds, environment)
    return {name: count / rounds for name, count in difference.items()}


def by_kind(calls: dict[str, float]) -> dict[str, float]:
    return {kind: sum(n for name, n in calls.items() if name.startswith(starts)) for kind, starts in KINDS.items()}
