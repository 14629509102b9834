"""Files of NAME=value lines. Compose and systemd each unquote them in a way of their own, so gradless reads them."""

import re
from pathlib import Path

from gradless.loading.document import read_text
from gradless_schemas.errors import InputError

_LINE = re.compile(r"""(?:export\s+)?(?P<name>[^\s=]+)\s*=\s*(?P<quote>["']?)(?P<value>.*)(?P=quote)""")


def read_env_file(path: Path) -> dict[str, str]:
    """A value is taken as written, but for spaces and one pair of quotes around it."""
    variables = {}
    for number, line in enumerate(map(str.strip, read_text(path).split("\n")), 1):
        if not line or line.startswith(("#", ";")):
            continue
        if not (match := _LINE.fullmatch(line)):
            raise InputError(f"{path}, line {number}: write NAME=value, on one line")  # the line may hold a secret
        variables[match["name"]] = match["value"]
    return variables
