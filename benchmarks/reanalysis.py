"""Observables that were not named beforehand, beside runs that named them.

Each run is for the workload's own Z on every qubit. It is then asked for a neighbouring ZZ, a
distant ZZ, a string of four, the mean ZZ of all neighbours, and a connected correlator, whose error
comes from the covariance. The rival is a run of the same shots for that question alone.
"""

import argparse
from itertools import product
from typing import Any

import _deep
import numpy as np
from _counted import DEVICES, Counted, device_of
from _harness import IDEAL, covers, geometric_mean, in_parallel, print_table
from _scored import SHOTS

import vncdr
from vncdr.benchmarks import pauli_sum

QUBITS, DRAWS = 6, 5
QUESTIONS = ("neighbouring ZZ", "distant ZZ", "ZZZZ", "mean ZZ", "connected ZZ")


def z_sum(*strings: Any) -> Any:
    terms = [("Z" * len(own), tuple(own), 1 / len(strings)) for own in strings]
    return pauli_sum(terms, QUBITS, "qiskit")


def connected(results: list[vncdr.Result]) -> tuple[float, float]:
    """⟨AB⟩ − ⟨A⟩⟨B⟩ and its standard error."""
    both, first, second = (own.value for own in results)
    gradient = np.array([1, -second, -first])
    return both - first * second, float(np.sqrt(gradient @ vncdr.covariance(results) @ gradient))


def scores(results: list[vncdr.Result], exact: list[float]) -> list[float]:
    """The error, the standard error, and whether the 95% interval covers."""
    if len(exact) == 1:
        return [results[0].value - exact[0], results[0].stderr, covers(results[0], exact[0])]
    value, stderr = connected(results)
    error = value - (exact[0] - exact[1] * exact[2])
    return [error, stderr, abs(error) <= 2 * stderr]


def measure(case: tuple[str, str, int]) -> Any:
    """(reanalyzed, named) × questions × draws × ``scores``."""
    workload, device, seed = case
    bench = Counted(_deep.instance(workload, seed, QUBITS)[0], device_of(device, seed), seed)
    rng = np.random.default_rng(seed)
    left, far = rng.integers(QUBITS - 1), rng.integers(QUBITS - 3)
    questions = [
        [z_sum([left, left + 1])],
        [z_sum([far, far + 3])],
        [z_sum(rng.permutation(QUBITS)[:4])],
        [z_sum(*([q, q + 1] for q in range(QUBITS - 1)))],
        [z_sum([left, left + 1]), z_sum([left]), z_sum([left + 1])],
    ]

    def runs(observable: Any) -> list[Any]:
        experiment = bench.piloted(True, observable=observable, shots=SHOTS, random_state=seed)
        return [bench.run_with_counts(experiment) for _ in range(DRAWS)]

    firsts = runs([z_sum([qubit]) for qubit in range(QUBITS)])
    later, named = [], []
    for asked in questions:
        exact = [IDEAL.expectation(bench.circuit, own) for own in asked]
        later.append([scores(run[0].reanalyze(asked), exact) for run in firsts])
        named.append([scores(run, exact) for run in runs(asked)])
    return np.array([later, named])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=81000)
    parser.add_argument("--instances", type=int, default=2, help="of each workload and device")
    args = parser.parse_args()
    cells = list(product(_deep.WORKLOADS, DEVICES, range(args.instances)))
    cases = [
        (workload, device, args.first_seed + k) for k, (workload, device, _) in enumerate(cells)
    ]
    found, table = np.array(in_parallel(measure, cases)), []
    for place, name in enumerate(QUESTIONS):
        own = found[:, :, place]
        errors = np.sqrt((own[..., 0] ** 2).mean(axis=2)) + 1e-12
        is_live = own[:, 0, 0, 1] > 0
        ratios = errors[:, 0] / errors[:, 1]
        by_device = [ratios[is_live & [case[1] == device for case in cases]] for device in DEVICES]
        ratio = f"{geometric_mean(ratios[is_live]):.2f} ({max(map(geometric_mean, by_device)):.2f})"
        bars = geometric_mean(own[is_live, 0, :, 1] / own[is_live, 1, :, 1])
        covered = [f"{own[is_live, way, :, 2].mean():.0%}" for way in (0, 1)]
        table.append([name, float(np.median(errors[:, 0])), ratio, f"{bars:.2f}", *covered])
    header = ["question", "median error", "error over a named run's (worst device)", "bar over its"]
    print_table("Reanalysis at 1,000,000 shots", [*header, "covered", "named run's covered"], table)


if __name__ == "__main__":
    main()
