import csv
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from gradless.results.export import as_text, export_run
from gradless.results.history import read_history
from gradless_schemas.errors import InputError
from gradless_schemas.packing import to_bytes
from support.recorded import BEGAN, Recorded, with_outputs
from support.runs import Run, contents


def table(path):
    # Some versions of pandas round the last digit when left to parse floats themselves.
    exact = dict.fromkeys(["value", "x.u", "x.v", "iterate.u", "iterate.v", "estimate.u"], float)
    return pd.read_csv(path, converters=exact, parse_dates=["time"])


def test_pandas_reads_back_a_real_run_to_the_last_bit(tmp_path, processes):
    run = Run(tmp_path, processes)
    processes.run("simulate", run.file, "--out", run.out)
    assert str(run.out / "export" / "iterates.csv") in processes.run("export", run.out)
    history, result = read_history(run.out), run.result()
    measurements, iterates = (table(run.out / "export" / name) for name in ("measurements.csv", "iterates.csv"))
    assert measurements.groupby("agent").size().to_dict() == {
        name: agent["measurements"] for name, agent in result["agents"].items()
    }
    site = measurements.agent.map(history.agents.index)
    np.testing.assert_allclose(measurements.value, (measurements["x.u"] - site) ** 2 + abs(measurements["x.v"] - 1))
    np.testing.assert_array_equal(measurements.value, history.values)
    np.testing.assert_array_equal(measurements[["x.u", "x.v"]], history.points)
    np.testing.assert_array_equal(iterates[["iterate.u", "iterate.v"]], history.iterates.reshape(-1, 2))
    assert iterates["estimate.u"].tail(3).tolist() == [agent["x"]["u"] for agent in result["agents"].values()]


def test_the_columns_are_as_documented(tmp_path):
    Recorded(tmp_path, variables=["round"]).add_rounds(2, gradients=to_bytes(np.array([7.0, 8.0]))).add_event("hm")
    measurements, iterates, events = map(table, export_run(tmp_path, tmp_path / "out"))
    when = pd.Timestamp(BEGAN + 1, unit="s", tz="UTC")
    assert measurements.iloc[-1].to_dict() == {
        "round": 1, "time": when, "agent": "east", "measurement": 3, "value": 4, "x.round": 2, "gradient.round": 8,
        "status": "good",
    }  # fmt: skip
    assert iterates.iloc[-1].dropna().to_dict() == {
        "round": 1, "time": when, "agent": "east", "measuring_seconds": 0.5, "estimate.round": 1, "iterate.round": -1
    }  # fmt: skip
    assert events[["round", "level", "kind", "text"]].values.tolist() == [[2, "info", "fault", "hm"]]


def test_statuses_and_outputs_follow_the_earlier_columns_and_what_was_not_read_is_empty(tmp_path):
    rows = export_run(with_outputs(tmp_path), tmp_path / "out")[0].read_text("utf-8-sig").splitlines()
    assert [row.split(",", 2)[2] for row in rows] == [
        "agent,measurement,value,x.flow,x.speed,status,output.heat,output.level",
        "north,0,0.0,0.0,1.0,good,70.0,",
        "north,1,,1.0,2.0,failed,,",
        "south,0,,1.0,2.0,good,6.0,5.0",
        "south,1,,2.0,3.0,aborted,,",
    ]


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
def test_no_text_opens_as_a_formula(tmp_path, delimiter):
    texts = ["=1+1", "+a", "-a", "@SUM(A1)", "a;=1+1", 'a;"=1+1', 'a",=1', "＝a"]
    run = Recorded(tmp_path, agents=texts, variables=texts).add_rounds(1)
    for text in [*texts, " =1+1", "a\t=1+1", "a\n=1+1", "\r=1+1"]:
        run.add_event(text, agent=text)
    for path in export_run(tmp_path, tmp_path / "out"):
        with path.open(encoding="utf-8-sig", newline="") as file:
            cells = [cell.strip() for row in csv.reader(file, delimiter=delimiter) for cell in row]
        risky = [cell for cell in cells if cell.startswith(tuple("=+-@＝"))]
        assert [cell for cell in risky if not cell[1:].replace(".", "").isdigit()] == []


def test_ordinary_text_is_unchanged_and_different_names_stay_different():
    assert as_text("Kühler-2; a=b") == "Kühler-2; a=b"
    assert as_text("=a") != as_text("'=a")


def test_a_run_with_no_rounds_gives_headings(tmp_path):
    tables = list(map(table, export_run(Recorded(tmp_path).folder, tmp_path / "a" / "b")))
    assert [len(one) for one in tables] == [0, 0, 0]
    assert "x.speed" in tables[0]


@pytest.mark.slow
def test_memory_does_not_grow_with_the_run(tmp_path):
    Recorded(tmp_path, variables=[f"v{number}" for number in range(50)]).add_rounds(300)
    tracemalloc.start()
    export_run(tmp_path, tmp_path / "out")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (tmp_path / "history.bin").stat().st_size / 2


def test_an_export_is_replaced_only_by_a_whole_one(tmp_path):
    run, out = Recorded(tmp_path).add_rounds(2), tmp_path / "out"
    export_run(tmp_path, out)
    run.add_rounds(8)
    assert len(table(export_run(tmp_path, out)[1])) == 30
    before = contents(out)
    with (tmp_path / "history.bin").open("r+b") as file:
        file.seek(2000)
        file.write(b"damage")
    with pytest.raises(InputError, match="damaged"):
        export_run(tmp_path, out)
    assert contents(out) == before


def test_a_users_own_file_is_not_overwritten(tmp_path):
    own = Recorded(tmp_path).folder / "iterates.csv"
    own.write_text("mine")
    with pytest.raises(InputError, match="is not an export"):
        export_run(tmp_path, tmp_path)
    with pytest.raises(InputError, match="cannot write in"):
        export_run(tmp_path, own)
    assert own.read_text() == "mine"


def test_a_folder_with_no_run_is_bad_input(tmp_path, processes):
    assert "holds no run" in processes.run("export", tmp_path / "missing", status=2)
    assert not (tmp_path / "missing").exists()
