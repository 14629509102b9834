"""What each machine's folder holds, and what it must not."""

import base64
import shutil
import stat
import tomllib
import zipfile

import pytest
import yaml

from gradless.loading import load_run
from gradless_method.identity import shared_identity
from support.docker_site import AGENTS, EDGES, HOSTS, TOKEN
from support.runs import contents


def member_folders(site):
    return {path.parent.name: path.parent for path in site.out.glob("machines/*/*/run.toml")}


def copy_of(site, member):
    return tomllib.loads((member_folders(site)[member] / "run.toml").read_text())


def identity(file):
    loaded = load_run(file)
    return shared_identity(loaded.run, loaded.problem)


def test_the_command_names_each_folder_and_the_ports_to_open(site, processes):
    output = processes.run("deploy", site.file, "--out", site.out)
    assert sorted(path.name for path in (site.out / "machines").iterdir()) == HOSTS
    control, hall, roof = (part.split("\n\n")[0] for part in output.split(str(site.out / "machines"))[1:])
    assert "5550 to hall.example, roof.example, the operator" in control
    assert "5551 to hall.example, roof.example\n" in control
    assert "5551 to roof.example\n" in hall
    assert "5552 to control.example" in roof
    assert "5551" not in roof, "east sends only to its own machine"
    assert "EAST_TOKEN" in roof


def test_a_member_holds_its_own_secrets_and_sensor_and_no_other(site):
    site.deploy()
    secrets = {path.stem: path.read_bytes().strip() for path in (site.out / "keys").glob("*.key_secret")}
    assert len(set(secrets.values())) == len(AGENTS) + 2
    for host in HOSTS:
        held = b"".join(contents(site.machine(host)).values())
        here = {name for name, folder in member_folders(site).items() if folder.parent.name == host}
        assert {name for name, secret in secrets.items() if secret in held} == here
        for name in AGENTS:
            assert (f"{name}_rig".encode() in held) == (f"agent-{name}" in here)
        assert (b"EAST_TOKEN" in held) == ("agent-east" in here)
    for name, folder in (member_folders(site) | {"operator": site.out / "operator"}).items():
        assert [path.stem for path in folder.rglob("*.key_secret")] == [name]
    assert [path.parent.name for path in site.out.rglob("south.token")] == ["agent-south"]
    for path in [*site.out.rglob("*.key_secret"), *site.out.rglob("south.token"), *site.out.rglob("secrets.yaml")]:
        assert stat.S_IMODE(path.stat().st_mode) == 0o600


def test_every_copy_states_the_same_problem_without_the_graph_file(site):
    (site.folder / "links.csv").write_text("".join(f"{sender},{receiver}\n" for sender, receiver in EDGES))
    site.settings["network"] = {"file": "links.csv", "coordinator": "control.example:5550"}
    site.settings["constraints"] = [{"type": "linear", "coefficients": {"u": 0.1, "v": 1 / 3}, "upper": 1e-3}]
    site.deploy()
    expected = identity(site.file)
    shutil.rmtree(site.folder)
    copies = list(site.out.rglob("run.toml"))
    assert len(copies) == len(AGENTS) + 3
    assert all(identity(copy) == expected for copy in copies)


@pytest.mark.parametrize(
    ("given", "machine", "bind"),
    [
        ({"address": "Hall.Example:5551"}, "hall.example", "0.0.0.0:5551"),
        ({"address": "192.0.2.7:5551"}, "192.0.2.7", None),
        ({"address": "[2001:DB8:0::7]:5551"}, "2001_db8__7", None),
        ({"address": "hall.example:15551", "bind": "[::]:5551"}, "hall.example", "[::]:5551"),
    ],
)
def test_names_ipv6_and_a_bind_address_of_ones_own(site, given, machine, bind):
    site.settings["agents"]["south"] |= given
    site.deploy()
    assert member_folders(site)["agent-south"].parent.name == machine
    assert copy_of(site, "agent-south")["agents"]["south"].get("bind") == bind
    assert copy_of(site, "agent-east")["agents"]["south"] == {"address": given["address"]}


