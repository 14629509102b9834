"""Which process runs on which machine, and where it listens."""

import hashlib
import ipaddress
import posixpath
import re
from dataclasses import dataclass, field

from gradless.deploy.container import ENV_FILE
from gradless.loading import LoadedRun
from gradless_schemas.address import is_loopback, join_address, split_address
from gradless_schemas.errors import InputError
from gradless_schemas.sensors.common import SensorTable
from gradless_transport.keys import COORDINATOR, OPERATOR, agent_member

RUN_FILE = "run.toml"
CONTAINER = ["python", "-P", "-m", "gradless.deploy.container"]
USER_ID = 10001  # of the user in the image
PARKING_SECONDS = 600  # how long a process that is told to stop may take to ramp its device to the safe place


@dataclass(frozen=True)
class Membership:
    """One process: the coordinator, or an agent."""

    agent: str | None
    address: str
    bind: str
    sensor: SensorTable | None = field(default=None, compare=False)

    @property
    def key(self) -> str:
        return COORDINATOR if self.agent is None else agent_member(self.agent)

    @property
    def service(self) -> str:
        """Its name as a folder, a container, a unit and a Kubernetes object."""
        return COORDINATOR if self.agent is None else f"agent-{slug(self.agent)}"

    @property
    def setting(self) -> str:
        return _field(self.agent)

    @property
    def host(self) -> str:
        """Loopback addresses such as 127.0.0.2 count as machines, so that several can be rehearsed on one."""
        written = split_address(self.address)[0]
        host = str(_ip_of(written) or written.lower().rstrip("."))
        return "localhost" if host in ("127.0.0.1", "::1") else host

    @property
    def port(self) -> int:
        return split_address(self.address)[1]

    @property
    def devices(self) -> list[SensorTable]:
        return list(self.sensor.device_tables().values()) if self.sensor else []

    @property
    def environment(self) -> list[str]:
        return self.sensor.environment() if self.sensor else []

    @property
    def env_file(self) -> str | None:
        """Where its secrets are written on its machine, beside its folder."""
        return f"{self.service}.env" if self.environment else None

    def arguments(self, folder: str, state: str, env_file: str | None = ENV_FILE) -> list[str]:
        """For `gradless`. `env_file` is relative to `folder`, and None where the variables are set already."""
        run_file = f"{folder}/{RUN_FILE}"
        if self.agent is None:
            return ["coordinator", run_file, "--out", state, "--stay", "--keep-agents"]
        secrets = ["--env-file", posixpath.normpath(f"{folder}/{env_file}")] if env_file and self.environment else []
        return [*secrets, "agent", run_file, f"--name={self.agent}", "--state", state]

    def probe(self, state: str) -> list[str]:
        """The command that tells, inside its container, whether it is alive."""
        host, port = split_address(self.bind)
        own = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        return [*CONTAINER, *(["listens", own, str(port)] if self.agent is None else ["alive", state])]


def slug(name: str) -> str:
    """At most 20 characters of a DNS label. Different names stay different."""
    plain = re.sub("[^a-z0-9]+", "-", name.lower()).strip("-")
    if plain == name and len(name) <= 20:
        return name
    return f"{plain[:13].rstrip('-')}-{hashlib.sha256(name.encode(errors='replace')).hexdigest()[:6]}".lstrip("-")


def folder_of(host: str) -> str:
    return re.sub("[:%]", "_", host)  # scp and Docker's mounts take a colon as a separator


def _ip_of(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def plan_members(loaded: LoadedRun) -> list[Membership]:
    """The coordinator first."""
    run = loaded.run
    places: dict[str | None, tuple[str | None, str | None]] = {None: (run.network.coordinator, run.network.bind)}
    places |= {name: (agent.address, agent.bind) for name, agent in run.agents.items()}
    everywhere = "::" if any(address and address.startswith("[") for address, _ in places.values()) else "0.0.0.0"
    members = []
    try:
        for name, (address, bind) in places.items():
            if not address or any(split_address(given)[1] == 0 for given in (address, bind) if given):
                raise InputError(
                    f'{_field(name)}: deploy needs the machine and a fixed port, such as "rig.example:5551", '
                    "for the coordinator and for every agent"
                )
            host, port = split_address(address)
            # Many systems resolve their own name to loopback, so a name is no place to listen.
            default = address if _ip_of(host) or is_loopback(address) else join_address(everywhere, port)
            members.append(Membership(name, address, bind or default, run.agents[name].sensor if name else None))
        _check(members)
    except InputError as error:
        raise InputError(f"{loaded.path}: {error}") from None
    return members


def _field(agent: str | None) -> str:
    return "network.coordinator" if agent is None else f"agents.{agent}.address"


def _check(members: list[Membership]) -> None:
    taken: dict[tuple[str, str, int], Membership] = {}
    for member in members:
        if member.host in ("0.0.0.0", "::", ""):
            raise InputError(
                f'{member.setting}: "{member.address}" names no machine. Give its name here, and use `bind`'
            )
        if is_loopback(member.address) != is_loopback(members[0].address):
            local = member if is_loopback(member.address) else members[0]
            raise InputError(f'{local.setting}: other machines cannot reach "{local.address}". Name its machine')
        if member.agent is not None and member.sensor is None:
            raise InputError(f"agents.{member.agent}.sensor: deploy needs every agent's sensor. Add this one")
        for role, port in (("address", member.port), ("bind", split_address(member.bind)[1])):
            other = taken.setdefault((role, member.host, port), member)
            if other is not member:
                raise InputError(
                    f"{member.setting}: port {port} of {member.host} is taken by {other.setting}. Change one"
                )


def by_machine(members: list[Membership]) -> dict[str, list[Membership]]:
    machines: dict[str, list[Membership]] = {}
    for member in members:
        machines.setdefault(member.host, []).append(member)
    return machines


def callers(loaded: LoadedRun, members: list[Membership], member: Membership) -> list[Membership]:
    """The agents that connect to `member`. Data flows against the connections: a receiver dials its sender."""
    agents = members[1:]
    if member.agent is None:
        return agents
    graph = loaded.problem.graph
    return [agents[receiver] for receiver in graph.out_neighbours[graph.names.index(member.agent)]]


def peer_keys(loaded: LoadedRun, member: Membership) -> list[str]:
    """Whose public keys it needs."""
    graph = loaded.problem.graph
    if member.agent is None:
        return [OPERATOR, *map(agent_member, graph.names)]
    own = graph.names.index(member.agent)
    neighbours = sorted({*graph.in_neighbours[own], *graph.out_neighbours[own]})
    return [COORDINATOR, *(agent_member(graph.names[neighbour]) for neighbour in neighbours)]
