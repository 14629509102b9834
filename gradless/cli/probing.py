"""Commissioning: measure the start point a few times, and say what a run would be like."""

import asyncio
import signal
import statistics
from datetime import timedelta

from gradless.loading import LoadedRun, load_method
from gradless_agent.equipment.readout import Sample
from gradless_agent.equipment.rig import AbortError, Rig, SensorError
from gradless_method.telemetry import Measurement
from gradless_schemas.errors import RunError


def probe_sensor(loaded: LoadedRun, name: str, measurements: int) -> None:
    """Equipment is moved to the start, and afterwards to `park` where given."""
    rig = Rig(loaded.run, loaded.problem, name, loaded.folder)
    method = load_method(loaded)
    try:
        taken = asyncio.run(_measure(rig, loaded, name, measurements))
    except (SensorError, AbortError) as error:
        raise RunError(f"agent {name}: {error}") from None
    except (asyncio.CancelledError, KeyboardInterrupt):
        raise RunError("the probe was interrupted") from None
    # The first also connects and ramps.
    latency = statistics.median(measurement.seconds for measurement in taken[1:] or taken)
    rounds = method.total_rounds()
    count = method.measurements_in(rounds)
    duration = timedelta(seconds=round(max(count * latency, rounds * loaded.run.pace)))
    ramps = rig.is_equipment and any(variable.max_step for variable in loaded.run.variables.values())
    print(f"latency   {latency:.3g} s per measurement")
    print(f"noise     {_noise([measurement.value for measurement in taken])}")
    print(f"duration  at least {duration} for {count} measurements{', and ramps add to that' if ramps else ''}")


async def _measure(rig: Rig, loaded: LoadedRun, name: str, measurements: int) -> list[Measurement]:
    task = asyncio.current_task()
    assert task
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, task.cancel)
    samples: list[Sample] = []
    rig.readout.on_sample = samples.append
    taken = []
    try:
        for number in range(measurements):
            samples.clear()
            taken.append(last := await rig.measure(loaded.problem.start, number))
            if not number:
                point = ", ".join(
                    f"{v} = {x:g}" for v, x in zip(loaded.problem.variables[:12], last.point, strict=False)
                )
                print(f"agent {name} at {point}{', ...' if len(last.point) > 12 else ''}")
                print(f"{'raw':>14} {'reading':>14} {'cost':>14} {'seconds':>10}")
            raw, value = (statistics.fmean(column) for column in list(zip(*samples, strict=True))[1:])
            print(f"{raw:>14.8g} {value:>14.8g} {last.value:>14.8g} {last.seconds:>10.3g}", flush=True)
    finally:
        rig.hurry()
        try:
            await rig.rest(loaded.problem.start, finished=False)
        except SensorError as error:
            if len(taken) == measurements:
                raise SensorError(f"the equipment could not be parked: {error}") from None
            print(f"the equipment could not be parked: {error}")
        finally:
            await rig.close()
    return taken


def _noise(costs: list[float]) -> str:
    if len(costs) < 2:
        return "unknown: it takes two measurements"
    if len(set(costs)) == 1:
        return "none: every cost is the same, so the sensor is exact, coarse or stuck"
    return f"{statistics.stdev(costs):.3g} (standard deviation of the cost, around {statistics.fmean(costs):.6g})"
