"""Python examples are run. Run files are loaded, which connects to nothing."""

import re
import shutil
import tomllib

import pytest
import tomli_w

from gradless.cli.commands.init import init
from gradless.loading import load_method, load_run
from support.pages import PAGES, blocks, page_name
from support.processes import Processes
from support.shared import ROOT

# What an excerpt leaves out is taken from here.
REST = {
    "measurements": 100,
    "variables": {"flow": {"lower": 0, "upper": 10}, "speed": {"lower": 500, "upper": 3000}},
    "agents": {"north": {}, "south": {}, "east": {}},
}
TOML = [
    pytest.param(page, text, id=f"{page_name(page)}-{number}")
    for page in PAGES
    for number, text in enumerate(blocks(page, "toml"))
    if not text.startswith("[project")
]


@pytest.mark.parametrize(("page", "text"), TOML)
def test_a_toml_example_is_a_run_file_or_part_of_one(page, text, tmp_path):
    document = REST | tomllib.loads(text)
    if "rounds" in document:
        del document["measurements"]
    (tmp_path / "run.toml").write_text(tomli_w.dumps(document), "utf-8")
    assert load_method(load_run(tmp_path / "run.toml")).total_rounds() > 0


@pytest.mark.parametrize("file", sorted(ROOT.glob("examples/*/*.toml")), ids=page_name)
def test_an_example_run_file_loads(file):
    assert load_method(load_run(file)).total_rounds() > 0


@pytest.fixture(scope="module")
def finished_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    init(folder)
    processes = Processes(folder)
    try:
        processes.run("simulate", folder / "run.toml", "--out", folder / "out")
        processes.run("export", folder / "out")
    finally:
        processes.close()
    return folder / "out"


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=page_name)
def test_a_pages_python_examples_run_in_order(page, tmp_path, monkeypatch, request):
    source = "\n".join(blocks(page, "python"))
    assert ".example" not in source, "it might look that name up"
    if re.search(r'"DIR\b', source):
        shutil.copytree(request.getfixturevalue("finished_run"), tmp_path / "DIR")
    monkeypatch.chdir(tmp_path)
    exec(compile(source, page_name(page), "exec"), {"__name__": "__main__"})
