"""A member's own copy of the run file."""

from typing import Any

import tomli_w

from gradless.deploy.keystore import KEYS
from gradless.deploy.plan import Membership
from gradless.deploy.tree import File, text
from gradless.loading import LoadedRun
from gradless.loading.document import read_toml
from gradless_schemas.meter import owned_variables


class RunCopier:
    def __init__(self, loaded: LoadedRun, members: list[Membership], secured: bool) -> None:
        """The addresses are those of `members`, whatever the run file says."""
        self._source = read_toml(loaded.path)
        if loaded.run.plant == "shared":  # a copy lacks the other agents' sensors, from which owners are inferred
            for agent in loaded.run.agents:
                for variable in owned_variables(loaded.run, agent):
                    self._source["variables"][variable]["owner"] = agent
        self._members = members
        self._network = {key: value for key, value in self._source.get("network", {}).items() if key != "bind"}
        self._network["coordinator"] = members[0].address
        if self._network.pop("file", None):
            graph = loaded.problem.graph
            self._network["edges"] = [[graph.names[sender], graph.names[receiver]] for sender, receiver in graph.edges]
        self._security: dict[str, Any] = {"keys": KEYS} if secured else {"off": True}

    def copy_for(self, member: Membership | None, **tables: Any) -> File:
        """It holds that process's sensor and no other. The operator's, with no process, holds none."""
        network = dict(self._network)
        agents: dict[str, dict[str, Any]] = {m.agent: {"address": m.address} for m in self._members if m.agent}
        if member and member.bind != member.address:
            (agents[member.agent] if member.agent else network)["bind"] = member.bind
        if member and member.agent:
            agents[member.agent]["sensor"] = self._source["agents"][member.agent]["sensor"]
        document = self._source | {"network": network, "agents": agents, "security": self._security}
        for name, table in tables.items():
            document[name] = document.get(name, {}) | table
        return text(f"# From `gradless deploy`. Change the original, and deploy again.\n{tomli_w.dumps(document)}")
