"""The Kubernetes pods, each run by Docker as its manifest describes it. No cluster takes part."""

import base64
import os

import pytest
import yaml

from support.docker import docker, logs, unique
from support.docker_site import TOKEN, Site
from support.processes import wait_until

pytestmark = [pytest.mark.docker, pytest.mark.timeout(900)]


def mount_secret(folder, secret, items, group):
    """As the kubelet lays it out: root's files, behind links, open to the pod's group."""
    for item in items:
        path = folder / "..data" / item["path"]
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(base64.b64decode(secret["data"][item["key"]]))
        path.chmod(item["mode"])
        os.chown(path, 0, group)
    for entry in (folder / "..data").iterdir():
        (folder / entry.name).symlink_to(f"..data/{entry.name}")


def start_pod(name, pod, secrets, network, scratch):
    (container,), context = pod["containers"], pod["securityContext"]
    sources = {volume["name"]: volume for volume in pod["volumes"]}
    options = ["--user", f"{context['runAsUser']}:{context['runAsGroup']}", "--read-only", "--cap-drop", "ALL"]
    for mount in container["volumeMounts"]:
        folder = scratch / mount["name"]
        folder.mkdir(parents=True)
        os.chown(folder, 0, context["fsGroup"])
        folder.chmod(0o2775)
        if source := sources.get(mount["name"], {}).get("secret"):
            mount_secret(folder, secrets[source["secretName"]], source["items"], context["fsGroup"])
        options += ["--volume", f"{folder}:{mount['mountPath']}:{'ro' if mount.get('readOnly') else 'rw'}"]
    if "envFrom" in container:
        options += ["--env", f"EAST_TOKEN={TOKEN}"]
    docker("run", "--detach", "--name", name, "--network", network, *options, container["image"], *container["command"])


def test_the_pods_run_to_the_simulators_bits(base_image, lan, cleanup, processes, tmp_path):
    site, image = Site(tmp_path), unique("gradless-pods")
    site.deploy(image=image)
    folder = site.out / "kubernetes"
    docker("build", "--force-rm", "--build-arg", f"BASE_IMAGE={base_image}", "--tag", image, folder / "software")
    secrets = {item["metadata"]["name"]: item for item in yaml.safe_load_all((folder / "secrets.yaml").read_text())}
    pods = {}
    for item in yaml.safe_load_all((folder / "workloads.yaml").read_text()):
        if item["kind"] == "StatefulSet":
            service, name, pod = item["spec"]["serviceName"], unique("gradless-pod"), item["spec"]["template"]["spec"]
            lan.add(service)
            cleanup.callback(docker, "rm", "--force", name, check=False)
            start_pod(name, pod, secrets, lan.network_of(service), tmp_path / service)
            pods[service] = name, pod["containers"][0]["readinessProbe"]["exec"]["command"]

    coordinator = pods["gradless-plant-coordinator"][0]
    wait_until(lambda: "Finished after" in logs(coordinator), lambda: [logs(name) for name, _ in pods.values()])
    site.assert_simulation_equals(tmp_path / "gradless-plant-coordinator" / "state" / "run", processes)
    for name, probe in pods.values():
        docker("exec", name, *probe)
        docker("stop", "--time", "60", name)
        assert docker("wait", name) == "0"
