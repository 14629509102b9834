"""Write peers.json: what three optimisers that see the whole sum reach on the further problems.

It runs the accuracy suite's own peers, with their settings. It needs `cma` and `nevergrad`, but not gradless:

    python benchmarks/peers.py ../shared/accuracy
"""

import json
import sys
from importlib import import_module
from pathlib import Path

from problems import PROBLEMS


def main(folder: str) -> None:
    sys.path.insert(0, folder)
    suite, central = import_module("suite"), import_module("central")
    cells = central.table({name: lambda make=make: suite.Problem(*make()) for name, make in PROBLEMS.items()})
    lines = ",\n".join(f" {json.dumps(cell)}: {json.dumps(gaps)}" for cell, gaps in cells.items())
    Path(__file__).with_suffix(".json").write_text(f"{{\n{lines}\n}}\n")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])
