"""The reference pages, against the code that they describe."""

import dataclasses
import inspect
import re
import tomllib

import pytest
from typer.main import get_command

import gradless
from gradless.cli.app import COMMANDS, build_app
from gradless_method.graph import Digraph, topology_edges
from gradless_method.paper.mixing import fastest_epsilon, mixing_rate, stable_limit
from gradless_schemas import limits
from gradless_schemas.methods import DppgdSettings
from gradless_schemas.records import RunResult
from support import reference
from support.pages import PAGES, blocks, page_name
from support.shared import ROOT

DOCS = ROOT / "docs"


def section(name, title):
    return re.split(r"^## ", (DOCS / name).read_text("utf-8").split(f"## {title}\n")[1], flags=re.MULTILINE)[0]


def first_column(text):
    return [name for cell in re.findall(r"^\| (`.*?`) \|", text, re.MULTILINE) for name in re.findall("`(.*?)`", cell)]


def flags(text):
    return set(re.findall(r"(?<!\S)\[?(--[a-z-]+)", text))


@pytest.fixture(scope="module")
def options():
    commands = get_command(build_app(list(COMMANDS))).commands
    return {
        name: flags(" ".join(flag for p in command.params if not getattr(p, "hidden", False) for flag in p.opts))
        for name, command in commands.items()
    }


def test_the_run_files_keys_are_the_models():
    assert reference.PAGE.read_text("utf-8") == reference.page(), "run: python tests/support/reference.py"
    assert not reference.unlisted()


def test_the_results_fields_are_listed_whole():
    assert set(first_column(section("reference.md", "result.json"))) == set(RunResult.model_fields)


def test_every_limit_is_stated():
    values = [value for name, value in vars(limits).items() if name.startswith("MAX_") and "BYTES" not in name]
    expected = [f"{limits.MAX_FILE_BYTES // 2**20} MiB", f"{limits.MAX_DOT_BYTES // 2**10} KiB"]
    stated = re.findall(r"\| (\d[^|]*) \|$", section("reference.md", "Sizes"), re.MULTILINE)
    assert sorted(stated) == sorted([*expected, *(f"{value:,}" for value in values)])


def test_every_command_stands_with_its_options(options):
    usages = first_column(section("reference.md", "Commands"))
    assert {usage.split()[1]: flags(usage) for usage in usages} == options


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh")], ids=page_name)
def test_shell_examples_use_real_commands_and_options(page, options):
    for name, rest in re.findall(r"^(?:\S*/bin/)?gradless ([a-z-]+)([^#&|\n]*)", "".join(blocks(page, "sh")), re.M):
        assert name == "--help" or flags(rest) <= options[name] | {"--help"}


def test_the_python_surface_is_described_whole():
    assert all(f"`{name}`" in (DOCS / "python.md").read_text("utf-8") for name in dir(gradless))
    arguments = first_column(section("python.md", "`minimize`"))
    assert sorted(arguments) == sorted(inspect.signature(gradless.minimize).parameters)
    for text, kind in (
        (section("python.md", "`Result`"), gradless.Result),
        (section("python.md", "History"), gradless.History),
    ):
        assert set(first_column(text)) == {field.name for field in dataclasses.fields(kind)}


def test_the_defaults_shown_for_dppgd_are_its_defaults():
    shown = tomllib.loads(blocks(DOCS / "methods.md", "toml")[0])["method"]
    assert DppgdSettings(**shown).model_dump() == DppgdSettings(name="dppgd").model_dump()


def test_the_table_of_epsilon_is_what_is_chosen():
    rows = re.findall(r"^\| `(\w+)` of (\d+) \| (\S+) \| (\S+) \|", (DOCS / "methods.md").read_text("utf-8"), re.M)
    assert len(rows) > 3
    for topology, agents, *stated in rows:
        graph = Digraph(tuple(map(str, range(int(agents)))), topology_edges(topology, int(agents), 0))
        rate = mixing_rate(graph)
        assert list(map(float, stated)) == pytest.approx([fastest_epsilon(rate), stable_limit(rate)], rel=0.01)
