"""Error and coverage on deep circuits whose observable takes many measurement groups.

Each deep workload keeps its own observable, and gains random strings on three qubits. Their
coefficients are a small share of its size, or as large in all as it is.
"""

import argparse
from itertools import product
from typing import Any

import numpy as np
from _deep import WORKLOADS, instance
from _harness import Bench, in_parallel, print_table
from qiskit.quantum_info import SparsePauliOp

from vncdr.benchmarks import NoisyDevice

SHOTS, DRAWS, QUBITS, STRINGS, ERROR = 10**6, 6, 6, 60, 0.006
#: The sum of the further coefficients' sizes.
SIZES = {"small": 0.1, "large": 1.0}


def with_strings(observable: SparsePauliOp, size: float, seed: int) -> SparsePauliOp:
    rng = np.random.default_rng(seed)
    weights = rng.normal(size=STRINGS)
    strings = [
        ("".join(rng.choice(list("XYZ"), 3)), rng.permutation(QUBITS)[:3].tolist(), weight)
        for weight in size * weights / np.abs(weights).sum()
    ]
    return (observable + SparsePauliOp.from_sparse_list(strings, QUBITS)).simplify()


def measure(case: tuple[str, str, int]) -> Any:
    """Draws × (groups, circuits, unmitigated error, error, half-width)."""
    size, workload, seed = case
    circuit, observable = instance(workload, seed, QUBITS)
    observable = with_strings(observable, SIZES[size], seed)
    bench = Bench(circuit, observable, NoisyDevice.uneven(ERROR, seed), seed)
    experiment = bench.piloted(True, shots=SHOTS, random_state=seed)
    sizes = len(bench.observables.groups), len(experiment.shots)
    return [
        (*sizes, r.unmitigated - bench.exact, r.value - bench.exact, r.interval()[1] - r.value)
        for r in (bench.run_with_counts(experiment) for _ in range(DRAWS))
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", type=int, default=6, help="of each workload and size")
    parser.add_argument("--first-seed", type=int, default=43000)
    args = parser.parse_args()
    cells, rows = list(product(SIZES, WORKLOADS)), []
    seeds = range(args.first_seed, args.first_seed + args.instances)
    found = in_parallel(measure, [(*cell, seed) for cell in cells for seed in seeds])
    for cell, table in zip(cells, np.reshape(found, (len(cells), -1, 5)), strict=True):
        groups, circuits, before, errors, halves = table.T
        before, after = (float(np.sqrt(np.mean(own**2))) for own in (before, errors))
        covered, width = np.mean(np.abs(errors) <= halves), np.median(halves) / after
        sizes = int(np.median(groups)), int(np.median(circuits))
        rows.append([*cell, *sizes, before, after, f"{covered:.0%}", width])
    header = ["further terms", "workload", "groups", "circuits", "unmitigated", "ours"]
    print_table(f"RMS errors at {SHOTS:,} shots", [*header, "covered", "width"], rows)


if __name__ == "__main__":
    main()
