"""Starts one container of the demo: `start.py coordinator`, or `start.py agent NAME`.

Each makes its own key at its first start, in its own volume. Only public keys pass through the shared one.
"""

import os
import shutil
import sys
import time
import tomllib
from pathlib import Path

from gradless_schemas.folders import replace_file
from gradless_transport.keys import COORDINATOR, OPERATOR, agent_member, ensure_key, public_path

STATE, PUBLIC = Path("/state"), Path("/public")
KEYS, RUN_FILE = STATE / "keys", STATE / "run.toml"


def exchange_keys(own, everyone):
    for member in own:
        ensure_key(KEYS, member)
        replace_file(public_path(PUBLIC, member), public_path(KEYS, member).read_bytes())
    for member in everyone:
        waited = 0
        while not public_path(PUBLIC, member).exists():
            time.sleep(0.25)
            waited += 1
            if waited % 40 == 0:
                print(f"waiting for the public key of {member}")
        shutil.copy(public_path(PUBLIC, member), KEYS)


def main(role, name=None):
    shutil.copyfile(Path(__file__).with_name("run.toml"), RUN_FILE)
    everyone = [COORDINATOR, OPERATOR, *map(agent_member, tomllib.loads(RUN_FILE.read_text("utf-8"))["agents"])]
    if role == "agent":
        exchange_keys([agent_member(name)], everyone)
        options = ["--name", name, "--state", STATE / "run"]
    else:
        exchange_keys([COORDINATOR, OPERATOR], everyone)
        options = ["--out", STATE / "run", "--stay"]
    os.execvp("gradless", ["gradless", role, RUN_FILE, *options])


if __name__ == "__main__":
    main(*sys.argv[1:])
