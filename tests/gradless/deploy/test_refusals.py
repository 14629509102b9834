"""Bad input is named, and nothing is written."""

import pytest

from gradless_schemas.errors import InputError


def python_sensor(**settings):
    return {"sensor": {"type": "python", "function": "south_rig.py:cost"} | settings}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"address": None}, "agents.south.address: deploy needs the machine and a fixed port"),
        ({"address": "hall.example:0"}, "agents.south.address: deploy needs the machine and a fixed port"),
        ({"address": "0.0.0.0:5551"}, "names no machine"),
        ({"address": "..:5551"}, "names no machine"),
        ({"address": "127.0.0.1:5551"}, "agents.south.address: other machines cannot reach"),
        (
            {"bind": "0.0.0.0:5550", "address": "control.example:6000"},
            "port 5550 of control.example is taken by network",
        ),
        ({"address": "CONTROL.example:5550"}, "5550"),
        ({"sensor": None}, "agents.south.sensor: deploy needs every agent's sensor"),
        (python_sensor(function="absent.py:cost"), "agents.south.sensor: there is no file"),
        (python_sensor(include=["../elsewhere.csv"]), "leads out of the run file's folder"),
        (python_sensor(include=["run.toml"]), "needs for itself"),
    ],
)
def test_a_run_file_that_cannot_be_deployed(site, change, message):
    south = site.settings["agents"]["south"] | change
    site.settings["agents"]["south"] = {key: value for key, value in south.items() if value is not None}
    with pytest.raises(InputError, match=message) as refusal:
        site.deploy()
    assert str(site.file) in str(refusal.value)
    assert not site.out.exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [(["--install", "absent.whl"], "is no wheel"), (["--install", "a b"], "neither"), (["--image", "A B"], "--image")],
)
def test_a_bad_option(site, processes, flags, message):
    assert message in processes.run("deploy", site.file, "--out", site.out, *flags, status=2)
    assert not site.out.exists()


@pytest.mark.parametrize("out", ["run.toml", "run.toml/below"])
def test_an_output_that_cannot_be_a_folder(site, out):
    site.out = site.folder / out
    with pytest.raises(InputError, match="is a file"):
        site.deploy()


def test_a_damaged_key_is_not_replaced(site):
    site.deploy()
    (site.out / "keys" / "operator.key_secret").write_text("torn")
    with pytest.raises(InputError, match="is not a key"):
        site.deploy()
    assert (site.out / "keys" / "operator.key_secret").read_text() == "torn"
