"""The signal that should survive in our layout and in Qiskit's, on IBM's calibration snapshots.

Qiskit's is that of its transpiler at optimization level 2. Both signals are forecasts by the
snapshot's own errors. A layout on dead qubits or couplers is refused, and has none.
"""

import argparse
import warnings
from itertools import product
from typing import Any

import numpy as np
from _harness import in_parallel, print_table
from qiskit import transpile
from qiskit_ibm_runtime import fake_provider

import vncdr
from vncdr.benchmarks import kicked_ising, pauli_sum

DEVICES = ("Boston", "Kingston", "Fez", "Marrakesh", "Torino", "Sherbrooke", "Brisbane")
#: Name → its qubits, and whether its last is coupled to its first.
SHAPES = {
    "chain of 6": (6, False),
    "ring of 12": (12, True),
    "chain of 20": (20, False),
    "chain of 60": (60, False),
    "chain of 100": (100, False),
}
STEPS = 4


def signals(case: tuple[str, str]) -> tuple[float, float]:
    """Ours, and Qiskit's or NaN."""
    warnings.simplefilter("ignore")
    backend, (width, is_ring) = getattr(fake_provider, f"Fake{case[0]}")(), SHAPES[case[1]]
    edges = [(q, (q + 1) % width) for start in (0, 1) for q in range(start, width - 1 + is_ring, 2)]
    circuit = kicked_ising(edges, 0.5, STEPS, theta_j=-0.6, framework="qiskit")
    mean_z = pauli_sum([("Z", (q,), 1 / width) for q in range(width)], width, "qiskit")

    def signal(own: Any, observable: Any) -> float:
        options = {"shots": 10**5, "max_circuits": 20, "scale_factors": [1], "random_state": 0}
        foretold = vncdr.forecast(own, backend, observable, **options)
        return float((foretold._on_hardware or [foretold.signal])[0])

    theirs = transpile(circuit, backend, optimization_level=2, seed_transpiler=0)
    try:
        of_qiskit = signal(theirs, mean_z.apply_layout(theirs.layout))
    except ValueError as error:
        assert "dead" in str(error)
        of_qiskit = np.nan
    return signal(circuit, mean_z), of_qiskit


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    found = in_parallel(signals, list(product(DEVICES, SHAPES)))
    ours, theirs = np.reshape(found, (len(DEVICES), len(SHAPES), 2)).T
    rows = []
    for shape, own, other in zip(SHAPES, ours, theirs, strict=True):
        works = np.isfinite(other)
        gains = np.log(own[works]) / np.log(other[works])
        figures = [own.mean(), own.min(), own[works].mean(), other[works].mean()]
        rows.append(
            [shape, *figures, f"{gains.mean():.2f} ({gains.max():.2f})", int((~works).sum())]
        )
    header = ["circuit", "our signal", "lowest", "ours, where both work", "Qiskit's"]
    header += ["our −log signal over Qiskit's (worst)", "devices where Qiskit's is dead"]
    print_table(f"{STEPS} Trotter steps on {len(DEVICES)} devices", header, rows)


if __name__ == "__main__":
    main()
