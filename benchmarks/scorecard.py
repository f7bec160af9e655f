"""Error, coverage, width, time and memory, each beside an earlier run that is stored.

The error is our RMS error over tuned ZNE's, as a geometric mean over the instances. The width is
the standard error over the real one, so 1 is right. Each ± is a sampling error, by the bootstrap
over instances. A change is measured instance by instance, which makes it surer than either figure.
"""

import argparse
import json
import sys
from collections.abc import Callable
from pathlib import Path
from subprocess import check_output
from typing import Any

import numpy as np
from _harness import geometric_mean, in_parallel, print_table
from _scored import Row, rows

STORED = Path(__file__).with_suffix(".json")
#: What is kept of an instance: our RMS error and the rival's, the share of the intervals that
#: cover, the mean of (error / standard error)², and the share of the draws that warn.
OURS, RIVAL, COVERED, SQUARED_SCORE, WARNED = range(5)
#: Cases of ``overhead.py``, and what each needs in the folder of third-party data.
TIMED = {
    "water, 10⁷ shots": "molecules",
    "127 qubits, 50 steps, 10⁶ shots": "eagle",
    "function executor, 127 qubits, 5 steps": "eagle",
    "function executor, random(64, 6)": "",
}
_REPEATS, _RESAMPLES = 3, 400
_SUMMARY = ["error (worst cell)", "over its reference row", "covered", "width", "warned"]


def measure(case: tuple[Row, tuple[Any, ...], int]) -> list[float]:
    row, cell, seed = case
    bench, results, rival = row.trial(*cell, seed)
    errors = np.array([result.value for result in results]) - bench.exact
    halves, stderrs = np.transpose([(r.interval()[1] - r.value, r.stderr) for r in results])
    found = [np.sqrt(np.mean(errors**2)), rival, np.mean(np.abs(errors) <= halves)]
    found += [np.mean((errors / stderrs) ** 2), np.mean([bool(r.diagnostics) for r in results])]
    return [float(f"{value:.4g}") for value in found]


def accuracy(chosen: dict[str, Row], first_seed: int) -> dict[str, Any]:
    """Row → instances × what is kept. The instances of one cell follow each other."""
    cases = {
        name: [
            (row, cell, first_seed + 100 * row.family + row.instances * place + instance)
            for place, cell in enumerate(row.cells)
            for instance in range(row.instances)
        ]
        for name, row in chosen.items()
    }
    found = iter(in_parallel(measure, [case for own in cases.values() for case in own]))
    return {name: [next(found) for _ in own] for name, own in cases.items()}


def overhead(folder: Path, name: str) -> list[list[float]]:
    """Fresh processes × (seconds, peak MB)."""
    command = [sys.executable, str(Path(__file__).with_name("overhead.py")), str(folder)]
    runs = (check_output([*command, "--repeats=1", f"--case={name}"]) for _ in range(_REPEATS))
    return [[round(value, 2) for value in json.loads(run)[:2]] for run in runs]


def estimate(values: Any, statistic: Callable[[Any], float], form: str = ".2f") -> str:
    draws = np.random.default_rng(0).choice(values, (_RESAMPLES, len(values)))
    return f"{statistic(values):{form}} ± {np.std(list(map(statistic, draws))):{form}}"


def summary(name: str, row: Row, run: dict[str, Any]) -> list[str]:
    """The error with that of the worst cell, that over the reference row's, and the interval."""
    if name not in run:
        return [""] * 5
    found = np.array(run[name]).T
    ratios = found[OURS] / found[RIVAL]
    worst = max(map(geometric_mean, ratios.reshape(len(row.cells), -1)))
    beside = ""
    if row.reference in run:
        beside = estimate(found[OURS] / np.array(run[row.reference])[:, OURS], geometric_mean)
    return [
        f"{estimate(ratios, geometric_mean)} ({worst:.2f})",
        beside,
        estimate(found[COVERED], np.mean, ".0%"),
        estimate(found[SQUARED_SCORE], lambda squares: squares.mean() ** -0.5),
        f"{found[WARNED].mean():.0%}",
    ]


def print_accuracy(chosen: dict[str, Row], now: dict[str, Any], stored: dict[str, Any]) -> None:
    table = []
    for name, row in chosen.items():
        change = ""
        if name in stored:
            ratios = np.array(now[name])[:, OURS] / np.array(stored[name])[:, OURS]
            change = estimate(ratios, geometric_mean)
        table.append([name, "now", *summary(name, row, now), change])
        table += [["", "stored", *summary(name, row, stored), ""]] * (name in stored)
    print_table("Accuracy", ["row", "run", *_SUMMARY, "error over the stored"], table)


def print_overhead(now: dict[str, Any], stored: dict[str, Any]) -> None:
    def cells(run: dict[str, Any], name: str) -> list[str]:
        columns = zip(np.transpose(run.get(name, [])), (".2f", ".0f"), strict=False)
        return [estimate(values, np.mean, form) for values, form in columns] or ["", ""]

    table = [[name, *cells(now, name), *cells(stored, name)] for name in TIMED if name in now]
    header = ["call", "seconds", "peak MB", "stored seconds", "stored MB"]
    print_table("Our own time and memory; times compare only on one machine", header, table)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    data = Path(__file__).parents[2] / "shared" / "data"
    parser.add_argument("folder", type=Path, nargs="?", default=data, help="as for overhead.py")
    parser.add_argument("--first-seed", type=int, default=60000)
    parser.add_argument("--rows", nargs="+", help="only those whose names have one of these words")
    parser.add_argument("--against", type=Path, default=STORED, help="the earlier run")
    parser.add_argument("--store", type=Path, nargs="?", const=STORED, help="keeps this run")
    parser.add_argument("--stored", action="store_true", help="only prints the earlier run")
    args = parser.parse_args()

    def is_chosen(name: str) -> bool:
        return not args.rows or any(word in name for word in args.rows)

    stored = json.loads(args.against.read_bytes()) if args.against.exists() else {}
    stored = stored["rows"] if stored.get("first_seed") == args.first_seed else {}
    chosen = {name: row for name, row in rows(args.folder).items() if is_chosen(name)}
    if args.stored:
        table = [[name, *summary(name, row, stored)] for name, row in chosen.items()]
        print_table("Accuracy", ["row", *_SUMMARY], table)
        return
    now = accuracy(chosen, args.first_seed)
    print_accuracy(chosen, now, stored)
    for name, needed in TIMED.items():
        if is_chosen(name) and (not needed or (args.folder / needed).is_dir()):
            now[name] = overhead(args.folder, name)
    print_overhead(now, stored)
    if args.store:
        kept = {"first_seed": args.first_seed, "rows": stored | now}
        args.store.write_text(json.dumps(kept).replace(']], "', ']],\n"') + "\n")


if __name__ == "__main__":
    main()
