"""What the person at each machine must be told."""

from gradless.deploy.kubernetes import COORDINATOR_PORT, DASHBOARD_PORT, object_name
from gradless.deploy.plan import USER_ID, Membership, callers
from gradless.deploy.sensor_files import SensorFiles, absolute_paths, serial_ports
from gradless.deploy.tree import File, text
from gradless.loading import LoadedRun

_MACHINE = """\
# {host}

This machine runs: {services}. Keep this folder private: it holds their secrets.

## Before the first start

{steps}

## Start it, in one of two ways

| | Docker Compose | systemd |
|---|---|---|
| start or update | `docker compose up -d --build --remove-orphans` | `sudo sh install.sh` |
| watch | `docker compose logs -f` | `journalctl -f -u '{name}.*'` |
| go on after `gradless stop` | `docker compose restart` | `sudo sh install.sh` |
| end for good | `docker compose down` | `sudo systemctl disable --now {units}` |
| the state is in | the volumes `{name}-*-state` | `/var/lib/{name}` |

Machines may start in any order, and come back by themselves after a reboot.
"""

_CLUSTER = """\
# Kubernetes

These manifests put every process in one cluster, whatever machines the run file names.
`secrets.yaml` holds the secret keys: keep it out of version control.
{steps}
```sh
docker build -t {image} software
docker push {image}
kubectl apply --server-side -f secrets.yaml -f workloads.yaml
kubectl logs -f {coordinator}-0
kubectl port-forward {coordinator}-0 {ports} &
gradless status operator/run.toml
kubectl cp {coordinator}-0:/state/run result
```

To name an image in your own registry, deploy with `--image`.
"""


def opening(loaded: LoadedRun, members: list[Membership], member: Membership) -> str:
    """Which port to open, and for whom. Empty if no other machine connects."""
    hosts = [host for host in dict.fromkeys(m.host for m in callers(loaded, members, member)) if host != member.host]
    if member.agent is None and member.host != "localhost":
        hosts.append("the operator")
    return f"open TCP port {member.port} to {', '.join(hosts)}" if hosts else ""


def chores(member: Membership, files: SensorFiles) -> list[str]:
    """What the folder cannot carry."""
    steps = [f"put the secret file {member.service}/{path} in place" for path in files.absent_secrets(member)]
    steps += [
        f"see that {path} can be read by user {USER_ID} (Docker) or gradless (systemd)"
        for path in absolute_paths(member)
    ]
    if member.environment:
        steps.append(
            f"write {member.service}.env, mode 600, with a line NAME=value for {', '.join(member.environment)}"
        )
    return steps


def machine_readme(name: str, members: list[Membership], steps: list[str]) -> File:
    return text(
        _MACHINE.format(
            host=members[0].host,
            name=name,
            services=", ".join(member.service for member in members),
            units=" ".join(f"{name}.{member.service}.service" for member in members),
            steps="\n".join(f"- {step[0].upper()}{step[1:]}." for step in steps) or "There is nothing to prepare.",
        )
    )


def cluster_readme(name: str, members: list[Membership], files: SensorFiles, image: str) -> File:
    steps = []
    for member in members:
        own = object_name(name, member)
        if member.environment:
            steps.append(f"Make the Secret {own}-env, with the keys {', '.join(member.environment)}.")
        for path in [*absolute_paths(member), *serial_ports(member), *files.absent_secrets(member)]:
            steps.append(f"{own} needs {path}, which the manifests do not give it. Add a mount.")
    return text(
        _CLUSTER.format(
            steps="".join(f"\n- {step}" for step in steps) + "\n" * bool(steps),
            image=image,
            coordinator=object_name(name, members[0]),
            ports=f"{COORDINATOR_PORT} {DASHBOARD_PORT}",
        )
    )
