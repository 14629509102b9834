"""`gradless run`."""

import asyncio
import gc
import logging
from pathlib import Path

from gradless.loading import LoadedRun, load_run, naming
from gradless.runtime.addresses import for_one_machine
from gradless.runtime.children import Children
from gradless.runtime.coordinator import conclude_run, method_for
from gradless.runtime.display import ShowProgress, progress_bar, time_left
from gradless.runtime.logs import start_logging
from gradless.runtime.signals import on_signals
from gradless_agent.equipment.rig import check_sensor
from gradless_coordinator.daemon import Coordinator

log = logging.getLogger("gradless")


def check_sensors(loaded: LoadedRun) -> None:
    with naming(loaded.path):
        for name in loaded.run.agents:
            check_sensor(loaded.run, name, loaded.folder)


async def run_locally(file: Path, out: Path, as_json: bool) -> None:
    start_logging(as_json)
    loaded = load_run(file)
    run = for_one_machine(loaded)
    check_sensors(loaded)
    coordinator = Coordinator(run, method_for(loaded, out), loaded.folder, out)
    async with coordinator.serving():
        children = Children(coordinator, file, out, as_json)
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
        gc.freeze()  # what start-up made lasts for good, so the collector need not visit it again
        if coordinator.dashboard_url:
            log.info(f"dashboard: {coordinator.dashboard_url}")
        with progress_bar(coordinator.barrier.total, as_json) as show:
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
