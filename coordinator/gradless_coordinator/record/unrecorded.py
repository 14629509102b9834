"""What a run's folder knows beside its history: readings of an unfinished round, and where the equipment was left."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgpack
import numpy as np

from gradless_coordinator.record.reader import PROGRESS, decode_round, read_document, read_result, reading
from gradless_method.telemetry import Measurement, measurements_of
from gradless_schemas.errors import InputError
from gradless_schemas.folders import safe_name
from gradless_schemas.framelog import read_frames
from gradless_schemas.packing import to_array
from gradless_schemas.records import GOOD, Progress, RunHeader

UNFINISHED = "unfinished.bin"
POSITIONS = "positions.json"


def unfinished_round(folder: Path, header: RunHeader, round: int) -> list[list[Measurement]]:
    """By agent: what `simulate` had read of that round when it broke off."""
    if (folder / UNFINISHED).exists():
        with reading(folder, UNFINISHED):
            for payload, _ in read_frames(folder / UNFINISHED):
                stored = decode_round(payload)
                if stored.round == round and stored.time >= header.created:  # otherwise it is left from before
                    return [measurements_of(report) for report in stored.reports]
    return [[] for _ in header.agents]


def read_positions(folder: Path) -> dict[str, list[float]]:
    """By agent: the last point that `simulate` applied."""
    try:
        points = json.loads((folder / POSITIONS).read_bytes()) if (folder / POSITIONS).exists() else {}
        return {name: [float(value) for value in point] for name, point in points.items()}
    except (OSError, ValueError, TypeError, AttributeError):
        raise InputError(f"{folder / POSITIONS} is damaged, so a ramp's start is not known. Restore it") from None


def unrecorded_readings(folder: Path, header: RunHeader, rounds: int) -> list[list[Measurement]]:
    """By agent: those after the history's `rounds`."""
    if header.simulated:
        return unfinished_round(folder, header, rounds)
    return [_journaled_readings(folder, header, name, rounds) for name in header.agents]


def _journaled_readings(folder: Path, header: RunHeader, name: str, first_round: int) -> list[Measurement]:
    """What was read in an earlier epoch is on record already."""
    epoch, readings = 0, []
    for entry in _journal(folder, header, name, "began", "reading"):
        if entry["kind"] == "began":
            epoch = entry["start"]["number"]
        elif epoch == header.epochs[-1].number and entry["round"] >= first_round:
            readings.append(_measurement(entry))
    return readings


def _measurement(entry: dict[str, Any]) -> Measurement:
    point, status = to_array(entry["point"]), entry.get("status", GOOD)
    if status != GOOD:
        return Measurement(point, np.nan, status=status)
    return Measurement(point, entry["value"], outputs=to_array(entry["outputs"]) if entry.get("outputs") else None)


def _journal(folder: Path, header: RunHeader, name: str, *kinds: str) -> Iterator[dict[str, Any]]:
    """The entries of those kinds, as far as `run` left a sound journal of this run here."""
    with contextlib.suppress(OSError, ValueError):
        for payload, _ in read_frames(folder / "agents" / safe_name(name) / "journal.bin"):
            entry = msgpack.unpackb(payload)
            if entry["kind"] == "opening" and entry["run"] != header.run:
                return
            if entry["kind"] in kinds:
                yield entry


def equipment_positions(folder: Path, header: RunHeader) -> dict[str, dict[str, float]]:
    """By agent and variable, where known. Later sources here are surer than earlier ones."""
    result, known = read_result(folder), {}
    if (folder / PROGRESS).exists():
        known = read_document(folder / PROGRESS, Progress).resting
    if result and result.status == "finished":
        known |= {name: agent.x for name, agent in result.agents.items()}
    points = read_positions(folder)
    for name in header.agents:
        for move in _journal(folder, header, name, "move"):
            points[name] = to_array(move["point"]).tolist()
    known |= {name: dict(zip(header.variables, point, strict=True)) for name, point in points.items()}
    if not header.shared:
        return known
    plant = {key: x for name, own in known.items() for key, x in own.items() if header.owners.get(key, name) == name}
    return dict.fromkeys(header.agents, plant)
