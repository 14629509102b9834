import asyncio
import json
import os

import jsonschema
import pytest
import tomli_w

from gradless import read_history
from gradless.cli.checking import check_run
from gradless.cli.commands.schema import schema
from gradless.runtime.simulate import run_simulation
from gradless_method.graph import ring_with_chords

RUN = {"measurements": 401, "variables": {"x": {"lower": 0, "upper": 4, "start": 4}}, "agents": {"a": {}, "b": {}}}


@pytest.fixture
def check(tmp_path, capsys):
    def output(**changes):
        (tmp_path / "run.toml").write_text(tomli_w.dumps(RUN | changes))
        check_run(tmp_path / "run.toml", None, 1)
        return capsys.readouterr().out

    return output


def test_it_explains_the_graph_and_its_mixing(check):
    edges = [[f"a{i}", f"a{j}"] for i, j in ring_with_chords(10)]
    output = check(method={"name": "dppgd"}, agents={f"a{i}": {} for i in range(10)}, network={"edges": edges})
    for text in ("10 agents and 16 edges", "a0 -> a1, a3, a5, a7", "0.142 (stable below 0.452)", "0.858", "Theorem 2"):
        assert text in output


def test_an_output_with_no_greek_letters(processes, tmp_path):
    (tmp_path / "run.toml").write_text(tomli_w.dumps(RUN | {"method": {"name": "dppgd"}}))
    assert "\\u03b5" in processes.run("check", tmp_path / "run.toml", env=os.environ | {"PYTHONIOENCODING": "ascii"})


def test_bad_input_exits_with_2(processes, tmp_path):
    (tmp_path / "run.toml").write_text(tomli_w.dumps(RUN | {"sede": 1}))
    assert 'run.toml: sede: there is no key "sede"' in processes.run("check", tmp_path / "run.toml", status=2)


@pytest.mark.parametrize(
    ("settings", "verdict"),
    [
        ({}, "Theorem 2"),
        ({"step_exponent": 0.7}, "Theorem 1"),
        ({"step_exponent": 0.7, "beta1_exponent": 0.3}, "Theorem 2"),
        ({"step_exponent": 0}, "Theorem 2"),
        ({"step_exponent": 1.1}, "none of the paper's theorems: the step sizes have a finite sum"),
        ({"beta1_exponent": 1.5, "beta2_exponent": 2.5}, "none of the paper's theorems: Σβ₂/β₁ diverges"),
        ({"beta1_exponent": 0}, "none of the paper's theorems: β₁ does not go to 0"),
        ({"beta_floor": 0.1}, "none of the paper's theorems: with a floor"),
        ({"average": "recent"}, "none of the paper's theorems: they are about the step-weighted average"),
    ],
)
def test_it_says_which_theorem_the_schedules_satisfy(check, settings, verdict):
    output = check(method={"name": "dppgd"} | settings)
    assert f"satisfies     {verdict}" in output
    assert "corollary" not in output


@pytest.mark.parametrize(("settings", "rate"), [({}, "O(ln t/√t)"), ({"horizon": 200}, "O(1/√t)")])
def test_it_names_the_corollarys_rate(check, settings, rate):
    assert rate in check(method={"name": "dppgd", "offset": 2, "beta1_exponent": 1.5, "beta2_exponent": 2.6} | settings)


@pytest.mark.parametrize(("name", "count"), [("dppgd", "400 per agent, in 200"), ("d-dps", "401 per agent, in 401")])
def test_it_counts_measurements(check, name, count):
    assert count in check(method={"name": name})


def test_it_points_out_surprises(check):
    output = check(measurements=1, method={"name": "rgf-push"}, constraints=[{"type": "ball", "radius": 1}])
    for text in ("from 1 (moved to meet the constraints)", "the budget is too small", "no sensor     a, b"):
        assert text in output


def modbus(variable=None, **keys):
    write = {variable: {"register": 0, "format": "float32"}} if variable else {}
    return {"sensor": {"type": "modbus", "address": "plc.example:502", "write": write} | keys}


READ = {"register": 10, "format": "float32"}
TWO = {"x": {"lower": 0, "upper": 4, "start": 2}, "y": {"lower": 0, "upper": 100, "unit": "rpm", "start": 50}}


def test_it_shows_owners_outputs_and_limits_and_says_what_it_did_not_try(check):
    outputs = {"heat": READ | {"upper": 80, "abort": {"above": 95}, "unit": "°C"}, "hum": READ}
    agents = {"a": modbus("x", read=READ), "b": modbus("y"), "c": modbus(read=READ, outputs=outputs)}
    output = check(plant="shared", variables=TWO, agents=agents)
    for text in (
        "is valid. No sensor was tried.",
        "a owns x\n",
        "b owns y, and has no cost",
        "c owns no variable",
        "heat of c: at most 80 °C, aborts above 95 °C",
        "hum of c: only recorded",
        "not tried     the sensors of a, b, c",
    ):
        assert text in output
    assert "warning" not in output


@pytest.mark.parametrize(("plant", "warned"), [({}, True), ({"plant": "separate"}, False)])
def test_it_warns_of_a_plant_that_may_be_shared(check, plant, warned):
    output = check(variables=TWO, agents={"a": modbus("x", read=READ), "b": modbus("y", read=READ)}, **plant)
    assert ("warning       the devices of a and b write different variables" in output) == warned


@pytest.mark.parametrize(
    ("keys", "limit", "first", "later"),
    [
        ({}, {}, 25, "anywhere within its bounds"),
        ({}, {"upper": 80}, 3, "anywhere within its bounds"),
        ({"first_step": 7, "probe_radius": 10}, {}, 7, "up to 10 from the answer so far"),
    ],
)
def test_the_first_moves_that_it_announces_are_those_of_the_run(check, tmp_path, keys, limit, first, later):
    (tmp_path / "plant.py").write_text("def cost(x):\n    return {'cost': x @ x, 'heat': 20.0}")
    agents = {"a": {"sensor": {"type": "python", "function": "plant.py:cost", "outputs": {"heat": limit}}}}
    output = check(variables=TWO | {"y": TWO["y"] | keys}, agents=agents, measurements=60)
    assert f"y: first up to {first} rpm from the start, later {later}" in output
    asyncio.run(run_simulation(tmp_path / "run.toml", tmp_path / "out", as_json=True))
    moves = abs(read_history(tmp_path / "out").points[:, 1] - 50)
    assert first / 4 < moves[moves > 0][:2].max() <= first * (1 + 1e-9)


def test_a_large_run_is_summed_up(check):
    output = check(method={"name": "dppgd"}, agents={f"a{i}": {} for i in range(1000)})
    assert "1000 agents and 10000 edges" in output
    assert len(output.splitlines()) < 40


def test_it_runs_none_of_the_users_code(check, tmp_path):
    (tmp_path / "plant.py").write_text("def cost(x): ...\nraise SystemExit('imported')")
    agents = {"a": {"sensor": {"type": "python", "function": "plant.py:cost"}}}
    assert "is valid" in check(method={"name": "dppgd"}, agents=agents)


@pytest.mark.parametrize(
    ("changes", "valid"),
    [({}, True), ({"method": {"tolerance": 0.1}}, True), ({"sede": 1}, False), ({"method": {"name": "x"}}, False)],
)
def test_the_json_schema_judges_as_the_loader_does(capsys, changes, valid):
    schema()
    assert jsonschema.Draft202012Validator(json.loads(capsys.readouterr().out)).is_valid(RUN | changes) == valid
