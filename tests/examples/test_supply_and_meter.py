import sys

import pytest

from support.processes import free_port, read_json
from support.shared import ROOT

EXAMPLE = ROOT / "examples" / "supply_and_meter"


@pytest.mark.slow
def test_the_answer_lies_just_under_the_limit_and_the_supply_is_switched_only_at_park(processes, tmp_path):
    file, out = tmp_path / "run.toml", tmp_path / "out"
    text = (EXAMPLE / "run.toml").read_text("utf-8")
    file.write_text(text.replace(":5026", f":{free_port()}").replace(":5021", f":{free_port()}"), "utf-8")
    output = processes.spawn([sys.executable, EXAMPLE / "demo.py", "--file", file, "--out", out]).finish()
    assert 15 < read_json(out / "result.json")["x"]["voltage"] < 16.1
    assert "The supply was switched on at 6 V, then off at 6 V." in output
