"""A whole deployment: a folder for each machine, one for the operator, and one for a cluster."""

import re
from pathlib import Path

from gradless.deploy import kubernetes, notes
from gradless.deploy.compose import compose_files
from gradless.deploy.keystore import KEYS, KeyStore
from gradless.deploy.plan import RUN_FILE, Membership, by_machine, folder_of, peer_keys, plan_members, slug
from gradless.deploy.run_copy import RunCopier
from gradless.deploy.sensor_files import SensorFiles
from gradless.deploy.software import Software
from gradless.deploy.systemd import systemd_files
from gradless.deploy.tree import Output, Tree, fingerprint, text, under
from gradless.loading import LoadedRun, load_method, load_run
from gradless.loading.consistency import plant_warning
from gradless_schemas.errors import InputError
from gradless_transport.keys import COORDINATOR, OPERATOR


class Deployment:
    """Everything is made in memory first, so that bad input writes nothing."""

    def __init__(self, loaded: LoadedRun, out: Path, software: Software) -> None:
        self._loaded, self._software = loaded, software
        self._members = plan_members(loaded)
        self._output = Output(out, f"gradless-{slug(out.resolve().name)}")
        self._files = SensorFiles(loaded, out)
        self._sensor_files = {member.service: self._files.of(member) for member in self._members}
        self._remarks = [f"Warning: {warning}."] if (warning := plant_warning(loaded.run)) else []
        self._keys: KeyStore | None = None
        security = loaded.run.security
        if security.keys or not security.off:
            folder = loaded.folder / security.keys if security.keys else out / KEYS
            self._keys = KeyStore(folder, out / KEYS, [OPERATOR, *(member.key for member in self._members)])

    def _keys_of(self, member: Membership | None) -> Tree:
        """With no member, the operator's."""
        if not self._keys:
            return {}
        if member is None:
            return self._keys.files_for(OPERATOR, [COORDINATOR])
        return self._keys.files_for(member.key, peer_keys(self._loaded, member))

    def _folder(self, copier: RunCopier, member: Membership, **tables: object) -> Tree:
        own = {RUN_FILE: copier.copy_for(member, **tables)}
        return own | self._keys_of(member) | self._sensor_files[member.service]

    def _steps(self, members: list[Membership]) -> list[str]:
        ports = [notes.opening(self._loaded, self._members, member) for member in members]
        return [*filter(None, ports), *(step for member in members for step in notes.chores(member, self._files))]

    def _machines(self) -> Tree:
        name, copier = self._output.name, RunCopier(self._loaded, self._members, bool(self._keys))
        tree = under(OPERATOR, {RUN_FILE: copier.copy_for(None)} | self._keys_of(None))
        for host, members in by_machine(self._members).items():
            folders = {member: self._folder(copier, member) for member in members}
            software = self._software.files_for(members)
            machine = under("software", software) | systemd_files(name, members, software)
            machine |= compose_files(name, folders, software, self._software.base_image)
            machine["README.md"] = notes.machine_readme(name, members, self._steps(members))
            for member, files in folders.items():
                machine |= under(member.service, files)
            tree |= under(f"machines/{folder_of(host)}", machine)
        return tree

    def _cluster(self, image: str | None) -> Tree:
        name = self._output.name
        members = [kubernetes.in_cluster(name, member) for member in self._members]
        copier = RunCopier(self._loaded, members, bool(self._keys))
        dashboard = {"bind": f"127.0.0.1:{kubernetes.DASHBOARD_PORT}"}
        folders = {member: self._folder(copier, member, dashboard=dashboard) for member in members}
        for member, files in folders.items():
            if sum(len(file.data) for file in files.values()) > kubernetes.MOST_SECRET_BYTES:
                self._remarks.append(
                    f"No Kubernetes manifests: the files of {member.service} pass 1 MiB, the most that a Secret "
                    "holds. To have them, put the large files in a wheel, and name it with --install."
                )
                return {}
        software = self._software.files_for(members)
        image = image or f"{name}:{fingerprint(software)}"
        forwarded = copier.copy_for(None, network={"coordinator": f"127.0.0.1:{kubernetes.COORDINATOR_PORT}"})
        tree = under(OPERATOR, {RUN_FILE: forwarded} | self._keys_of(None)) | under("software", software)
        tree["README.md"] = notes.cluster_readme(name, members, self._files, image)
        return under("kubernetes", tree | kubernetes.manifests(name, folders, image))

    def write(self, image: str | None) -> str:
        """Gives what to tell the user."""
        tree = self._machines() | self._cluster(image)
        if self._output.is_new or ".gitignore" in self._output.written:
            tree[".gitignore"] = text("# This folder holds secrets.\n*\n")
        self._output.check(tree)
        if self._keys:
            self._keys.save()
        removed = self._output.write(tree)
        for left in sorted(Path(path).parent for path in removed if re.fullmatch(r"machines/[^/]+/install\.sh", path)):
            self._remarks.append(f"{left.name} has no part any more. End its processes, and delete its folder there.")
        return self._summary()

    def _summary(self) -> str:
        out, lines = self._output.folder, []
        for host, members in by_machine(self._members).items():
            lines.append(f"{out / 'machines' / folder_of(host)}: {', '.join(member.service for member in members)}")
            lines += [f"  {step}" for step in self._steps(members)]
        if self._keys:
            made = len(self._keys.made)
            lines.append(f"\nKeys: {made} made, {len(self._members) + 1 - made} kept, in {self._keys.folder}.")
        else:
            lines.append("\nWarning: security is off. Whoever can reach a port can steer the equipment.")
        lines += [
            *self._remarks,
            "Copy each folder to its machine. There, run `docker compose up -d --build` or `sudo sh install.sh`.",
            "With no root and no Docker, give the plain commands in its README.md.",
            f"Then: gradless status {out / OPERATOR / RUN_FILE}",
        ]
        return "\n".join(lines)


def write_deployment(file: Path, out: Path, packages: list[str], image: str | None) -> str:
    if image is not None and not re.fullmatch(r"[a-z0-9][\w./:@-]*", image, re.ASCII):
        raise InputError(f'--image: write "{image}" as a name such as "registry.example/gradless:1"')
    loaded = load_run(file)
    load_method(loaded)  # settings that it refuses are better found here than on every machine
    try:
        return Deployment(loaded, out, Software(packages)).write(image)
    except OSError as error:
        raise InputError(f"cannot use {error.filename or out}: {error.strerror}") from error
