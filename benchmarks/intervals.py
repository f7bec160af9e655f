"""How often the 95% interval holds the exact value, and how wide it is.

Every trial has its own seed for the training set, the twirls and the shots.
"""

import argparse
from typing import Any

import numpy as np
from _harness import Bench, Case, in_parallel, make_device, print_table

BUDGETS = (10**3, 10**4, 10**6)
WORKLOADS = [
    ("random", (8, 6), "reference"),
    ("random", (8, 6), "coherent"),
    ("random", (4, 6), "calibrated"),
    ("random", (64, 6), "reference"),
    ("random", (8, 16), "reference"),
    ("ising", (8, 4), "reference"),
]


def trial(case: Case) -> Any:
    """For each budget, the error and the interval's half-width."""
    bench = Bench(*case.build(), make_device(case.device), case.seed)
    limit, outcomes = case.recipe["num_non_clifford"], []
    for shots in BUDGETS:
        plan = bench.piloted(
            False, shots=shots * case.circuits, num_non_clifford=limit, random_state=case.seed
        )
        result = bench.run(plan)
        outcomes.append((result.value - bench.exact, result.interval()[1] - result.value))
    return outcomes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=35000)
    parser.add_argument("--devices", nargs="+", default=["reference", "coherent", "calibrated"])
    args = parser.parse_args()
    seeds, rows = range(args.first_seed, args.first_seed + args.trials), []
    for family, size, device in WORKLOADS:
        if device not in args.devices:
            continue
        trials = [Case(family, size, seed, seed % 4, device) for seed in seeds]
        errors, halves = np.array(in_parallel(trial, trials)).T
        covered = (np.abs(errors) <= halves).mean(axis=1)
        widths = np.median(halves, axis=1) / np.sqrt((errors**2).mean(axis=1))
        cells = [f"{share:.1%}, {width:.1f}" for share, width in zip(covered, widths, strict=True)]
        rows.append([trials[0].workload, device, *cells])
    header = ["workload", "device", *(f"{shots:,} shots" for shots in BUDGETS)]
    print_table(
        f"Coverage, and median half-width over RMS error ({args.trials} trials)", header, rows
    )


if __name__ == "__main__":
    main()
