"""One machine's Compose file."""

from typing import Any

from gradless.deploy.plan import CONTAINER, PARKING_SECONDS, USER_ID, Membership
from gradless.deploy.sensor_files import USB_BUS, absolute_paths, device_paths
from gradless.deploy.tree import Tree, fingerprint, text, yaml_file

_DIALOUT = "${SERIAL_GROUP:-20}"  # the group of serial ports on Debian, Ubuntu and Raspberry Pi OS


def _literal(value: str) -> str:
    return value.replace("$", "$$")


def _bind(source: str, target: str) -> dict[str, Any]:
    return {"type": "bind", "source": _literal(source), "target": _literal(target)}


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
    mounts: list[Any] = []
    for member in folders:
        mounts += [f"./{member.service}:/from/{member.service}:ro,z", f"{member.service}-files:/to/{member.service}"]
        if member.env_file:  # not as Compose's `env_file`, which would expand a $ or a backslash in a secret
            mounts.append(_bind(f"./{member.env_file}", f"/from/{member.env_file}") | {"read_only": True})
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
    mounts += [_bind(path, path) | {"read_only": True} for path in absolute_paths(member)]
    service: dict[str, Any] = {
        "image": image,
        "depends_on": {"setup": {"condition": "service_completed_successfully"}},
        "command": [*CONTAINER, "keep", *map(_literal, member.arguments("/etc/gradless", "/state"))],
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
    for path in device_paths(member):
        service["group_add"] = [_DIALOUT]
        if ":" in path or path == USB_BUS:
            # `devices` takes no colon in a path before Compose 2.29, and never sees a USB device that is plugged in
            # again. The rule opens only what is mounted, since the container cannot make device files.
            mounts.append(_bind(path, path))
            service["device_cgroup_rules"] = ["c *:* rw"]
        else:
            service.setdefault("devices", []).append(_literal(f"{path}:{path}"))
    return service
