"""What the agents begin the current epoch from. It follows from the folder alone, so it is the same every time."""

from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

import numpy as np

from gradless_coordinator.record.inheritance import (
    inherited_positions,
    inherited_probes,
    load_inheritance,
    why_not_kept,
)
from gradless_coordinator.record.probes import collect, probes_in
from gradless_coordinator.record.reader import checked_rounds, read_rounds
from gradless_method.identity import join_changes, models_readings
from gradless_method.prior import Probe, make_priors
from gradless_method.problem import Problem
from gradless_method.telemetry import measurements_of
from gradless_schemas.packing import Array, to_array
from gradless_schemas.records import Inheritance, Prior, RunHeader


def epoch_priors(folder: Path, header: RunHeader, problem: Problem) -> list[Prior]:
    """One for each agent."""
    inheritance = load_inheritance(folder) if header.source else None
    probes: list[Probe] = []
    if models_readings(header.method_name):
        rounds = islice(checked_rounds(folder, header), header.epochs[-1].round)
        own = probes_in(([measurements_of(report) for report in record.reports] for record in rounds), True)
        probes = collect(chain(inherited_probes(inheritance, header) if inheritance else (), own))
    problem = replace(problem, meters=tuple(header.all_meters()))
    return make_priors(problem, probes, *_positions(folder, header, inheritance))


def _positions(folder: Path, header: RunHeader, inheritance: Inheritance | None) -> tuple[Array, Array]:
    """The estimates and iterates after the last round before the epoch that the method completed."""
    latest = None
    wanted = {epoch.round - back for epoch in header.epochs for back in (1, 2)} - {-1, -2}  # the last may be closing
    for record in read_rounds(folder, wanted.__contains__) if wanted else ():
        latest = latest if record.closing else record
    if latest:
        positions = np.array([(to_array(report.estimate), to_array(report.iterate)) for report in latest.reports])
        return positions[:, 0], positions[:, 1]
    if inheritance:
        return inherited_positions(inheritance, header)
    start = np.tile(header.start, (len(header.agents), 1))
    return start, start


def describe_reuse(folder: Path, header: RunHeader) -> tuple[dict[str, int], str]:
    """How many old readings each agent begins with, and the same in words."""
    inheritance = load_inheritance(folder)
    if not models_readings(header.method_name):
        return {}, f"from {inheritance.folder}: {header.method_name} takes over the agents' last iterates, no readings"
    probes = list(inherited_probes(inheritance, header))
    counts = {name: sum(p.readings[i] is not None for p in probes) for i, name in enumerate(header.agents)}
    kept = [f"{count} of {name}" for name, count in counts.items() if count]
    dropped = [
        f"{name} ({why_not_kept(inheritance, header, name) or 'it had none'})"
        for name, count in counts.items()
        if not count
    ]
    text = f"reused {sum(counts.values())} readings from {inheritance.folder}"
    text += f": {join_changes(kept)}" if kept else ""
    return counts, text + (f". None of {join_changes(dropped)}" if dropped else "")
