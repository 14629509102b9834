"""A real Docker engine, and hosts of the tests' own on a network that leads nowhere else."""

import contextlib
import json
import os
import secrets
import shutil
import subprocess

import pytest
import yaml

# Names that the engine does not know are then asked of nobody.
NO_NAME_SERVER = "127.0.0.1"


def run(*command, check=True, timeout=900, **options):
    """Gives standard output. A failure shows both streams."""
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=timeout, **options)
    assert not check or done.returncode == 0, f"{command} gave {done.returncode}:\n{done.stdout}\n{done.stderr}"
    return done.stdout


def docker(*arguments, **options):
    return run("docker", *arguments, **options).strip()


def inspect(name):
    return json.loads(docker("inspect", name))[0]


def logs(container):
    return subprocess.run(
        ["docker", "logs", container], stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    ).stdout.decode()


def unique(prefix):
    return f"{prefix}-{secrets.token_hex(3)}"


def _works(*command):
    return bool(shutil.which(command[0])) and subprocess.run(command, capture_output=True).returncode == 0


def require_engine():
    if not _works("docker", "info"):
        pytest.skip("needs a Docker engine")


def compose_command():
    """GRADLESS_TEST_COMPOSE names a program to use in place of the one installed."""
    if chosen := os.environ.get("GRADLESS_TEST_COMPOSE"):
        return [chosen]
    if _works("docker", "compose", "version"):
        return ["docker", "compose"]
    if _works("docker-compose", "version"):
        return ["docker-compose"]
    pytest.skip("needs Docker Compose")


class Project:
    """The Compose file in `folder`, with `override` laid over it."""

    def __init__(self, folder, name, override_file, **environment):
        self.folder, self.name, self._override_file = folder, name, override_file
        self.services = list(yaml.safe_load((folder / "docker-compose.yml").read_text())["services"])
        self.command = [*compose_command(), "-p", name, "-f", "docker-compose.yml", "-f", override_file]
        self.environment = os.environ | {"COMPOSE_HTTP_TIMEOUT": "300"} | environment
        self.override({})

    def override(self, services):
        self._override_file.write_text(yaml.safe_dump({"services": services}))

    def __call__(self, *arguments, **options):
        return run(*self.command, *arguments, cwd=self.folder, env=self.environment, **options)

    def container(self, service):
        labels = [f"com.docker.compose.project={self.name}", f"com.docker.compose.service={service}"]
        return docker("ps", "--all", "--quiet", *(f"--filter=label={label}" for label in labels))

    def health(self, service):
        container = self.container(service)
        return container and inspect(container)["State"].get("Health", {}).get("Status")

    def close(self):
        print(self("logs", "--no-color", "--tail", "40", check=False))  # shown if the test has failed
        self("down", "--volumes", "--timeout", "5")


class Lan:
    """Each host is a container that only holds a network namespace, for others to join as their host's network."""

    def __init__(self, image):
        self._image, self.name = image, unique("gradless-lan")
        self._made = []
        self.hosts = {}
        docker("network", "create", "--internal", self.name)

    def add(self, host):
        name = unique("gradless-host")
        self._made.append(name)
        options = ["--network", self.name, "--network-alias", host, "--dns", NO_NAME_SERVER, "--init"]
        docker("run", "--detach", "--name", name, *options, self._image, "sleep", "3600")
        self.hosts[host] = name

    def replace(self, host):
        """The new one is made while the old one holds its address, so it gets another."""
        old = self.hosts[host]
        self.add(host)
        docker("rm", "--force", old)

    def network_of(self, host):
        return f"container:{self.hosts[host]}"

    def address(self, host):
        return inspect(self.hosts[host])["NetworkSettings"]["Networks"][self.name]["IPAddress"]

    def _nft(self, host, *arguments, **options):
        process = inspect(self.hosts[host])["State"]["Pid"]
        assert process > 0
        return run("nsenter", "--target", process, "--net", "nft", *arguments, **options)

    @contextlib.contextmanager
    def dropping(self, host, percent):
        """Loses that share of the packets that reach the host; at 100 also all that leave. Gives a packet count."""
        if percent == 100:
            chains = {"input": 'iifname != "lo"', "output": 'oifname != "lo"'}
        else:
            chains = {"input": f'iifname != "lo" numgen random mod 100 < {percent}'}
        table = f"loss{percent}"
        body = "\n".join(
            f"chain {hook} {{ type filter hook {hook} priority 0; {match} counter drop; }}"
            for hook, match in chains.items()
        )
        self._nft(host, "-f", "-", input=f"table inet {table} {{\n{body}\n}}\n")

        def dropped():
            entries = json.loads(self._nft(host, "--json", "list", "table", "inet", table))["nftables"]
            parts = [part for entry in entries if "rule" in entry for part in entry["rule"]["expr"]]
            return sum(part["counter"]["packets"] for part in parts if "counter" in part)

        yield dropped
        self._nft(host, "delete", "table", "inet", table)

    def close(self):
        docker("rm", "--force", *self._made, check=False)
        docker("network", "rm", self.name)
