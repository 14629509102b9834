"""The generated files, checked by their own formats' tools."""

import re
import shutil
import subprocess
import sys

import kubernetes_validate
import pytest
import yaml

from gradless.deploy.plan import slug
from support.docker_site import Site
from support.shared import ROOT

AWKWARD = ['Kühler "A" $HOME 100%', "-x", "a b", "a_b", "../" + "long " * 10 + "name", "水"]


@pytest.fixture(scope="module")
def deployed(tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("formats"), "2026-12-21, a long name that begins with a digit")
    sensors = [agent["sensor"] for agent in site.settings["agents"].values()]
    site.settings["agents"] = {
        name: {"address": f"[2001:db8::{number % 2 + 1}]:{5551 + number}", "sensor": sensors[number % 4]}
        for number, name in enumerate(AWKWARD)
    }
    site.settings["network"] = {"coordinator": "control.example:5550"}
    sensors[0]["include"] = ["/srv/tables $A"]
    write = {"u": {"register": 0, "format": "int16"}, "v": {"register": 1, "format": "int16"}}
    port = "/dev/serial/by-path/pci-0000:00:14.0-usb-0:2:1.0-port0"
    site.settings["agents"]["水"]["sensor"] = {
        "type": "modbus",
        "port": port,
        "write": write,
        "read": {"register": 2, "format": "int16"},
    }
    site.deploy()
    return site.out


def test_names_become_distinct_dns_labels():
    slugs = set(map(slug, AWKWARD))
    assert len(slugs) == len(AWKWARD)
    assert all(re.fullmatch("[a-z0-9]([a-z0-9-]{0,18}[a-z0-9])?", name) for name in slugs)


def test_the_units_pass_systemd_analyze(deployed, tmp_path):
    if not shutil.which("systemd-analyze"):
        pytest.skip("needs the system package systemd")
    units = list(deployed.glob("machines/*/systemd/*.service"))
    assert len(units) == len(AWKWARD) + 1
    for unit in units:  # it demands that the program exists
        (tmp_path / unit.name).write_text(re.sub(r"(?m)^ExecStart=\S+", "ExecStart=/bin/true", unit.read_text()))
    done = subprocess.run(["systemd-analyze", "verify", *tmp_path.iterdir()], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "gradless" not in done.stdout + done.stderr


def test_the_manifests_pass_the_kubernetes_schemas(deployed):
    documents = [item for path in deployed.glob("kubernetes/*.yaml") for item in yaml.safe_load_all(path.read_text())]
    assert len({(item["kind"], item["metadata"]["name"]) for item in documents}) == 3 * (len(AWKWARD) + 1)
    for document in documents:
        assert re.fullmatch("[a-z]([a-z0-9-]{0,50}[a-z0-9])?", document["metadata"]["name"])
        assert document["kind"] != "StatefulSet" or document["spec"]["podManagementPolicy"] == "Parallel"
        kubernetes_validate.validate(document, kubernetes_validate.latest_version(), strict=True)


def test_the_compose_files_follow_the_specification_that_compose_v2_implements(deployed):
    files = [ROOT / "docker-compose.yml", *deployed.glob("machines/*/docker-compose.yml")]
    assert len(files) == 4
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", *files]
    done = subprocess.run(check, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
