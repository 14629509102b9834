"""Two agents with Python sensors, on separate plants or on one, whose rules a test can change as they run."""

import tomli_w

from support.processes import read_json

# Setpoints and the log are files, so that agents in processes of their own share the plant too.
PLANT = """
import math
import time
from pathlib import Path

HERE = Path(__file__).parent


def log(*words):
    with (HERE / "log").open("a") as file:
        print(*words, file=file)


def apply(setpoints, site):
    for name, value in setpoints.items():
        (HERE / name).write_text(repr(value))
        log("set", name, value)


def read(x, site):
    return cost([float((HERE / name).read_text()) for name in "uv"], site)


def cost(x, site):
    u, v = map(float, x)
    log("read", site, u, v)
    rules = {}
    exec((HERE / "rules").read_text(), rules)
    reads = sum(line.startswith("read") for line in (HERE / "log").read_text().splitlines())
    if site == 1 and reads >= rules.get("slow_from", math.inf):
        time.sleep(0.15)
    if site == 1 and reads >= rules.get("hang_from", math.inf):
        (HERE / "hanging").touch()
        time.sleep(600)
    if site == 1 and (u > rules.get("nan_above", math.inf) or reads >= rules.get("nan_from", math.inf)):
        return {"cost": math.nan, "heat": math.nan}
    hot = site == 1 and reads >= rules.get("hot_from", math.inf)
    hot |= site == 1 and rules.get("hot_where", lambda u, v: False)(u, v)
    return {"cost": (u - 1 - site) ** 2 + (v - 1) ** 2, "heat": 50 + 10 * u + 100 * hot}
"""


class Site:
    """The sum is least at u = 1.5 and v = 1. South may read `heat`, which is 50 + 10 u."""

    def __init__(self, folder, processes, *, shared=False, heat=None, variable=None, **top):
        self.folder, self.processes, self.out = folder, processes, folder / "out"
        self.shared, self.heat, self.variable, self.top = shared, heat, variable or {}, top
        (folder / "plant.py").write_text(PLANT)
        self.rules()
        self.reset()

    def reset(self):
        for name, text in (("u", "-1.0"), ("v", "-1.0"), ("log", "")):
            (self.folder / name).write_text(text)

    def rules(self, **rules):
        (self.folder / "rules").write_text("".join(f"{name} = {value}\n" for name, value in rules.items()))

    def start(self, *flags, command="simulate", out=None):
        variables = {name: {"lower": -3.0, "upper": 3.0, "start": -1.0} | self.variable for name in "uv"}
        agents = {}
        for site, name in enumerate(["north", "south"]):
            sensor = {"type": "python", "function": "plant.py:cost", "args": {"site": site}, "retries": 0}
            if self.shared:
                sensor |= {"function": "plant.py:read", "apply": "plant.py:apply"}
                variables["uv"[site]]["owner"] = name
            agents[name] = {"sensor": sensor | ({"outputs": {"heat": self.heat}} if site and self.heat else {})}
        settings = {"measurements": 40, "variables": variables, "agents": agents, "dashboard": {"enabled": False}}
        settings["plant"] = "shared" if self.shared else "separate"
        (self.folder / "run.toml").write_text(tomli_w.dumps(settings | self.top))
        return self.processes.start(command, self.folder / "run.toml", "--out", out or self.out, *flags)

    def log(self, kind):
        return [line.split()[1:] for line in (self.folder / "log").read_text().splitlines() if line.startswith(kind)]

    def result(self, out=None):
        return read_json((out or self.out) / "result.json")
