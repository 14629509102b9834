"""A stand-in for the official Python image, made from this machine, so that the tests need no registry.

It holds this Python, a few system tools, and the wheels that a build needs, with pip set to use only those.
"""

import io
import re
import shutil
import subprocess
import sys
import sysconfig
import tarfile
from pathlib import Path

from support.docker import docker, run
from support.shared import ROOT

_TOOLS = """
sh cat chmod chown cp dirname env find id install ls mkdir rm sleep test true
useradd setpriv systemctl systemd-analyze
"""
_LEFT_OUT = {"site-packages", "dist-packages", "test", "idlelib", "tkinter", "turtledemo"}
_FILES = {
    "etc/passwd": "root:x:0:0::/root:/bin/sh\n",
    "etc/group": "root:x:0:\ndialout:x:20:\n",
    "etc/login.defs": "",
    "etc/nsswitch.conf": "passwd: files\ngroup: files\nhosts: files dns\n",
    "etc/pip.conf": "[global]\nno-index = true\nfind-links = /wheels\ncompile = false\n",
}
_DOCKERFILE = """
FROM {imported}
ENV PATH=/opt/python/bin:/usr/sbin:/usr/bin:/sbin:/bin LANG=C.UTF-8
RUN {python} -m venv /opt/python
"""


def _python_files():
    yield Path(sys.executable).resolve()
    library = Path(sysconfig.get_path("stdlib"))
    for entry in library.iterdir():
        if entry.name not in _LEFT_OUT and not entry.name.startswith("config-"):
            for path in entry.rglob("*") if entry.is_dir() else [entry]:
                if path.is_file() and ".opt-" not in path.name:
                    yield path
    yield from Path("/usr/share/python-wheels").glob("*.whl")  # where Debian's Python keeps pip


def _system_files():
    for tool in _TOOLS.split():
        found = shutil.which(tool, path="/usr/sbin:/usr/bin:/sbin:/bin")
        assert found, f"the stand-in image needs {tool}"
        yield Path(found)
    yield from Path("/usr/lib/systemd/system").glob("*.target")
    # What wheels may take for granted.
    wanted = r"=> (\S+/lib(?:stdc\+\+|gcc_s|z|m|dl|rt|pthread|util|resolv)\.so\.\d+)$"
    yield from map(Path, re.findall(wanted, run("/sbin/ldconfig", "-p"), re.MULTILINE))


def _with_libraries(files):
    binaries = [path for path in files if ".so" in path.name or path.parent.name in ("bin", "sbin")]
    return {*files, *map(Path, re.findall(r"(/\S+) \(0x", run("ldd", *binaries, check=False)))}


def _add(archive, name, data=b"", **fields):
    entry = tarfile.TarInfo(name)
    entry.size = len(data)
    for field, value in fields.items():
        setattr(entry, field, value)
    archive.addfile(entry, io.BytesIO(data))


def _write_root(stream, wheels):
    files = {str(path)[1:]: path for path in _with_libraries([*_python_files(), *_system_files()])}
    files |= {f"wheels/{path.name}": path for path in wheels.glob("*.whl")}
    files["bin/sh"] = Path("/bin/sh")
    folders = {str(parent) for name in files for parent in Path(name).parents} | {
        "etc/systemd/system",
        "opt",
        "run",
        "var/lib",
    }
    with tarfile.open(fileobj=stream, mode="w|") as archive:
        for folder in sorted(folders - {"."}):
            _add(archive, folder, type=tarfile.DIRTYPE, mode=0o755)
        _add(archive, "tmp", type=tarfile.DIRTYPE, mode=0o1777)
        for name, content in _FILES.items():
            _add(archive, name, content.encode())
        for name, path in files.items():
            status = path.stat()
            _add(archive, name, path.read_bytes(), mode=status.st_mode & 0o111 | 0o644, mtime=int(status.st_mtime))


def make_base(tag, scratch):
    """Every image built on it inherits a label, by which `remove_base` finds ours and no others."""
    wheels = scratch / "wheels"
    pins = ["--constraint", ROOT / "constraints.txt"]
    run(sys.executable, "-m", "pip", "download", "--quiet", "--dest", wheels, *pins, f"{ROOT}[all]", "hatchling")
    with (scratch / "root.tar").open("wb") as stream:
        _write_root(stream, wheels)
    docker("import", "--change", f"LABEL gradless.test={tag}", scratch / "root.tar", f"{tag}:imported")
    (scratch / "root.tar").unlink()
    shutil.rmtree(wheels)
    dockerfile = _DOCKERFILE.format(imported=f"{tag}:imported", python=Path(sys.executable).resolve())
    docker("build", "--force-rm", "--tag", tag, "-", input=dockerfile)


def remove_base(tag):
    label = f"--filter=label=gradless.test={tag}"
    if containers := docker("ps", "--all", "--quiet", label).split():
        docker("rm", "--force", "--volumes", *containers)
    for image in dict.fromkeys(docker("images", "--all", "--quiet", label).split()):  # the newest first
        subprocess.run(["docker", "rmi", "--force", image], capture_output=True)
