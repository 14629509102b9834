import sys
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

from support.processes import read_json
from support.shared import ROOT, shared_path

SCRIPT = ROOT / "examples" / "bluetooth" / "locate.py"


@pytest.fixture
def data():
    return shared_path("data/ble_rssi")


@pytest.fixture
def heard(data):
    return pd.read_csv(data / "raw_7.78_8.78_1.85.csv").groupby("sensor")["rssi"]


@pytest.fixture
def total(data, heard):
    places = pd.read_csv(data / "sensors.csv", index_col="sensor")[["x", "y", "z"]]
    strengths = heard.mean()[places.index].to_numpy()

    def cost(x):
        distances = np.linalg.norm(places.to_numpy() - [*x, 1.85], axis=1)
        return ((strengths + 61.45 + 14.78 * np.log10(distances)) ** 2).sum()

    return cost


def locate(processes, data, folder, method, measurements):
    """Each agent's answer."""
    processes.spawn([sys.executable, SCRIPT, data, "--method", method, "--out", folder]).finish(timeout=280)
    agents = read_json(folder / "result.json")["agents"].values()
    assert len(agents) == len(list((folder / "agents").glob("sensor*/"))) == 12
    assert max(agent["measurements"] for agent in agents) <= measurements
    return np.array([list(agent["x"].values()) for agent in agents])


@pytest.mark.slow
def test_auto_finds_the_central_optimum(processes, data, heard, total, tmp_path):
    best = optimize.minimize(total, [10, 9]).x
    assert best == pytest.approx([4.84, 6.37], abs=0.005)
    assert np.linalg.norm(best - [7.78, 8.78]) == pytest.approx(3.8, abs=0.05)
    assert np.linalg.norm(locate(processes, data, tmp_path, "auto", 200) - best, axis=1).max() < 0.05
    for name, agent in tomllib.loads((tmp_path / "input" / "run.toml").read_text())["agents"].items():
        own = np.loadtxt(tmp_path / "input" / agent["sensor"]["args"]["readings"])
        assert own.tolist() == heard.get_group(name).tolist()


@pytest.mark.slow
def test_dppgd_closes_95_percent_of_the_gap(processes, data, total, tmp_path):
    best = optimize.minimize(total, [10, 9]).fun
    worst = max(map(total, locate(processes, data, tmp_path, "dppgd", 2000)))
    assert worst - best < 0.05 * (total([10, 9]) - best)


def test_a_folder_without_the_data_is_named(processes, tmp_path):
    output = processes.spawn([sys.executable, SCRIPT, tmp_path], cwd=tmp_path).finish(status=2)
    assert "sensors.csv: No such file" in output
    assert not list(tmp_path.iterdir())
