import re
import tomllib

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from support.shared import ROOT


def lines(name):
    return [line for line in (ROOT / name).read_text().splitlines() if line and not line.startswith("#")]


def test_every_dependency_is_pinned_by_name_to_a_version_that_it_allows():
    assert all(re.fullmatch(r"[\w.-]+==[\w.]+", line) for line in lines("constraints.txt"))
    pins = {
        canonicalize_name(name): version for name, version in (line.split("==") for line in lines("constraints.txt"))
    }
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [line for name, group in project["optional-dependencies"].items() if name != "all" for line in group]
    for needed in map(Requirement, [*project["dependencies"], *extras, *lines("requirements-dev.txt")]):
        assert pins[canonicalize_name(needed.name)] in needed.specifier, needed
