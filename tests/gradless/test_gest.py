import subprocess
import sys

import numpy as np
import pytest
from gest_api.vocs import VOCS, ContinuousVariable

from gradless.gest import Generator

ENSEMBLE = """
from gest_api.vocs import VOCS
from libensemble import Ensemble
from libensemble.alloc_funcs.start_only_persistent import only_persistent_gens
from libensemble.specs import AllocSpecs, ExitCriteria, GenSpecs, LibeSpecs, SimSpecs
from gradless.gest import Generator

def simulate(point):
    return {"f": (point["x"] - 1) ** 2 + (point["y"] + 0.5) ** 2, "c": point["x"]}

vocs = VOCS(variables={"x": [-2, 2], "y": [-2, 2]}, objectives={"f": "MINIMIZE"}, constraints={"c": ["LESS_THAN", 0.5]})
ensemble = Ensemble(
    libE_specs=LibeSpecs(comms="threads", nworkers=3, gen_on_manager=True, disable_log_files=True),
    sim_specs=SimSpecs(simulator=simulate, vocs=vocs),
    gen_specs=GenSpecs(generator=Generator(vocs, measurements=60), vocs=vocs, batch_size=3),
    alloc_specs=AllocSpecs(alloc_f=only_persistent_gens),
    exit_criteria=ExitCriteria(sim_max=60),
)
history = ensemble.run()[0]
done = history[history["sim_ended"]]
print(len(done), done["f"][done["c"] <= 0.5].min())
"""


@pytest.mark.slow
def test_libensemble_drives_it_to_the_limited_optimum(tmp_path):
    run = subprocess.run([sys.executable, "-c", ENSEMBLE], cwd=tmp_path, capture_output=True, text=True, timeout=200)
    assert run.returncode == 0, run.stderr
    count, least = map(float, run.stdout.split()[-2:])
    assert count >= 60
    assert 0.25 <= least < 0.28


def test_the_vocs_gives_the_names_the_start_the_grid_and_the_goal():
    variables = {"flow": ContinuousVariable(domain=[0, 4], default_value=1), "pumps": {2, 4, 6, 8}}
    vocs = VOCS(variables=variables, objectives={"yield": "MAXIMIZE"}, constants={"site": "north"}, observables={"log"})
    generator, points = Generator(vocs, measurements=40), []
    while len(points) < 40:
        points += (batch := generator.suggest(2))
        generator.ingest([p | {"yield": -((p["flow"] - 3) ** 2) - (p["pumps"] - 5.7) ** 2, "log": ""} for p in batch])
    generator.finalize()
    assert (points[0]["flow"], points[0]["site"]) == (1, "north")
    assert all(type(point["pumps"]) is int and point["pumps"] in variables["pumps"] for point in points)
    assert generator.result().x == pytest.approx([3, 6], abs=0.01)
    assert len(generator.suggest(None)) == 1


def test_results_that_cannot_be_used_are_named():
    generator = Generator(VOCS(variables={"x": [0, 1]}, objectives={"f": "MINIMIZE"}))
    with pytest.raises(ValueError, match="lacks f"):
        generator.ingest([{"x": 0.5}])
    with pytest.warns(RuntimeWarning, match="left out"):
        generator.ingest([{"x": 2.0, "f": 0.0}, {"x": 0.25, "f": np.float32(1)}])
    assert generator.result().x.tolist() == [0.25]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"objectives": {"f": "MINIMIZE", "g": "MINIMIZE"}}, "exactly one objective"),
        ({"objectives": {"f": "EXPLORE"}}, "exactly one objective"),
        ({"variables": {"x": {"red", "blue"}}}, "consecutive multiples"),
        ({"variables": {"x": {1, 2, 5}}}, "consecutive multiples"),
        ({"variables": {"x": "CONTEXTUAL"}}, "contextual"),
    ],
)
def test_a_vocs_that_it_cannot_serve_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        Generator(VOCS(**{"variables": {"x": [0, 1]}, "objectives": {"f": "MINIMIZE"}} | changes))
