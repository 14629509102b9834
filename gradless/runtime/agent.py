"""`gradless agent`."""

import asyncio
import os
from pathlib import Path

from gradless.loading import load_run, naming
from gradless.runtime.addresses import for_one_machine, for_separate_processes
from gradless.runtime.collector import end_start_up
from gradless.runtime.logs import start_logging
from gradless.runtime.signals import on_signals
from gradless_agent.daemon import Agent
from gradless_agent.equipment.rig import check_sensor

# The agents of a `gradless run` that was killed hold their folders until they have parked.
_SUPERVISED_PATIENCE_SECONDS = 30.0


async def serve_agent(
    file: Path, name: str, state: Path, supervisor: str | None, as_json: bool, rejoin: bool = False
) -> None:
    """`supervisor` comes from `gradless run`: the descriptor of a pipe that it holds open, and its address."""
    start_logging(as_json)
    loaded = load_run(file)
    with naming(file):
        check_sensor(loaded.run, name, loaded.folder)
    pipe, _, address = (supervisor or "").partition(",")
    run = for_one_machine(loaded, address) if supervisor else for_separate_processes(loaded)
    agent = Agent(run, loaded.problem, name, loaded.folder, state, rejoin=rejoin, supervised=bool(supervisor))
    on_signals(lambda signal: agent.leave(f"it was sent {signal}"))
    if supervisor:
        _leave_with_supervisor(agent, int(pipe))
    end_start_up()
    await agent.run(_SUPERVISED_PATIENCE_SECONDS if supervisor else 0.0)


def _leave_with_supervisor(agent: Agent, pipe: int) -> None:
    loop = asyncio.get_running_loop()

    def closed() -> None:
        loop.remove_reader(pipe)
        agent.leave("`gradless run` has gone", at_once=True)

    os.set_inheritable(pipe, False)
    loop.add_reader(pipe, closed)
