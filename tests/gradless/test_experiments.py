import csv
import itertools

import numpy as np
import pytest
from matplotlib.image import imread

import gradless
from gradless.experiments.output import write_experiments
from gradless.experiments.trials import Batch
from gradless_method.functions import Nesterov
from gradless_method.graph import ring_with_chords
from gradless_schemas.errors import InputError


@pytest.mark.parametrize(
    ("method", "options", "variables", "rounds"),
    [
        ("dppgd", {}, 2, 140),  # past the first block of draws
        ("dppgd", {"step_exponent": 0.2, "beta1_exponent": 1.5, "beta2_exponent": 2.5}, 1, 30),
        ("dppgd", {"horizon": 30, "offset": 2, "directions": "sphere"}, 3, 30),
        ("rgf-push", {}, 2, 30),
        ("d-dps", {}, 2, 30),
    ],
)
def test_the_matrix_form_is_the_agents_run(method, options, variables, rounds):
    batch = Batch({"name": method} | options, variables, seeds=3)
    answers = next(itertools.islice(batch.averages(), rounds - 1, None))
    functions = [Nesterov(variables, weight) for weight in batch.weights[:, 2].tolist()]
    result = gradless.minimize(
        [function.value for function in functions],
        [(-5, 5)] * variables,
        jac=[function.gradient for function in functions],
        graph=ring_with_chords(10),
        rounds=rounds,
        method=method,
        options=options | ({} if method == "d-dps" else {"probes": "free"}),
        seed=2,
    )
    assert result.x_agents == pytest.approx(answers[:, :, 2].T, abs=1e-7)
    worst = max(sum(function.value(x) for function in functions) for x in result.x_agents)
    assert batch.gaps(answers)[2] == pytest.approx(worst, rel=1e-5)


def read_tables(folder):
    """Each figure's rows, by curve and round."""
    tables = {}
    for path in folder.glob("*.csv"):
        assert imread(path.with_suffix(".png")).std() > 0
        rows = csv.DictReader(path.read_text("utf-8-sig").splitlines())
        tables[path.stem] = {(row.pop("curve"), int(row["rounds"])): row for row in rows}
    return tables


@pytest.mark.slow
def test_the_command_writes_four_figures_with_their_tables(tmp_path, processes):
    processes.run("reproduce", "--out", tmp_path, "--seeds", 4, "--rounds", 100)
    tables = read_tables(tmp_path)
    curves = {name: sum(rounds == 100 for _, rounds in table) for name, table in tables.items()}
    assert curves == {"step-sizes": 5, "beta-ratios": 5, "methods": 3, "rates": 2}
    medians = [float(tables["step-sizes"][f"a = {a}", 100]["median"]) for a in (0, 0.2, 0.5, 0.7, 1)]
    assert medians == sorted(medians)
    assert medians[2] == pytest.approx(3.3, rel=0.15)
    assert max(float(row["mean"]) / float(row["bound"]) for row in tables["rates"].values()) == pytest.approx(1)


def test_a_folder_that_cannot_be_made_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="--out: cannot write"):
        write_experiments(tmp_path / "file", 1, 100)


@pytest.mark.slow
def test_the_full_experiments_show_what_the_docs_say(tmp_path, processes):
    processes.start("reproduce", "--out", tmp_path).finish(timeout=280)
    tables = read_tables(tmp_path)
    last = {name: float(tables["methods"][name, 10_000]["median"]) for name in ("d-dps", "rgf-push", "dppgd")}
    assert last == pytest.approx({"d-dps": 0.41, "rgf-push": 0.42, "dppgd": 0.46}, abs=0.01)
    for label in ("α = 0.1/√(k + 2)", "α = 0.1/√(t + 2)"):
        before, after = (float(tables["rates"][label, t]["mean"]) for t in (1000, 10_000))
        assert np.log10(after / before) == pytest.approx(-0.5, abs=0.05)
