"""The addresses that a run uses, on one machine or on several."""

from gradless.loading import LoadedRun
from gradless_schemas.address import is_loopback, split_address
from gradless_schemas.errors import InputError
from gradless_schemas.runfile import RunFile
from gradless_transport.security import require_keys


def for_separate_processes(loaded: LoadedRun) -> RunFile:
    run = loaded.run
    require_keys(run, loaded.path)
    coordinator = run.network.coordinator
    if coordinator is None or split_address(coordinator)[1] == 0:
        raise InputError(
            f"{loaded.path}: network.coordinator: processes that start separately need the coordinator's address. "
            'Add one such as coordinator = "127.0.0.1:5550", or use `gradless run`'
        )
    for name, agent in run.agents.items():
        if agent.address is None and not is_loopback(coordinator):
            raise InputError(
                f"{loaded.path}: agents.{name}.address: other machines need it to reach this agent. "
                'Add one such as address = "rig.example:5551"'
            )
    return run


def for_one_machine(loaded: LoadedRun, coordinator: str | None = None) -> RunFile:
    """Loopback addresses are kept. Those of other machines give way to free loopback ports."""
    run = loaded.run
    require_keys(run, loaded.path)

    def local(address: str | None) -> str | None:
        return address if address and is_loopback(address) else None

    agents = {
        name: agent.model_copy(update={"address": local(agent.address), "bind": None})
        for name, agent in run.agents.items()
    }
    network = run.network.model_copy(
        update={"coordinator": coordinator or local(run.network.coordinator), "bind": None}
    )
    return run.model_copy(update={"agents": agents, "network": network})
