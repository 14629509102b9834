"""What the person at each machine must be told."""

import shlex

from gradless.deploy.kubernetes import COORDINATOR_PORT, DASHBOARD_PORT, object_name
from gradless.deploy.plan import USER_ID, Membership, callers
from gradless.deploy.sensor_files import USB_BUS, SensorFiles, absolute_paths, device_paths
from gradless.deploy.tree import File, text
from gradless.loading import LoadedRun
from gradless_schemas.address import is_loopback

_MACHINE = """\
# {host}

This machine runs: {services}. Keep this folder private: it holds their secrets.

## Before the first start

{steps}

## Start it as a service
{rehearsal}
| | Docker Compose | systemd |
|---|---|---|
| start or update | `docker compose up -d --build --remove-orphans` | `sudo sh install.sh` |
| watch | `docker compose logs -f` | `journalctl -f -u '{name}.*'` |
| start again | `docker compose restart` | `sudo sh install.sh` |
| end for good | `docker compose down` | `sudo systemctl disable --now {units}` |
| the state is in | the volumes `{name}-*-state` | `/var/lib/{name}` |

Machines may start in any order, and come back by themselves after a reboot.

After `gradless stop` the equipment stays at rest, through reboots too. To go on, start the services again on every
machine, and then give `gradless resume operator/run.toml`. After `gradless pause`, `resume` alone is enough.

## Or start it in the foreground

This needs no root and no Docker, only Python 3.11 or newer. In this folder, to install or update:

```sh
python3 -m venv --clear venv
(cd software && ../venv/bin/pip install --constraint constraints.txt --requirement requirements.txt)
```

Then give each line in a terminal of its own, after `. venv/bin/activate`:

```sh
{commands}
```

Ctrl-C parks the equipment. Nothing restarts by itself: give the same line again, and the run goes on from `state`.
"""

_REHEARSAL = """
This machine's address is loopback. To rehearse several such machines on one, start them in the foreground:
Compose and systemd would take their folders for versions of one another.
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

If `apply` refuses to change a StatefulSet that an earlier gradless made, first give
`kubectl delete statefulset --cascade=orphan -l app.kubernetes.io/instance={name}`. The pods and their state stay.

After `gradless stop` the equipment stays at rest, also when pods are replaced. To go on, give
`kubectl rollout restart statefulset -l app.kubernetes.io/instance={name}`,
and then `gradless resume operator/run.toml`.

To name an image in your own registry, deploy with `--image`.
"""


def opening(loaded: LoadedRun, members: list[Membership], member: Membership) -> str:
    """Which port to open, and for whom. Empty if no other machine connects."""
    if is_loopback(member.address):
        return ""
    hosts = [host for host in dict.fromkeys(m.host for m in callers(loaded, members, member)) if host != member.host]
    if member.agent is None:
        hosts.append("the operator")
    return f"open TCP port {member.port} to {', '.join(hosts)}" if hosts else ""


def chores(member: Membership, files: SensorFiles) -> list[str]:
    """What the folder cannot carry."""
    steps = [f"put the secret file {member.service}/{path} in place" for path in files.absent_secrets(member)]
    steps += [
        f"see that {path} can be read by user {USER_ID} (Docker) or gradless (systemd)"
        for path in absolute_paths(member)
    ]
    if USB_BUS in device_paths(member):
        steps.append('let the group dialout use the USB instrument, by a udev rule with GROUP="dialout", MODE="0660"')
    if member.env_file:
        steps.append(
            f"write {member.env_file}, mode 600, with a line NAME=value for {', '.join(member.environment)}. "
            "Values are read as written, with no escapes, when the process starts"
        )
    return steps


def _foreground_command(member: Membership) -> str:
    arguments = member.arguments(member.service, f"state/{member.service}", env_file=f"../{member.env_file}")
    return shlex.join(["gradless", *arguments])


def machine_readme(name: str, members: list[Membership], steps: list[str]) -> File:
    return text(
        _MACHINE.format(
            host=members[0].host,
            name=name,
            rehearsal=_REHEARSAL if members[0].host.startswith("127.") else "",
            commands="\n".join(map(_foreground_command, members)),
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
        for path in [*absolute_paths(member), *device_paths(member), *files.absent_secrets(member)]:
            steps.append(f"{own} needs {path}, which the manifests do not give it. Add a mount.")
    return text(
        _CLUSTER.format(
            steps="".join(f"\n- {step}" for step in steps) + "\n" * bool(steps),
            name=name,
            image=image,
            coordinator=object_name(name, members[0]),
            ports=f"{COORDINATOR_PORT} {DASHBOARD_PORT}",
        )
    )
