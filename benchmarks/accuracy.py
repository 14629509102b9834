"""How close `auto` gets for the measurements that it spends. It prints Markdown tables.

The peers' figures are read from benchmarks/peers. With --peers they are measured again, and stored there.
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from arithmetic import arithmetic, long_run
from bbob import bbob, bbob_other
from gain import gain
from hard_cases import hard
from harness import Bench
from plants import corridor, limits, plants
from sums import further, scale, stall, sums

SECTIONS = {
    section.__name__.replace("_", "-"): section
    for group in (
        (bbob, bbob_other, plants, limits, corridor, hard, gain),
        (sums, further, stall, scale, arithmetic, long_run),
    )
    for section in group
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sections", nargs="*", help=f"by default all: {', '.join(SECTIONS)}")
    parser.add_argument("--peers", action="store_true", help="run the peers again, and store their figures")
    parser.add_argument(
        "--data",
        type=Path,
        default=Path(__file__).resolve().parents[2] / "shared",
        help="the folder with data/ccpp, data/ble_rssi and plants/feeder33.csv, which three problems need",
    )
    parser.add_argument("--seeds", type=int, help="in place of each section's own number. BBOB has instances instead")
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--brief", action="store_true", help="one small case of each section, to see that it runs")
    given = parser.parse_args()
    if strange := [name for name in given.sections if name not in SECTIONS]:
        parser.error(f"no section is called {', '.join(strange)}: choose from {', '.join(SECTIONS)}")
    with ProcessPoolExecutor(given.processes) as pool:
        bench = Bench(pool, given.data, given.seeds, given.peers, given.brief)
        try:
            for name in given.sections or SECTIONS:
                print(f"\n## {name}")
                SECTIONS[name](bench)
        finally:
            pool.shutdown(cancel_futures=True)


if __name__ == "__main__":
    main()
