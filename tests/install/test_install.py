"""Every way to install gradless, each into a new environment, and used from outside the checkout."""

import os
import shutil
import sys
import zipfile

import pytest

from support.docker import run
from support.docker_site import Site
from support.processes import read_json
from support.shared import ROOT

pytestmark = [pytest.mark.slow, pytest.mark.timeout(1200)]

CLEAN = {
    key: value for key, value in os.environ.items() if not key.startswith(("PYTHON", "MAKE", "VIRTUAL_ENV", "VENV"))
}

MINIMIZE = """
import gradless
result = gradless.minimize([lambda x: (x[0] - 2) ** 2] * 3, bounds=[(0, 5)], measurements=400)
print(gradless.__file__, result.x[0])
"""


def install(folder, *requirements, cwd=None):
    run(sys.executable, "-m", "venv", folder)
    run(folder / "bin/pip", "install", "--quiet", "--no-compile", *requirements, cwd=cwd, env=CLEAN)
    return folder / "bin"


def assert_main_job_runs(programs, folder):
    folder.mkdir()
    for name in ("agent", "schemas", "coordinator", "method", "transport"):
        (folder / f"{name}.py").write_text(f"raise SystemExit('the {name}.py of the user was imported')\n")
    shutil.copytree(ROOT / "examples" / "paper", folder / "paper")

    def gradless(*arguments):
        return run(programs / "gradless", *arguments, cwd=folder, env=CLEAN)

    assert "Finished after" in gradless("run", "paper/run.toml", "--out", "out")
    result = read_json(folder / "out" / "result.json")
    assert len(result["agents"]) == 10
    assert list(result["x"].values()) == pytest.approx([1] * len(result["x"]), abs=0.1)
    gradless("report", "out")
    assert (folder / "out" / "report.html").stat().st_size > 10_000
    gradless("init", "fresh")
    assert "Finished after" in gradless("simulate", "fresh/run.toml", "--out", "fresh/out")
    source, answer = run(programs / "python", "-c", MINIMIZE, cwd=folder, env=CLEAN).split()
    assert source.startswith(str(programs.parent))
    assert float(answer) == pytest.approx(2, abs=0.1)


def code_in(wheel):
    with zipfile.ZipFile(wheel) as archive:
        return {name: archive.read(name) for name in archive.namelist() if not name.endswith(("/WHEEL", "/RECORD"))}


def test_the_wheel_runs_the_main_job_and_deploys_itself(repository, tmp_path):
    run(
        sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path / "dist", repository
    )  # by way of the sdist
    (wheel,) = (tmp_path / "dist").glob("*.whl")
    programs = install(tmp_path / "venv", "--constraint", ROOT / "constraints.txt", wheel)
    assert_main_job_runs(programs, tmp_path / "work")

    site = Site(tmp_path)
    run(programs / "gradless", "deploy", site.file, "--out", site.out, cwd=tmp_path / "work", env=CLEAN)
    assert code_in(site.machine("hall.example") / "software" / wheel.name) == code_in(wheel)


def test_an_install_from_git_runs_the_main_job_and_has_every_driver(repository, tmp_path):
    address = f"git+file://localhost{repository}"  # the pip that comes with Python 3.11 wants a host
    programs = install(tmp_path / "venv", "--constraint", ROOT / "constraints.txt", f"gradless[all] @ {address}")
    assert_main_job_runs(programs, tmp_path / "work")
    drivers = ", ".join(
        f"gradless_agent.equipment.drivers.{name}" for name in ("modbus", "mqtt", "opcua", "scpi", "serial")
    )
    run(programs / "python", "-c", f"import {drivers}", cwd=tmp_path / "work", env=CLEAN)


def test_make_demo_sets_itself_up_in_a_fresh_clone(repository, tmp_path):
    run("git", "clone", "--quiet", repository, tmp_path / "a clone")
    for _ in range(2):
        assert "Finished after" in run("make", "demo", f"PYTHON={sys.executable}", cwd=tmp_path / "a clone", env=CLEAN)
    results = [read_json(path) for path in (tmp_path / "a clone" / "runs").glob("*/result.json")]
    assert [(result["status"], len(result["agents"])) for result in results] == [("finished", 10)] * 2
    assert run("git", "status", "--porcelain", cwd=tmp_path / "a clone") == ""
