"""Deploying into a folder that already holds something."""

import pytest

from gradless_schemas.errors import InputError
from support.runs import contents


def secrets(folder):
    return {path.stem: path.read_bytes() for path in folder.glob("*.key_secret")}


def test_the_same_run_file_gives_the_same_bytes(site):
    assert "6 made, 0 kept" in site.deploy()
    before = contents(site.out)
    assert "0 made, 6 kept" in site.deploy()
    assert contents(site.out) == before


def test_a_new_agent_gets_a_key_and_the_others_keep_theirs(site):
    site.deploy()
    before = secrets(site.out / "keys")
    site.settings["agents"]["up"] = site.settings["agents"]["north"] | {"address": "mast.example:5551"}
    site.settings["network"] = {"topology": "ring", "coordinator": "control.example:5550"}
    site.deploy()
    after = secrets(site.out / "keys")
    assert after.pop("agent-up") == (site.machine("mast.example") / "agent-up/keys/agent-up.key_secret").read_bytes()
    assert after == before


def test_a_deleted_secret_is_replaced_everywhere(site):
    site.deploy()
    old = (site.out / "keys" / "agent-east.key").read_bytes()
    (site.out / "keys" / "agent-east.key_secret").unlink()
    assert "1 made, 5 kept" in site.deploy()
    assert old not in contents(site.out).values()


def test_keys_are_kept_when_the_run_file_comes_to_name_a_folder(site):
    site.deploy()
    site.settings["security"] = {"keys": "vault"}
    site.deploy()
    assert secrets(site.folder / "vault") == secrets(site.out / "keys") != {}


def test_an_agent_that_moves_leaves_no_secret_behind(site):
    site.deploy()
    site.settings["agents"]["south"]["address"] = "roof.example:5553"
    assert "hall.example has no part any more" in site.deploy()
    assert not site.machine("hall.example").exists()
    assert (site.machine("roof.example") / "agent-south" / "south.token").exists()


def test_a_renamed_folder_keeps_the_names_under_which_state_is_stored(site):
    site.deploy()
    site.out = site.out.rename(site.out.with_name("moved"))
    site.deploy()
    assert "gradless-plant-agent-south-state" in (site.machine("hall.example") / "docker-compose.yml").read_text()


def test_added_files_stay_and_an_edited_one_stops_everything(site):
    site.deploy()
    site.write_environment()
    site.deploy()
    assert (site.machine("roof.example") / "agent-east.env").exists()
    (site.machine("roof.example") / "docker-compose.yml").write_text("mine")
    before = contents(site.out)
    site.settings["rounds"] += 1
    with pytest.raises(InputError, match=r"roof.example/docker-compose.yml was edited"):
        site.deploy()
    assert contents(site.out) == before


def test_a_strangers_file_is_not_overwritten(site):
    (site.out / "operator").mkdir(parents=True)
    (site.out / "operator" / "run.toml").write_text("mine")
    with pytest.raises(InputError, match="would be lost"):
        site.deploy()
    assert list(contents(site.out).values()) == [b"mine"]


@pytest.mark.parametrize(
    "manifest",
    ["", "[]", '{"version": 2, "name": "a", "files": {}}', '{"version": 1, "name": "a", "files": {"../a": ""}}'],
)
def test_a_damaged_manifest_is_refused(site, manifest):
    site.out.mkdir()
    (site.out / "deployed.json").write_text(manifest)
    with pytest.raises(InputError, match=r"deployed\.json is damaged"):
        site.deploy()
