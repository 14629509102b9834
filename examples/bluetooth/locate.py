"""Locates a Bluetooth beacon, with one agent process for each receiver."""

import argparse
import csv
import os
import shutil
import sys
from pathlib import Path
from typing import Any

import tomli_w

from gradless_method.graph import ring_with_chords

RECEIVERS, READINGS = "sensors.csv", "raw_7.78_8.78_1.85.csv"
METHODS = {
    "auto": {"measurements": 200},
    "dppgd": {"measurements": 2000, "method": {"name": "dppgd", "step": 0.3, "average": "recent"}},
}


def read_receivers(data: Path) -> dict[str, tuple[list[float], list[float]]]:
    """Each receiver's position and readings."""
    places, heard = (
        list(csv.DictReader((data / n).read_text("utf-8-sig").splitlines())) for n in (RECEIVERS, READINGS)
    )
    return {
        place["sensor"]: (
            [float(place[axis]) for axis in "xyz"],
            [float(row["rssi"]) for row in heard if row["sensor"] == place["sensor"]],
        )
        for place in places
    }


def write_run(receivers: dict[str, tuple[list[float], list[float]]], method: str, folder: Path) -> None:
    """The run file names, for each agent, a file with its own receiver's readings and no others."""
    (folder / "readings").mkdir(parents=True, exist_ok=True)
    shutil.copy(Path(__file__).with_name("receiver.py"), folder)
    agents: dict[str, Any] = {}
    for number, (name, (position, readings)) in enumerate(receivers.items()):
        own = f"readings/{number}.txt"
        (folder / own).write_text("".join(f"{reading}\n" for reading in readings))
        args = {"position": position, "readings": own}
        agents[name] = {"sensor": {"type": "python", "function": "receiver.py:cost", "args": args, "include": [own]}}
    names = list(agents)
    run = METHODS[method] | {
        "variables": {"x": {"lower": 0.0, "upper": 20.0, "unit": "m"}, "y": {"lower": 0.0, "upper": 18.0, "unit": "m"}},
        "network": {"edges": [[names[i], names[j]] for i, j in ring_with_chords(len(names))], "window": 16},
        "agents": agents,
    }
    (folder / "run.toml").write_text(tomli_w.dumps(run), "utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help=f"the folder with {RECEIVERS} and {READINGS}")
    parser.add_argument("--method", choices=METHODS, default="auto")
    parser.add_argument("--out", type=Path, help="the run's folder; by default runs/bluetooth-METHOD")
    arguments = parser.parse_args()
    folder = arguments.out or Path("runs", f"bluetooth-{arguments.method}")
    try:
        write_run(read_receivers(arguments.data), arguments.method, folder / "input")
    except OSError as error:
        parser.error(f"{error.filename}: {error.strerror}")
    except (KeyError, TypeError, ValueError) as error:
        parser.error(f"{arguments.data} does not have the columns that README.md describes: {error!r}")
    command = [sys.executable, "-P", "-m", "gradless", "run", folder / "input" / "run.toml", "--out", folder]
    os.execv(sys.executable, command)


if __name__ == "__main__":
    main()
