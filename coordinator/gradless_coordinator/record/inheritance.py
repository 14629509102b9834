"""`--from`: what a new run takes over from an old one. The old folder is only read, and only once."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import msgpack
import numpy as np

from gradless_coordinator.record.probes import collect, probes_in
from gradless_coordinator.record.reader import HEADER, INHERITED, checked_rounds, has_begun, read_header, reading
from gradless_coordinator.record.unrecorded import equipment_positions, unrecorded_readings
from gradless_method.identity import models_readings
from gradless_method.outcome import common_answer
from gradless_method.prior import Probe
from gradless_method.telemetry import Measurement, measurements_of
from gradless_schemas.errors import InputError
from gradless_schemas.folders import replace_file
from gradless_schemas.framelog import frame, read_frames
from gradless_schemas.limits import MAX_AUTO_VARIABLES
from gradless_schemas.meter import Meter
from gradless_schemas.packing import Array, pack, to_array, to_bytes
from gradless_schemas.records import ABSENT, GOOD, Inheritance, InheritedAgent, Report, RunHeader


def source_for(folder: Path, old: Path | None, header: RunHeader) -> Inheritance | None:
    """What the run in `folder` is to begin from, or None if it has begun or begins afresh. It changes nothing."""
    stored = read_header(folder) if (folder / HEADER).is_file() else None
    source = stored.source if stored else None
    if old and old.resolve() == folder.resolve():
        raise InputError(f"--from and --out both name {folder}. Give --out a new folder")
    # Once its readings are copied, the old folder may be gone.
    old_is_needed = old is not None and (source is None or (old / HEADER).exists() or source.folder != str(old))
    if has_begun(folder):
        if old and old_is_needed and (source is None or read_header(old).run != source.run):
            raise InputError(
                f"{folder} holds a run that did not begin from {old}. "
                "Leave --from out to go on with it, or give --out a new folder"
            )
        return None
    if old and old_is_needed:
        return take_inheritance(old, header)
    if source is None:
        return None
    inheritance = load_inheritance(folder)
    check_variables(inheritance.folder, inheritance.variables, inheritance.units, header)
    return inheritance


def take_inheritance(old: Path, new: RunHeader) -> Inheritance:
    """The readings in `old`, and those that it took over itself. Raises InputError if they cannot serve `new`."""
    header = read_header(old)
    check_variables(str(old), header.variables, header.units, new)
    earlier = load_inheritance(old) if header.source else None
    last: list[Report] = []

    def rounds() -> Iterator[list[list[Measurement]]]:
        wanted = len(header.variables) <= MAX_AUTO_VARIABLES  # no method uses more
        for record in checked_rounds(old, header):
            last[:] = record.reports
            if wanted:
                yield [measurements_of(report) for report in last]
        if wanted:
            yield unrecorded_readings(old, header, last[0].round + 1 if last else 0)

    own = probes_in(rounds(), models_readings(header.method_name))
    probes = collect(chain(inherited_probes(earlier, header) if earlier else (), own))
    if last:
        positions = [(report.estimate, report.iterate) for report in last]
    elif earlier:
        positions = [(to_bytes(x), to_bytes(y)) for x, y in zip(*inherited_positions(earlier, header), strict=True)]
    elif probes:
        positions = [(to_bytes(np.array(header.start)),) * 2] * len(header.agents)
    else:
        raise InputError(f"--from {old}: that run has no readings yet. Leave --from out, or name another folder")
    return Inheritance(
        folder=str(old),
        run=header.run,
        variables=header.variables,
        units=header.units,
        maximize=header.maximize,
        shared=header.shared,
        points=b"".join(to_bytes(_mean_point(probe)) for probe in probes),
        resting=equipment_positions(old, header),
        eras=[probe.era + 1 for probe in probes],
        agents={
            name: _agent(header.sensors.get(name), meter, [probe.readings[i] for probe in probes], *positions[i])
            for i, (name, meter) in enumerate(zip(header.agents, header.all_meters(), strict=True))
        },
    )


def _agent(
    sensor: str | None, meter: Meter, readings: list[Measurement | None], estimate: bytes, iterate: bytes
) -> InheritedAgent:
    unread = np.full(len(meter.outputs), np.nan)
    return InheritedAgent(
        sensor=sensor,
        meter=meter,
        statuses=bytes(m.status if m else ABSENT for m in readings),
        values=to_bytes(np.array([m.value if m and m.status == GOOD else 0.0 for m in readings])),
        outputs=b"".join(to_bytes(unread if m is None or m.outputs is None else m.outputs) for m in readings),
        estimate=estimate,
        iterate=iterate,
    )


def _mean_point(probe: Probe) -> Array:
    return common_answer(np.array([m.point for m in probe.readings if m]))


def check_variables(old: str, variables: list[str], units: list[str | None], new: RunHeader) -> None:
    """A reading means nothing without the value of every variable, in the same unit."""
    faults = [f"it has no variable {name}" for name in new.variables if name not in variables]
    faults += [f"the run file has no variable {name}" for name in variables if name not in new.variables]
    new_units = dict(zip(new.variables, new.units, strict=True))
    faults += [
        f"variables.{name}.unit was {unit}, is {new_units[name]}"
        for name, unit in zip(variables, units, strict=True)
        if unit and new_units.get(name) not in (None, unit)
    ]
    if faults:
        raise InputError(
            f"--from {old}: its readings are of other variables: {'; '.join(faults[:6])}. "
            "Keep the same variables (equal bounds fix one), or leave --from out"
        )


def save_inheritance(folder: Path, inheritance: Inheritance) -> None:
    replace_file(folder / INHERITED, frame(pack(inheritance)))


def load_inheritance(folder: Path) -> Inheritance:
    with reading(folder, INHERITED):
        (payload, _), *_ = list(read_frames(folder / INHERITED))
        return Inheritance.model_validate(msgpack.unpackb(payload))


def why_not_kept(inheritance: Inheritance, header: RunHeader, name: str) -> str | None:
    """Why an agent of `header`'s run does not keep its old readings, if it does not."""
    old, sensor = inheritance.agents.get(name), header.sensors.get(name)
    if old is None:
        return "it is new"
    if inheritance.shared != header.shared:
        return "`plant` has changed"
    if old.sensor is None or sensor is None:
        return "that folder does not say how its cost was defined"
    return None if old.sensor.split()[:1] == sensor.split()[:1] else "its cost is defined differently"


