"""Error and coverage where an executor returns an array or a float, and not counts.

Twirls must then flip all terms together, which these observables do not allow.
"""

import argparse
from itertools import product
from typing import Any

import numpy as np
from _deep import instance
from _harness import Bench, combine, in_parallel, print_table
from qiskit.quantum_info import SparsePauliOp

from vncdr.benchmarks import NoisyDevice

WORKLOADS, RETURNS = ("maxcut", "Heisenberg energy", "mixed-field energy"), ("array", "float")
BUDGETS, DRAWS, QUBITS = (10**5, 10**6, 10**7), 4, 4


def problem(workload: str, seed: int) -> tuple[Any, Any]:
    if workload == "maxcut":
        return instance("maxcut", seed, num_qubits=6)
    bonds = [[qubit, qubit + 1] for qubit in range(QUBITS - 1)]
    if workload == "Heisenberg energy":
        circuit, terms = "xxz", [(2 * letter, bond, 1) for letter in "XYZ" for bond in bonds]
    else:
        fields = [(letter, [qubit], 1) for letter in "XZ" for qubit in range(QUBITS)]
        circuit, terms = "quench", [("ZZ", bond, 1) for bond in bonds] + fields
    energy = SparsePauliOp.from_sparse_list(terms, QUBITS) / QUBITS
    return instance(circuit, seed, QUBITS)[0], energy


def measure(case: tuple[str, int]) -> Any:
    """``RETURNS`` × draws × (error, half-width, standard error, unmitigated error)."""
    seed = case[1]
    bench = Bench(*problem(*case), NoisyDevice.uneven((0.004, 0.01)[seed % 2], seed), seed)
    experiment = bench.piloted(False, shots=BUDGETS[seed % 3], random_state=seed)
    values, shots = bench.values(experiment), np.array(experiment.shots)[:, None]
    arrays = [bench.sample(values, shots) for _ in range(DRAWS)]
    floats = [list(array @ bench.weights + bench.observables.offsets[0]) for array in arrays]
    results = [combine(experiment, returned) for returned in arrays + floats]
    found = [
        (r.value - bench.exact, r.interval()[1] - r.value, r.stderr, r.unmitigated - bench.exact)
        for r in results
    ]
    return np.reshape(found, (len(RETURNS), DRAWS, -1))


def summary(found: Any) -> list[Any]:
    errors, halves, stderrs, unmitigated = found.reshape(-1, 4).T
    sizes = [float(np.sqrt(np.mean(own**2))) for own in (unmitigated, errors, stderrs)]
    return [*sizes, f"{np.mean(np.abs(errors) <= halves):.0%}", np.abs(errors / stderrs).max()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", type=int, default=30, help="of each workload")
    parser.add_argument("--first-seed", type=int, default=52000)
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.instances)
    found = np.array(in_parallel(measure, list(product(WORKLOADS, seeds))))
    rows = [
        [workload, returned, *summary(own[:, place])]
        for workload, own in zip(WORKLOADS, np.split(found, len(WORKLOADS)), strict=True)
        for place, returned in enumerate(RETURNS)
    ]
    header = ["workload", "returns", "unmitigated", "ours", "standard error", "covered"]
    print_table("RMS errors", [*header, "largest error in standard errors"], rows)


if __name__ == "__main__":
    main()
