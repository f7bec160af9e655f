"""The time of a script with no compiled kernels on disk, beside that of its later runs."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from _harness import print_table

EXAMPLES = Path(__file__).parents[1] / "examples"


def first_and_later(script: Path) -> list[float]:
    with tempfile.TemporaryDirectory() as cache:
        seconds, environment = [], os.environ | {"NUMBA_CACHE_DIR": cache}
        for _ in range(2):
            start = time.perf_counter()
            command = [sys.executable, str(script)]
            subprocess.run(command, env=environment, check=True, capture_output=True)
            seconds.append(time.perf_counter() - start)
        return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scripts", type=Path, nargs="*", default=[EXAMPLES / "quick_start.py"])
    parser.add_argument("--repeats", type=int, default=5)
    args, rows = parser.parse_args(), []
    for script in args.scripts:
        pairs = [first_and_later(script) for _ in range(args.repeats)]
        ratios = [first / later for first, later in pairs]
        medians = map(statistics.median, (*zip(*pairs, strict=True), ratios))
        rows.append([script.name, *medians, max(ratios)])
    header = ["script", "first, s", "later, s", "ratio", "worst ratio"]
    print_table("The first run, as medians", header, rows)


if __name__ == "__main__":
    main()