def inherited_probes(inheritance: Inheritance, header: RunHeader) -> Iterator[Probe]:
    """In the order of `header`'s variables, agents and outputs. An output that was not read as it is now is NaN."""
    points = to_array(inheritance.points).reshape(-1, len(header.variables))[:, _order(inheritance, header)]
    columns = [
        [None] * len(points)
        if why_not_kept(inheritance, header, name)
        else _readings(inheritance.agents[name], points, header.sensors[name], meter)
        for name, meter in zip(header.agents, header.all_meters(), strict=True)
    ]
    for era, *readings in zip(inheritance.eras, *columns, strict=True):
        if any(readings):
            yield Probe(era, readings)


def _readings(old: InheritedAgent, points: Array, sensor: str, meter: Meter) -> list[Measurement | None]:
    was = {definition: column for column, definition in enumerate((old.sensor or "").split()[1:])}
    stored = to_array(old.outputs).reshape(len(points), len(old.meter.outputs))
    outputs = np.full((len(points), len(meter.outputs)), np.nan)
    for column, definition in enumerate(sensor.split()[1:]):
        if definition in was:
            outputs[:, column] = stored[:, was[definition]]
    return [
        Measurement(point, value, outputs=row if meter.outputs else None)
        if status == GOOD
        else (None if status == ABSENT else Measurement(point, np.nan, status=status))
        for point, value, row, status in zip(points, to_array(old.values).tolist(), outputs, old.statuses, strict=True)
    ]


def inherited_positions(inheritance: Inheritance, header: RunHeader) -> tuple[Array, Array]:
    """Each agent's last estimate and iterate. A new agent takes the common answer. A reversed goal begins afresh."""
    if inheritance.maximize != header.maximize:
        start = np.tile(header.start, (len(header.agents), 1))
        return start, start
    order = _order(inheritance, header)
    known = {name: (to_array(old.estimate), to_array(old.iterate)) for name, old in inheritance.agents.items()}
    answer = common_answer(np.array([estimate for estimate, _ in known.values()]))
    positions = np.array([known.get(name, (answer, answer)) for name in header.agents])[:, :, order]
    return positions[:, 0], positions[:, 1]


def inherited_resting(inheritance: Inheritance, header: RunHeader) -> dict[str, dict[str, float]]:
    """Where each agent's equipment was left. A shared plant is the same for all, whoever owns it now."""
    if inheritance.shared and header.shared:
        return dict.fromkeys(header.agents, next(iter(inheritance.resting.values())))
    return {name: position for name, position in inheritance.resting.items() if name in header.agents}


def _order(inheritance: Inheritance, header: RunHeader) -> list[int]:
    column = {name: number for number, name in enumerate(inheritance.variables)}
    return [column[name] for name in header.variables]
