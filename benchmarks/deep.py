"""Error and coverage on deep circuits and uneven devices, beside tuned ZNE at equal total shots.

Every instance has its own angles, depth, device and training set.
"""

import argparse
from itertools import product
from typing import Any

import numpy as np
from _harness import Bench, in_parallel, print_table
from _versus import OVERALL, overall, summary, trials

from vncdr import benchmarks

WORKLOADS = ("quench", "xxz", "kicked", "echo", "maxcut")
ERRORS, BUDGETS = (0.004, 0.01, 0.02), (10**6, 10**7)


def instance(workload: str, seed: int, num_qubits: int = 8) -> tuple[Any, Any]:
    """The workload with each angle moved by up to 20%, and up to one step more or fewer."""
    rng = np.random.default_rng(seed)
    a, b, *others = rng.uniform(0.8, 1.2, 8)
    more, size = int(rng.integers(-1, 2)), {"num_qubits": num_qubits}
    if workload == "quench":
        return benchmarks.quench(0.5 * a, -0.5 * b, steps=8 + more, **size)
    if workload == "xxz":
        return benchmarks.xxz(0.3 * a, 0.6 * b, steps=6 + more, **size)
    if workload == "kicked":
        return benchmarks.kicked(0.6 * a, steps=12 + more, **size)
    if workload == "echo":
        return benchmarks.echo(0.3 * a, seed=seed, steps=5 + more, **size)
    gammas, betas = np.reshape(others, (2, 3)) * [[0.42, 0.8, 0.94], [0.61, 0.46, 0.24]]
    return benchmarks.maxcut(gammas, betas, seed=seed, **size)


def measure(case: tuple[str, float, int]) -> Any:
    workload, error, seed = case
    bench = Bench(*instance(workload, seed), benchmarks.NoisyDevice.uneven(error, seed), seed)
    return trials(bench, BUDGETS, seed)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", type=int, default=6, help="of each workload and error rate")
    parser.add_argument("--first-seed", type=int, default=7000)
    args = parser.parse_args()
    cells = list(product(WORKLOADS, ERRORS))
    seeds = args.first_seed + np.arange(len(cells) * args.instances).reshape(len(cells), -1)
    cases = [(*cell, int(seed)) for cell, own in zip(cells, seeds, strict=True) for seed in own]
    found = np.reshape(in_parallel(measure, cases), (*seeds.shape, len(BUDGETS), -1))
    totals = []
    for place, budget in enumerate(BUDGETS):
        summaries = {cell: summary(own[:, place]) for cell, own in zip(cells, found, strict=True)}
        header = ["workload", "error rate", *summaries[cells[0]]]
        rows = [[w, str(e), *map(float, own.values())] for (w, e), own in summaries.items()]
        print_table(f"RMS errors at {budget:,} shots", header, rows)
        for errors in (ERRORS[:2], ERRORS[2:]):
            own = [summaries[cell] for cell in cells if cell[1] in errors]
            totals.append([" and ".join(map(str, errors)), f"{budget:,}", *overall(own)])
    print_table("Geometric means, and the worst cell", ["error rates", "shots", *OVERALL], totals)


if __name__ == "__main__":
    main()