def test_an_included_folder_gives_no_secret_away(site):
    (site.folder / "tables").mkdir()
    (site.folder / "tables" / "gain.csv").write_text("1,2")
    (site.folder / ".env").write_text(f"EAST_TOKEN={TOKEN}")
    site.settings["agents"]["north"]["sensor"]["include"] = ["."]
    site.settings["security"] = {"keys": "vault"}
    site.out = site.folder / "deployed"
    site.deploy()
    site.deploy()
    folder = member_folders(site)["agent-north"]
    expected = {"run.toml", "keys", "tables", *(f"{name}_rig.py" for name in AGENTS)}
    assert {path.name for path in folder.iterdir()} == expected
    assert (folder / "tables" / "gain.csv").read_text() == "1,2"
    assert "south_rig" not in (folder / "run.toml").read_text()


def test_a_secret_may_be_put_in_place_afterwards(site):
    (site.folder / "south.token").unlink()
    assert "put the secret file agent-south/south.token in place" in site.deploy()
    placed = member_folders(site)["agent-south"] / "south.token"
    placed.write_text(TOKEN)
    site.deploy()
    assert placed.read_text() == TOKEN


def test_a_machine_gets_the_extras_devices_and_packages_that_it_needs(site, tmp_path):
    write = {"u": {"register": 0, "format": "float32"}, "v": {"register": 2, "format": "float32"}}
    read = {"register": 10, "format": "float32"}
    site.settings["agents"]["south"]["sensor"] = {
        "type": "modbus",
        "port": "/dev/ttyUSB0",
        "write": write,
        "read": read,
    }
    wheel = tmp_path / "rig-1.0-py3-none-any.whl"
    zipfile.ZipFile(wheel, "w").close()
    site.deploy("pandas>=2", str(wheel))
    hall, roof = (site.machine(host) / "software" for host in HOSTS[1:])
    ours, *theirs = (hall / "requirements.txt").read_text().split()
    assert ours.endswith(".whl[modbus]")
    assert theirs == ["pandas>=2", f"./{wheel.name}"]
    assert (hall / wheel.name).read_bytes() == wheel.read_bytes()
    assert "pymodbus==" in (hall / "constraints.txt").read_text()
    assert "numpy==" in (roof / "constraints.txt").read_text()
    assert "modbus" not in (roof / "requirements.txt").read_text() + (roof / "constraints.txt").read_text()
    service = yaml.safe_load((hall.parent / "docker-compose.yml").read_text())["services"]["agent-south"]
    assert service["devices"] == ["/dev/ttyUSB0:/dev/ttyUSB0"]


def test_security_that_is_off_makes_no_keys_and_says_so(site):
    site.settings["security"] = {"off": True}
    assert "security is off" in site.deploy()
    assert not list(site.out.rglob("*.key*"))
    assert copy_of(site, "coordinator")["security"] == {"off": True}


def test_a_pods_secret_holds_only_its_own_key(site):
    site.deploy()
    keys = {path.stem: path.read_bytes() for path in (site.out / "keys").glob("*.key_secret")}
    secrets = list(yaml.safe_load_all((site.out / "kubernetes" / "secrets.yaml").read_text()))
    assert len(secrets) == len(AGENTS) + 1
    for secret in secrets:
        files = set(map(base64.b64decode, secret["data"].values()))
        assert [f"gradless-plant-{name}" for name, key in keys.items() if key in files] == [secret["metadata"]["name"]]


def test_files_too_large_for_a_secret_cost_only_the_manifests(site):
    (site.folder / "table.bin").write_bytes(bytes(2**20))
    site.settings["agents"]["west"]["sensor"]["include"] = ["table.bin"]
    assert "No Kubernetes manifests: the files of agent-west" in site.deploy()
    assert (member_folders(site)["agent-west"] / "table.bin").stat().st_size == 2**20
    assert not (site.out / "kubernetes").exists()
