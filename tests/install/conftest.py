import shutil

import pytest

from support.docker import run
from support.shared import ROOT


@pytest.fixture(scope="session")
def repository(tmp_path_factory):
    """What a clone would hold if the work tree were committed."""
    folder = tmp_path_factory.mktemp("repository")
    for name in run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT).split("\0"):
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    run("git", "init", "--quiet", cwd=folder)
    run("git", "add", "--all", cwd=folder)
    identity = ["-c", "user.name=test", "-c", "user.email=test@gradless.example", "-c", "commit.gpgsign=false"]
    run("git", *identity, "commit", "--quiet", "--message", "Copy the work tree", cwd=folder)
    return folder
