import os

# Before NumPy loads, as the command line does it: the last bits then match the daemons'.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest

from support.processes import Processes
from support.shared import ROOT


@pytest.fixture(scope="session", autouse=True)
def own_list_of_recent_runs(tmp_path_factory):
    os.environ["XDG_STATE_HOME"] = str(tmp_path_factory.mktemp("state"))


@pytest.fixture
def processes(tmp_path_factory):
    group = Processes(tmp_path_factory.mktemp("logs"))
    yield group
    group.close()


def _forbid_skip(report):
    """CI installs all that the tests need, so a skip there hides something. Only ../shared may be absent."""
    if os.environ.get("CI") == "true" and report.skipped and not hasattr(report, "wasxfail"):
        reason = report.longrepr[2]
        if "../shared" not in reason or (ROOT.parent / "shared").exists():
            report.outcome, report.longrepr = "failed", f"no test may be skipped in CI. {reason}"
    return report


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport():
    return _forbid_skip((yield))


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report():
    return _forbid_skip((yield))
