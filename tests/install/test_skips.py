import os
import shutil
import subprocess
import sys

import pytest

from support.shared import ROOT

SKIPPING = {
    "test_inside.py": "import pytest\ndef test(): pytest.skip('needs a tool')",
    "test_module.py": "import pytest\npytest.importorskip('absent_module')",
    "test_data.py": "from support.shared import shared_path\ndef test(): shared_path('data')",
}


@pytest.mark.slow
@pytest.mark.parametrize(("ci", "summary"), [("true", "1 failed, 1 skipped, 1 error"), ("", "3 skipped")])
def test_in_ci_only_an_absent_shared_folder_excuses_a_skip(tmp_path, ci, summary):
    tests = tmp_path / "clone" / "tests"
    shutil.copytree(ROOT / "tests" / "support", tests / "support")
    shutil.copy(ROOT / "tests" / "conftest.py", tests)
    for name, source in SKIPPING.items():
        (tests / name).write_text(source)
    command = [sys.executable, "-m", "pytest", "--continue-on-collection-errors"]
    done = subprocess.run(command, cwd=tests, env=os.environ | {"CI": ci}, capture_output=True, text=True)
    assert summary in done.stdout
