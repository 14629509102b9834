"""Commissioning: measure the start point a few times with every device, and say what a run would be like."""

import asyncio
import statistics
from collections.abc import Iterator, Sequence
from datetime import timedelta

import numpy as np

from gradless.loading import LoadedRun, load_method
from gradless.runtime.signals import on_signals
from gradless_agent.equipment.readout import Sample
from gradless_agent.equipment.rig import AbortError, Rig, SensorError
from gradless_method.telemetry import Measurement
from gradless_schemas.errors import RunError
from gradless_schemas.meter import Output, describe_meter
from gradless_schemas.packing import Array
from gradless_schemas.sensors.device_table import DeviceTable

_MOST_VARIABLES = 12


def probe_sensor(loaded: LoadedRun, name: str, measurements: int) -> None:
    """Equipment is moved to the start, and afterwards to `park` where given. Only the agent's own variables are."""
    rig = Rig(loaded.run, loaded.problem, name, loaded.folder)
    method, meter = load_method(loaded), describe_meter(loaded.run, name)
    try:
        taken = asyncio.run(_measure(rig, loaded, name, measurements))
    except (SensorError, AbortError) as error:
        raise RunError(f"agent {name}: {error}") from None
    except (asyncio.CancelledError, KeyboardInterrupt):
        raise RunError("the probe was interrupted") from None
    for line in _describe_devices(rig):
        print(f"device    {line}")
    for index, output in enumerate(meter.outputs):
        values = [float(m.outputs[index]) for m in taken if m.outputs is not None]
        print(f"output    {_describe_output(output, values)}")
    if rig.blind:
        print(f"warning   {', '.join(rig.blind)}: no read-back, so a new run takes it to be at `park`, else at `start`")
    # The first also connects and ramps.
    latency = statistics.median(measurement.seconds for measurement in taken[1:] or taken)
    rounds = method.total_rounds()
    count = method.measurements_in(rounds)
    duration = timedelta(seconds=round(max(count * latency, rounds * loaded.run.pace)))
    ramps = rig.is_equipment and any(variable.max_step for variable in loaded.run.variables.values())
    print(f"latency   {latency:.3g} s per measurement")
    if meter.has_cost:
        print(f"noise     {_noise([measurement.value for measurement in taken])}")
    print(f"duration  at least {duration} for {count} measurements{', and ramps add to that' if ramps else ''}")


async def _measure(rig: Rig, loaded: LoadedRun, name: str, measurements: int) -> list[Measurement]:
    task = asyncio.current_task()
    assert task
    taken: list[Measurement] = []
    leaving = False
    on_signals(lambda _: leaving or task.cancel())  # no signal cuts the parking short
    samples: list[Sample] = []
    rig.readout.on_sample = samples.append
    has_cost = describe_meter(loaded.run, name).has_cost
    try:
        point = await _within_constraints(rig, loaded, loaded.problem.start, "the start")
        for number in range(measurements):
            samples.clear()
            taken.append(last := await rig.measure(point, number))
            columns = _columns(samples) | ({"cost": last.value} if has_cost else {})
            if not number:
                print(f"agent {name} {_describe_point(rig, loaded, last)}")
                print(*(f"{label:>14}" for label in columns), f"{'seconds':>10}")
            cells = (f"{value:>{max(14, len(label))}.8g}" for label, value in columns.items())
            print(*cells, f"{last.seconds:>10.3g}", flush=True)
    finally:
        leaving = True
        if (fault := await _leave(rig, loaded)) and len(taken) < measurements:
            print(fault)
    if fault:
        raise SensorError(fault)
    return taken


async def _within_constraints(rig: Rig, loaded: LoadedRun, wanted: Array, place: str) -> Array:
    """On a shared plant nobody knows where the other owners are, so a move could break a constraint."""
    if not (loaded.problem.shared and loaded.run.constraints and rig.is_equipment):
        return wanted
    await rig.locate(enable=False)
    if np.array_equal(point := rig.harmless(wanted), rig.snap(wanted)):
        return wanted
    print(f"warning   it stays short of {place}: to go there without the other owners might break a constraint")
    return point


async def _leave(rig: Rig, loaded: LoadedRun) -> str | None:
    """What went wrong, if anything."""
    rig.hurry()
    try:
        wanted = rig.resting_point(loaded.problem.start, finished=False)
        point = await _within_constraints(rig, loaded, wanted, "its parking place")
        await (rig.rest(point, finished=False) if point is wanted else rig.stop_short(point))
    except SensorError as error:
        return f"the equipment could not be parked: {error}"
    finally:
        await rig.close()
    return rig.leave_error


def _columns(samples: Sequence[Sample]) -> dict[str, float]:
    """Each reading as its device sent it, and after scale and offset."""
    columns = {}
    for name in dict.fromkeys(sample.name for sample in samples):
        own = [sample for sample in samples if sample.name == name]
        columns["raw" if name == "reading" else f"raw {name}"] = statistics.mean(sample.raw for sample in own)
        columns[f"{name} " if name == "cost" else name] = statistics.mean(sample.value for sample in own)
    return columns


def _describe_point(rig: Rig, loaded: LoadedRun, measurement: Measurement) -> str:
    values = [f"{loaded.problem.variables[index]} = {measurement.point[index]:g}" for index in rig.owned]
    text = f"at {', '.join(values[:_MOST_VARIABLES])}{', ...' * (len(values) > _MOST_VARIABLES)}"
    if len(values) == len(measurement.point):
        return text
    return f"{text if values else 'sets nothing'}; the other variables stay as their owners have them"


def _describe_devices(rig: Rig) -> Iterator[str]:
    """Called after a probe that went well, so all that the table asks for has been done."""
    for connection in rig.connections:
        table = connection.sensor.table
        done = [f"wrote {', '.join(written)}"] if (written := table.written()) else ["applied x"] * table.applies
        if connection in rig.readout.connections:
            done.append("was read")
        if isinstance(table, DeviceTable):
            done += [f"took `{key}`" for key in ("setup", "on_connect", "on_leave") if getattr(table, key)]
            if table.watchdog:
                done.append(f"feeds of its watchdog: {rig.motion.watchdogs.feeds[connection]}")
        if connection.losses:
            done.append(f"faults on the way: {connection.losses}")
        yield f"{connection.label(table.type)}; {'; '.join(done) or 'not used'}"


def _describe_output(output: Output, values: list[float]) -> str:
    mean = statistics.mean(values)
    parts = [f"{output.name} = {mean:.6g} {output.unit or ''}".strip()]
    if len(values) > 1:
        parts.append(f"noise {statistics.stdev(values):.3g}")
    for label, limit, side in (
        ("lower limit", output.lower, -1),
        ("upper limit", output.upper, 1),
        ("abort below", output.abort_below, -1),
        ("abort above", output.abort_above, 1),
    ):
        if limit is not None:
            room = side * (limit - mean)
            parts.append(f"{label} {limit:g}: " + (f"{room:.3g} to spare" if room >= 0 else f"PAST IT by {-room:.3g}"))
    return "; ".join(parts)


def _noise(costs: list[float]) -> str:
    if len(costs) < 2:
        return "unknown: it takes two measurements"
    if len(set(costs)) == 1:
        return "none: every cost is the same, so the sensor is exact, coarse or stuck"
    return f"{statistics.stdev(costs):.3g} (standard deviation of the cost, around {statistics.fmean(costs):.6g})"
