"""`gradless coordinator`."""

import asyncio
import logging
from pathlib import Path

from gradless.loading import LoadedRun, load_method, load_run
from gradless.runtime.addresses import for_separate_processes
from gradless.runtime.collector import end_start_up
from gradless.runtime.display import conclude
from gradless.runtime.logs import start_logging
from gradless.runtime.signals import on_signals
from gradless_coordinator.daemon import Coordinator
from gradless_coordinator.membership import list_names
from gradless_coordinator.record.writer import stored_tuning
from gradless_method.steps import Method
from gradless_schemas.errors import RunError
from gradless_schemas.records import RunResult
from gradless_schemas.wire import UNPARKED

# Agents whose finish reached an earlier coordinator may still be waiting to hear so.
_DISMISSAL_SECONDS = 2.0

log = logging.getLogger("gradless")


def method_for(loaded: LoadedRun, out: Path) -> Method:
    return load_method(loaded, stored_tuning(out, loaded.run, loaded.problem))


def conclude_run(coordinator: Coordinator, result: RunResult, out: Path, as_json: bool) -> None:
    """Show the result. Raises RunError if the run failed, or left equipment in doubt."""
    conclude(result, coordinator.barrier.record.header, out, as_json)
    if names := coordinator.barrier.agents.unparked():
        raise RunError(f"{list_names(names)}: {UNPARKED}. See to it by hand, or give the same command once it answers")


async def serve_coordinator(
    file: Path, out: Path, stay: bool, keep_agents: bool, as_json: bool, from_folder: Path | None = None
) -> None:
    start_logging(as_json)
    loaded = load_run(file)
    run, method = for_separate_processes(loaded), method_for(loaded, out)
    coordinator = Coordinator(run, method, loaded.folder, out, from_folder=from_folder, deployed=keep_agents)
    signalled = asyncio.Event()

    def stop(signal: str) -> None:
        signalled.set()
        coordinator.end("stopped", f"stopped by {signal}", keep_agents=keep_agents)

    async with coordinator.serving():
        on_signals(stop)
        end_start_up()
        log.info(f"the coordinator listens on {coordinator.address}")
        if coordinator.dashboard_url:
            log.info(f"dashboard: {coordinator.dashboard_url}")
        over_before = coordinator.barrier.steering.ending is not None
        result = await coordinator.wait()
        try:
            conclude_run(coordinator, result, out, as_json)
        finally:
            if stay and not signalled.is_set():
                if coordinator.dashboard_url:
                    log.info(f"the dashboard stays up: {coordinator.dashboard_url}")
                await signalled.wait()
            elif over_before:
                await asyncio.sleep(_DISMISSAL_SECONDS)
