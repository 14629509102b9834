"""A run file for three machines, as `gradless deploy` takes it."""

import os

import tomli_w

from gradless.deploy.bundles import write_deployment
from support.processes import read_json
from support.runs import history_bits

HOSTS = ["control.example", "hall.example", "roof.example"]
AGENTS = {
    "north": "control.example:5551",
    "south": "hall.example:5551",
    "east": "roof.example:5551",
    "west": "roof.example:5552",
}
EDGES = [["north", "south"], ["south", "east"], ["east", "west"], ["west", "north"], ["north", "east"]]
TOKEN = r"$open ${HOME} \\se'same\n #%h"  # all that Compose or systemd would expand

PLANT = f"""
def cost(x, site, token={TOKEN!r}):
    assert token == {TOKEN!r}
    return (x[0] - site) ** 2 + abs(x[1] - 1)
"""


class Site:
    """Each agent has a sensor file of its own. South reads a secret from a file, and east from its environment."""

    def __init__(self, folder, out_name="plant", **top):
        self.folder, self.file, self.out = folder / "source", folder / "source" / "run.toml", folder / out_name
        self.folder.mkdir()
        agents = {}
        for site, (name, address) in enumerate(AGENTS.items()):
            (self.folder / f"{name}_rig.py").write_text(PLANT)
            sensor = {"type": "python", "function": f"{name}_rig.py:cost", "args": {"site": site}}
            agents[name] = {"address": address, "sensor": sensor}
        (self.folder / "south.token").write_text(TOKEN)
        agents["south"]["sensor"]["secrets"] = {"token": {"file": "south.token"}}
        agents["east"]["sensor"]["secrets"] = {"token": {"env": "EAST_TOKEN"}}
        self.settings = {
            "seed": 5,
            "rounds": 40,
            "variables": {"u": {"lower": -3, "upper": 3}, "v": {"lower": -3, "upper": 3}},
            "method": {"name": "dppgd"},
            "network": {"edges": EDGES, "coordinator": "control.example:5550"},
            "agents": agents,
        } | top
        self.save()

    def save(self):
        self.file.write_text(tomli_w.dumps(self.settings))

    def machine(self, host):
        return self.out / "machines" / host

    def deploy(self, *packages, image=None):
        self.save()
        return write_deployment(self.file, self.out, list(packages), image)

    def write_environment(self, host="roof.example"):
        (self.machine(host) / "agent-east.env").write_text(f"EAST_TOKEN={TOKEN}\n")

    def assert_simulation_equals(self, result, processes):
        simulated = result.with_name(f"{result.name}-simulated")
        processes.run("simulate", self.file, "--out", simulated, env=os.environ | {"EAST_TOKEN": TOKEN})
        assert read_json(result / "result.json")["status"] == "finished"
        assert read_json(result / "result.json") == read_json(simulated / "result.json")
        assert history_bits(result) == history_bits(simulated)
        assert len(history_bits(result)) == self.settings["rounds"]
