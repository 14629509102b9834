"""Manifests for a cluster: a StatefulSet, a Service and a Secret for each member."""

import base64
from dataclasses import replace
from typing import Any

from gradless.deploy.plan import CONTAINER, PARKING_SECONDS, USER_ID, Membership
from gradless.deploy.tree import Tree, fingerprint, yaml_file

COORDINATOR_PORT, AGENT_PORT, DASHBOARD_PORT = 5550, 5551, 8050
MOST_SECRET_BYTES = 2**20


def object_name(name: str, member: Membership) -> str:
    """At most 52 characters, or a StatefulSet cannot label its pod. A Service's must begin with a letter."""
    stem = name.removeprefix("gradless-") if len(name) > 25 else name
    return f"{'' if stem[0].isalpha() else 'run-'}{stem}-{member.service}"


def in_cluster(name: str, member: Membership) -> Membership:
    port = AGENT_PORT if member.agent else COORDINATOR_PORT
    return replace(member, address=f"{object_name(name, member)}:{port}", bind=f"0.0.0.0:{port}")


def manifests(name: str, folders: dict[Membership, Tree], image: str) -> Tree:
    workloads, secrets = [], []
    for member, files in folders.items():
        labels = {"app.kubernetes.io/instance": name, "app.kubernetes.io/component": member.service}
        metadata = {"name": object_name(name, member), "labels": labels}
        data = {f"file-{number}": base64.b64encode(file.data).decode() for number, file in enumerate(files.values())}
        secrets.append({"apiVersion": "v1", "kind": "Secret", "metadata": metadata, "data": data})
        workloads += [_service(member, metadata), _stateful_set(member, metadata, files, image)]
    return {
        "workloads.yaml": yaml_file("From `gradless deploy`.", *workloads),
        "secrets.yaml": yaml_file("From `gradless deploy`. It holds every secret key.", *secrets, mode=0o600),
    }


def _service(member: Membership, metadata: dict[str, Any]) -> dict[str, Any]:
    spec = {
        "clusterIP": "None",
        "publishNotReadyAddresses": True,
        "selector": metadata["labels"],
        "ports": [{"name": "zeromq", "port": member.port}],
    }
    return {"apiVersion": "v1", "kind": "Service", "metadata": metadata, "spec": spec}


def _stateful_set(member: Membership, metadata: dict[str, Any], files: Tree, image: str) -> dict[str, Any]:
    # A secret's files belong to root, so the process reads them through its group.
    items = [
        {"key": f"file-{number}", "path": path, "mode": 0o550 if file.mode & 0o100 else 0o440}
        for number, (path, file) in enumerate(files.items())
    ]
    pod = {
        "containers": [_container(member, metadata["name"], image)],
        "volumes": [
            {"name": "files", "secret": {"secretName": metadata["name"], "items": items}},
            {"name": "tmp", "emptyDir": {}},
        ],
        "securityContext": {
            "runAsNonRoot": True,
            "runAsUser": USER_ID,
            "runAsGroup": USER_ID,
            "fsGroup": USER_ID,
            "seccompProfile": {"type": "RuntimeDefault"},
        },
        "automountServiceAccountToken": False,
        "enableServiceLinks": False,
        "terminationGracePeriodSeconds": PARKING_SECONDS,
    }
    claim = {"accessModes": ["ReadWriteOnce"], "resources": {"requests": {"storage": "2Gi"}}}
    marks = {"labels": metadata["labels"], "annotations": {"gradless/files": fingerprint(files)}}
    spec = {
        "serviceName": metadata["name"],
        "replicas": 1,
        "podManagementPolicy": "Parallel",  # by default a pod that never became ready is not replaced by a mended one
        "selector": {"matchLabels": metadata["labels"]},
        "template": {"metadata": marks, "spec": pod},
        "volumeClaimTemplates": [{"metadata": {"name": "state", "labels": metadata["labels"]}, "spec": claim}],
    }
    return {"apiVersion": "apps/v1", "kind": "StatefulSet", "metadata": metadata, "spec": spec}


def _container(member: Membership, own_name: str, image: str) -> dict[str, Any]:
    # Not the volume's root, which may hold lost+found.
    arguments = member.arguments("/etc/gradless", "/state/run", env_file=None)
    container = {
        "name": "gradless",
        "image": image,
        "command": [*CONTAINER, "keep", *(argument.replace("$", "$$") for argument in arguments)],
        "ports": [{"name": "zeromq", "containerPort": member.port}],
        "volumeMounts": [
            {"name": "files", "mountPath": "/etc/gradless", "readOnly": True},
            {"name": "state", "mountPath": "/state"},
            {"name": "tmp", "mountPath": "/tmp"},
        ],
        # No liveness probe: a process that is slow must not be killed while it moves equipment.
        "readinessProbe": {"exec": {"command": member.probe("/state/run")}, "periodSeconds": 10, "timeoutSeconds": 10},
        "resources": {"requests": {"cpu": "100m", "memory": "192Mi"}},
        "securityContext": {
            "allowPrivilegeEscalation": False,
            "readOnlyRootFilesystem": True,
            "capabilities": {"drop": ["ALL"]},
        },
    }
    return container | ({"envFrom": [{"secretRef": {"name": f"{own_name}-env"}}]} if member.environment else {})
