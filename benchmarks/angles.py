"""Coverage where two-qubit rotations run as one gate, and the device misses their angles.

The circuits are in IBM's fractional gates, on 6 qubits. The reference device has no such error.
The coherent one adds 0.02 to every angle, and the uneven one another error on each pair.
"""

import argparse
from itertools import product
from typing import Any

import numpy as np
from _harness import Bench, in_parallel, make_device, print_table
from qiskit import QuantumCircuit

from vncdr.benchmarks import NoisyDevice, pauli_sum

QUBITS, DRAWS = 6, 4
DEVICES, WORKLOADS = ("reference", "coherent", "uneven"), ("quench", "xxz", "maxcut", "random")
_EDGES = [(q, q + 1) for start in (0, 1) for q in range(start, QUBITS - 1, 2)]


def workload(name: str, seed: int) -> tuple[Any, Any]:
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(QUBITS)
    (field, coupling), steps = rng.uniform(0.2, 0.9, 2), int(rng.integers(2, 7))
    terms = {
        "quench": [("Z", (q,), 1 / QUBITS) for q in range(QUBITS)],
        "xxz": [("Z", (q,), (-1) ** q / QUBITS) for q in range(QUBITS)],
        "maxcut": [("ZZ", edge, 1 / len(_EDGES)) for edge in _EDGES],
        "random": [("Z", (2,), 1.0)],
    }[name]

    def couple(angles: Any) -> None:
        for edge, angle in zip(_EDGES, np.broadcast_to(angles, len(_EDGES)), strict=True):
            circuit.rzz(angle, *edge)

    def turn(phases: Any, angles: Any) -> None:
        for qubit, phase, angle in np.broadcast(range(QUBITS), phases, angles):
            circuit.rz(phase, int(qubit))
            circuit.rx(angle, int(qubit))

    turn(0, {"xxz": np.pi * (np.arange(QUBITS) % 2), "maxcut": np.pi / 2}.get(name, field))
    for step in range(steps):
        if name == "xxz":  # each turn brings the next axis to Z
            for angle in (coupling, field / 2, field / 2):
                couple(angle)
                turn(np.pi / 2, np.pi / 2)
        elif name == "random":
            couple(rng.uniform(0.1, 1.5, len(_EDGES)))
            turn(*rng.uniform(0, 3, (2, QUBITS)))
        else:
            couple(coupling * (1 if name == "quench" else (step + 1) / steps))
            turn(np.pi / 2 * (name == "maxcut" and not step), field)
    return circuit, pauli_sum(terms, QUBITS, "qiskit")


def measure(case: tuple[str, int, str, int]) -> Any:
    """Draws × (error, the interval's half-width, standard error, whether it warned of angles)."""
    device, shots, name, seed = case
    own = NoisyDevice.uneven(0.008, seed) if device == "uneven" else make_device(device)
    bench = Bench(*workload(name, seed), own, seed)
    experiment = bench.piloted(True, shots=shots, random_state=seed)
    results = [bench.run_with_counts(experiment) for _ in range(DRAWS)]
    return [
        (r.value - bench.exact, r.interval()[1] - r.value, r.stderr, _has_warned(r))
        for r in results
    ]


def _has_warned(result: Any) -> bool:
    return "angles_miscalibrated" in result.diagnostics


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", type=int, default=8, help="of each workload")
    parser.add_argument("--first-seed", type=int, default=42000)
    args = parser.parse_args()
    cells = list(product(DEVICES, (10**5, 10**7)))
    seeds = range(args.first_seed, args.first_seed + args.instances)
    cases = [(*cell, name, seed) for cell in cells for name in WORKLOADS for seed in seeds]
    found, rows = np.reshape(in_parallel(measure, cases), (len(cells), len(WORKLOADS), -1, 4)), []
    for (device, shots), own in zip(cells, found, strict=True):
        errors, halves, stderrs, warned = np.moveaxis(own, -1, 0)
        covered = (np.abs(errors) <= halves).mean(axis=1)
        rms = [np.sqrt(np.mean(values**2)) for values in (errors, stderrs)]
        coverage = f"{covered.mean():.0%} ({covered.min():.0%})"
        rows.append([device, f"{shots:,}", *rms, coverage, f"{warned.mean():.0%}"])
    header = ["device", "shots", "RMS error", "RMS stderr", "covered (worst)", "warned"]
    print_table("Runs in fractional gates", header, rows)


if __name__ == "__main__":
    main()
