"""One machine's Compose file."""

from typing import Any

from gradless.deploy.plan import CONTAINER, PARKING_SECONDS, USER_ID, Membership
from gradless.deploy.sensor_files import RUN_FILE, absolute_paths, serial_ports
from gradless.deploy.tree import Tree, fingerprint, text, yaml_file

_DIALOUT = "${SERIAL_GROUP:-20}"  # the group of serial ports on Debian, Ubuntu and Raspberry Pi OS


def _literal(value: str) -> str:
    return value.replace("$", "$$")


def compose_files(name: str, folders: dict[Membership, Tree], software: Tree, base_image: str) -> Tree:
    image = f"{name}:{fingerprint(software)}"
    services = {"setup": _setup(folders, image, base_image)}
    services |= {member.service: _service(member, files, image) for member, files in folders.items()}
    # Named outright, so that the state is found again wherever the folder is moved.
    volumes = {f"{member.service}-state": {"name": f"{name}-{member.service}-state"} for member in folders}
    volumes |= {f"{member.service}-files": {} for member in folders}
    comment = "From `gradless deploy`. Put changes of your own in docker-compose.override.yml."
    return {
        "docker-compose.yml": yaml_file(comment, {"services": services, "volumes": volumes}),
        ".env": text(f"COMPOSE_PROJECT_NAME={name}\n"),
    }


def _setup(folders: dict[Membership, Tree], image: str, base_image: str) -> dict[str, Any]:
    mounts = []
    for member in folders:
        mounts += [f"./{member.service}:/from/{member.service}:ro,z", f"{member.service}-files:/to/{member.service}"]
    return {
        "build": {"context": "software", "args": {"BASE_IMAGE": f"${{BASE_IMAGE:-{base_image}}}"}},
        "image": image,
        "command": [*CONTAINER, "hand-over", "/from", "/to", str(USER_ID)],
        "user": "0:0",
        "network_mode": "none",
        "read_only": True,
        "cap_drop": ["ALL"],
        "cap_add": ["CHOWN", "DAC_OVERRIDE", "FOWNER"],
        "volumes": mounts,
    }


def _service(member: Membership, files: Tree, image: str) -> dict[str, Any]:
    mounts: list[Any] = [f"{member.service}-files:/etc/gradless:ro", f"{member.service}-state:/state"]
    mounts += [
        {"type": "bind", "source": path, "target": path, "read_only": True}
        for path in map(_literal, absolute_paths(member))
    ]
    service = {
        "image": image,
        "depends_on": {"setup": {"condition": "service_completed_successfully"}},
        "command": [*CONTAINER, "keep", *map(_literal, member.arguments(f"/etc/gradless/{RUN_FILE}", "/state"))],
        # Addresses mean what they mean on the machine: its firewall applies, and 127.0.0.1 reaches its devices.
        "network_mode": "host",
        "volumes": mounts,
        "labels": {"gradless.files": fingerprint(files)},  # so that `up` recreates it when its files have changed
        "restart": "unless-stopped",
        "stop_grace_period": f"{PARKING_SECONDS}s",
        "init": True,
        "read_only": True,
        "tmpfs": ["/tmp"],
        "cap_drop": ["ALL"],
        "security_opt": ["no-new-privileges:true"],
        "healthcheck": {"test": ["CMD", *member.probe("/state")], "interval": "10s", "start_period": "120s"},
        "logging": {"driver": "json-file", "options": {"max-size": "10m", "max-file": "3"}},
    }
    if member.environment:
        service["env_file"] = [f"{member.service}.env"]
    if ports := serial_ports(member):
        service |= {"devices": [f"{port}:{port}" for port in map(_literal, ports)], "group_add": [_DIALOUT]}
    return service
