"""The error with ``post_select`` over that without, at the same shots.

xxz keeps its parity. In the [[4,2,2]] code, two logical qubits take steps of an Ising model between
encoding and measurement, and the stabilizers ZZZZ and XXXX are the checks.
"""

import argparse
from itertools import product
from typing import Any

import _deep
import numpy as np
from _counted import DEVICES, Counted, device_of
from _harness import IDEAL, covers, geometric_mean, in_parallel, native, print_table
from _scored import SHOTS
from qiskit import QuantumCircuit

from vncdr.benchmarks import pauli_sum

DRAWS, CHAIN = 8, 6
WORKLOADS = ("xxz, staggered Z", "xxz, one ZZ", "[[4,2,2]], logical Z")


def encoded(seed: int) -> QuantumCircuit:
    """The logical X are X₀X₁ and X₀X₂, and the logical Z are Z₀Z₂ and Z₀Z₁."""
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(4)
    field, coupling = rng.uniform(0.2, 0.5), rng.uniform(0.4, 0.9)
    circuit.h(0)
    circuit.cx([0, 1, 2], [1, 2, 3])
    for _ in range(rng.integers(6, 10)):
        circuit.rxx(field, [0, 1], [1, 3])
        circuit.rzz(coupling, 1, 2)
        circuit.rzz(coupling, 2, 3)
    return native(circuit)


def problem(workload: str, seed: int) -> tuple[Any, Any, list[str]]:
    if workload.startswith("xxz"):
        circuit, staggered = _deep.instance("xxz", seed, CHAIN)
        one = pauli_sum([("ZZ", (2, 3), 1.0)], CHAIN, "qiskit")
        return circuit, one if "ZZ" in workload else staggered, ["-" + "Z" * CHAIN]
    return encoded(seed), pauli_sum([("ZZ", (0, 1), 1.0)], 4, "qiskit"), ["ZZZZ", "XXXX"]


def measure(case: tuple[str, str, int, int]) -> Any:
    """(without, with) × draws × (error, standard error, whether covered, share that passed)."""
    workload, device, shots, seed = case
    circuit, observable, checks = problem(workload, seed)
    bench, found = Counted(circuit, device_of(device, seed), seed), []
    exact = IDEAL.expectation(circuit, observable)
    for post_select in (None, checks):
        options = {"observable": observable, "post_select": post_select, "shots": shots}
        experiment = bench.piloted(True, random_state=seed, **options)
        results = [bench.run_with_counts(experiment) for _ in range(DRAWS)]
        found.append(
            [(r.value - exact, r.stderr, covers(r, exact), r.acceptance or 1) for r in results]
        )
    return np.array(found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=82000)
    parser.add_argument("--instances", type=int, default=4, help="on each device")
    args = parser.parse_args()
    rows, each = list(product(WORKLOADS, (SHOTS // 30, SHOTS))), list(DEVICES) * args.instances
    cases = [
        (workload, device, shots, args.first_seed + number)
        for workload, shots in rows
        for number, device in enumerate(each)
    ]
    found, table = np.array(in_parallel(measure, cases)), []
    for (workload, shots), own in zip(rows, np.split(found, len(rows)), strict=True):
        errors = np.sqrt((own[..., 0] ** 2).mean(axis=2))
        by_device = (errors[:, 1] / errors[:, 0]).reshape(-1, len(DEVICES)).T
        ratio = f"{geometric_mean(by_device):.2f} ({max(map(geometric_mean, by_device)):.2f})"
        bars = geometric_mean(own[:, 1, :, 1] / own[:, 0, :, 1])
        shares = (f"{own[:, 1, :, place].mean():.0%}" for place in (2, 3))
        table.append(
            [workload, f"{shots:,}", float(np.median(errors[:, 1])), ratio, f"{bars:.2f}", *shares]
        )
    header = [
        "circuit",
        "shots",
        "median error",
        "over that without (worst device)",
        "bar over its",
    ]
    print_table("Post-selection", [*header, "covered", "passed"], table)


if __name__ == "__main__":
    main()
