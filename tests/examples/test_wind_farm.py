import re
import sys

import pytest

from support.processes import free_port, read_json
from support.shared import ROOT

EXAMPLE = ROOT / "examples" / "wind_farm"


@pytest.mark.slow
def test_six_agents_win_most_of_what_floris_wins_with_its_model(processes, tmp_path):
    file, out = tmp_path / "run.toml", tmp_path / "out"
    file.write_text((EXAMPLE / "run.toml").read_text().replace(":5026", f":{free_port()}"))
    output = processes.spawn([sys.executable, EXAMPLE / "demo.py", "--file", file, "--out", out]).finish(timeout=280)
    ours, theirs = (
        float(re.search(rf"(?m)^{name} +\d+ +(\S+)", output)[1]) for name in ("gradless", "FLORIS's optimiser")
    )
    assert ours > 0.95 * theirs > 1000
    assert len(list((out / "agents").iterdir())) == 6
    assert read_json(out / "result.json")["status"] == "finished"
