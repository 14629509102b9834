"""`gradless run`."""

import asyncio
import logging
from collections.abc import Sequence
from pathlib import Path

from gradless.loading import LoadedRun, load_run, naming
from gradless.loading.consistency import plant_warning
from gradless.runtime.addresses import for_one_machine
from gradless.runtime.children import Children, share_cores
from gradless.runtime.collector import end_start_up
from gradless.runtime.coordinator import conclude_run, method_for
from gradless.runtime.logs import start_logging
from gradless.runtime.progress import ShowProgress, progress_bar, time_left
from gradless.runtime.signals import on_signals
from gradless_agent.equipment.rig import check_sensor
from gradless_coordinator.daemon import Coordinator
from gradless_coordinator.membership import list_names
from gradless_schemas.errors import InputError

log = logging.getLogger("gradless")


def check_sensors(loaded: LoadedRun) -> None:
    with naming(loaded.path):
        for name in loaded.run.agents:
            check_sensor(loaded.run, name, loaded.folder)


async def run_locally(
    file: Path, out: Path, as_json: bool, from_folder: Path | None = None, rejoin: Sequence[str] = ()
) -> None:
    start_logging(as_json)
    loaded = load_run(file)
    run = for_one_machine(loaded)
    if unknown := [name for name in rejoin if name not in run.agents]:
        raise InputError(f"--rejoin: {file} has no agent {unknown[0]}. Its agents are {list_names(list(run.agents))}")
    check_sensors(loaded)
    if warning := plant_warning(run):
        log.warning(warning)
    share_cores(len(run.agents))
    coordinator = Coordinator(run, method_for(loaded, out), loaded.folder, out, from_folder=from_folder)
    async with coordinator.serving():
        children = Children(coordinator, file, out, as_json, rejoin)
        signals = 0

        def stop(signal: str) -> None:
            nonlocal signals
            signals += 1
            coordinator.end("stopped", f"stopped by {signal}")
            if signals == 2:
                log.warning("the devices are being parked. A third signal kills the agents where they stand")
            elif signals > 2:
                children.kill()

        on_signals(stop)
        end_start_up()
        if coordinator.dashboard_url:
            log.info(f"dashboard: {coordinator.dashboard_url}")
        with progress_bar(lambda: coordinator.barrier.record.header.total_rounds, as_json) as show:
            watcher = asyncio.create_task(_watch(coordinator, show))
            async with children.running():
                result = await coordinator.wait()
            watcher.cancel()
    if children.error:
        raise children.error
    conclude_run(coordinator, result, out, as_json)


async def _watch(coordinator: Coordinator, show: ShowProgress) -> None:
    barrier = coordinator.barrier
    while True:
        state, message = barrier.state()
        show(barrier.record.rounds, time_left(coordinator.seconds_left()) if state == "running" else message)
        await asyncio.sleep(0.25)
