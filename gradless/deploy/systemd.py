"""One machine's systemd units, and the script that installs them."""

import re
import shlex

from gradless.deploy.container import ENV_FILE
from gradless.deploy.plan import PARKING_SECONDS, Membership
from gradless.deploy.sensor_files import device_paths
from gradless.deploy.tree import Tree, text

_SYSTEM_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"

_UNIT = """\
# From `gradless deploy`. Make changes of your own with `systemctl edit {unit}`.
[Unit]
Description=gradless {service} of {name}
Wants=network-online.target
After=network-online.target
StartLimitIntervalSec=0

[Service]
ExecStart=/opt/{name}/venv/bin/gradless {arguments}
User=gradless
StateDirectory={name}/{service}
StateDirectoryMode=0750
# With this PATH, a sensor's `python3` is the one that has the packages of --install.
Environment=PYTHONUNBUFFERED=1 HOME=/tmp PATH=/opt/{name}/venv/bin:{path}
{more}Restart=on-failure
RestartSec=2
# Bad input is not mended by starting again.
RestartPreventExitStatus=2
# Only gradless gets SIGTERM: it needs its sensor's programs to park the device.
KillMode=mixed
TimeoutStopSec={parking}
NoNewPrivileges=yes
ProtectSystem=strict
ProtectHome=read-only
PrivateTmp=yes

[Install]
WantedBy=multi-user.target
"""

_INSTALL = """\
#!/bin/sh
# Installs this machine's part of the run as systemd services, and starts them. Run it as root.
# Running it again updates them, and keeps their state in /var/lib/{name}.
set -eu
umask 022
cd "$(dirname "$0")"
name={name}
services="{services}"
python=${{PYTHON:-python3}}

fail() {{
    echo "error: $1" >&2
    exit 2
}}

[ "$(id -u)" = 0 ] || fail "run this as root: sudo sh $0"
"$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
    fail "gradless needs Python 3.11 or newer. Name one: sudo PYTHON=/path/to/python sh $0"
for file in {needed}; do
    [ -f "$file" ] || fail "$file is missing. README.md says what it must hold"
done
id gradless >/dev/null 2>&1 || useradd --system --user-group --home-dir /nonexistent --no-create-home gradless
"$python" -c 'import subprocess as s, sys; s.check_call([sys.executable, "-c", ""], user="gradless")' 2>/dev/null ||
    fail "the user gradless cannot run $python. Name a Python outside any home folder in PYTHON"

for unit in /etc/systemd/system/"$name".*.service; do
    [ -e "$unit" ] || continue
    systemctl stop "${{unit##*/}}"
    systemctl --quiet disable "${{unit##*/}}"
    rm "$unit"
done
rm -rf "/etc/$name"

"$python" -m venv "/opt/$name/venv" || fail "Python's venv module is missing. On Debian: apt install python3-venv"
pip="/opt/$name/venv/bin/pip --quiet --disable-pip-version-check"
(cd software && $pip install --constraint constraints.txt --requirement requirements.txt) ||
    fail "pip failed. If this machine cannot have the pinned versions, empty software/constraints.txt"
# A wheel whose version is unchanged may still hold other code.
$pip install --force-reinstall --no-deps {wheels}

install -d -m 750 -g gradless "/etc/$name"
for service in $services; do
    cp -R "$service" "/etc/$name/$service"
    [ ! -f "$service.env" ] || install -m 600 "$service.env" "/etc/$name/$service/{env_file}"
    chown -R gradless:gradless "/etc/$name/$service"
    chmod -R go-rwx "/etc/$name/$service"
    install -m 644 "systemd/$name.$service.service" /etc/systemd/system/
done
systemctl daemon-reload
for service in $services; do
    systemctl --quiet enable "$name.$service.service"
    systemctl restart "$name.$service.service"
done
echo "Started: $services. To watch: journalctl --follow --unit '$name.*'"
"""


def _word(argument: str) -> str:
    if re.fullmatch(r"[\w./=-]+", argument, re.ASCII):
        return argument
    escaped = argument.replace("\\", "\\\\").replace('"', '\\"').replace("%", "%%").replace("$", "$$")
    return f'"{escaped}"'


def systemd_files(name: str, members: list[Membership], software: Tree) -> Tree:
    files: Tree = {}
    for member in members:
        service, unit = member.service, f"{name}.{member.service}.service"
        arguments = " ".join(map(_word, member.arguments(f"/etc/{name}/{service}", f"/var/lib/{name}/{service}")))
        more = "SupplementaryGroups=dialout\n" if device_paths(member) else ""
        files[f"systemd/{unit}"] = text(
            _UNIT.format(
                unit=unit,
                name=name,
                service=service,
                arguments=arguments,
                more=more,
                parking=PARKING_SECONDS,
                path=_SYSTEM_PATH,
            )
        )
    services = " ".join(member.service for member in members)
    needed = " ".join(["software/requirements.txt", *filter(None, (member.env_file for member in members))])
    wheels = shlex.join(f"software/{path}" for path in software if path.endswith(".whl"))
    script = _INSTALL.format(name=name, services=services, needed=needed, env_file=ENV_FILE, wheels=wheels)
    return files | {"install.sh": text(script, 0o755)}
