"""Error and coverage of the mean Z on 51 and 127 qubits.

The device truncates, so its value without noise is the reference. How far that lies from our sparse
engine at a lower threshold is the reference's own uncertainty.
"""

import argparse
import sys
from pathlib import Path
from typing import Any

import numpy as np
from _harness import Bench, in_parallel, native, print_table
from qiskit_ibm_runtime.fake_provider import FakeBoston

import vncdr
from vncdr.benchmarks import NoisyDevice, kicked_ising, pauli_sum

sys.path.append(str(Path(__file__).parents[1] / "examples"))
from floquet import DEVICE_THRESHOLD, problem

SHOTS, DRAWS, FINE_THRESHOLD = 10**6, 6, 1e-5
EAGLE_ANGLE, EAGLE_ERROR = 0.6, 0.01
#: The cycles of each Floquet workload.
WORKLOADS = {"floquet51, 3 cycles": 3, "floquet51, 4 cycles": 4, "eagle, 5 steps": None}


def setting(folder: Path, workload: str, seed: int) -> tuple[Any, Any, NoisyDevice]:
    if cycles := WORKLOADS[workload]:
        backend = FakeBoston()
        device = NoisyDevice.from_backend(backend, threshold=DEVICE_THRESHOLD)
        return *problem(folder / "utility" / "floquet51.qasm", cycles, backend), device
    edges = np.loadtxt(folder / "eagle" / "edges.txt", delimiter=",", dtype=int)
    circuit = native(kicked_ising(edges, EAGLE_ANGLE, 5, framework="qiskit"))
    width = circuit.num_qubits
    observable = pauli_sum([("Z", [q], 1 / width) for q in range(width)], width, "qiskit")
    return circuit, observable, NoisyDevice.uneven(EAGLE_ERROR, seed, threshold=FINE_THRESHOLD)


def measure(case: tuple[Path, str, int]) -> Any:
    """Draws × (reference, unmitigated, mitigated, half-width)."""
    bench = Bench(*setting(*case), case[2])
    experiment = bench.piloted(False, shots=SHOTS, random_state=case[2])
    results = [bench.run(experiment) for _ in range(DRAWS)]
    return [(bench.exact, r.unmitigated, r.value, r.interval()[1] - r.value) for r in results]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folder", type=Path, help="holds utility/floquet51.qasm and eagle/edges.txt"
    )
    parser.add_argument("--plans", type=int, default=4, help="of each workload")
    parser.add_argument("--first-seed", type=int, default=9200)
    args = parser.parse_args()
    seeds, rows = range(args.first_seed, args.first_seed + args.plans), []
    for workload in WORKLOADS:
        circuit, observable, _ = setting(args.folder, workload, 0)
        finer = vncdr.NearCliffordSimulator(observable, threshold=FINE_THRESHOLD)(circuit)
        trials = in_parallel(measure, [(args.folder, workload, seed) for seed in seeds])
        exact, noisy, values, halves = np.reshape(trials, (-1, 4)).T
        errors = [float(np.sqrt(np.mean((v - exact) ** 2))) for v in (noisy, values)]
        covered = f"{(np.abs(values - exact) <= halves).sum()} of {len(values)}"
        rows.append(
            [
                workload,
                f"{exact[0]:.4f}",
                abs(finer - exact[0]),
                *errors,
                covered,
                np.median(halves),
            ]
        )
    header = [
        "workload",
        "reference",
        "its uncertainty",
        "unmitigated",
        "ours",
        "covered",
        "half-width",
    ]
    print_table(f"RMS errors at {SHOTS:,} shots", header, rows)


if __name__ == "__main__":
    main()
