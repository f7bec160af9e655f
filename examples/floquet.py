"""Mitigates the first cycles of a 51-qubit Floquet circuit, and plots the magnetization by cycle.

The circuit is `floquet51.qasm` of the Quantum Advantage Tracker (Qedma, IBM, RIKEN and BlueQubit;
Apache-2.0): mixed-field Ising dynamics, with three barriers in each cycle. The device is simulated,
with the calibration of IBM's FakeBoston. This needs `pip install ".[bench]"`, and a few minutes.

    python examples/floquet.py floquet51.qasm picture.png [CYCLES]
"""

import re
import sys
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from qiskit import qasm3, transpile
from qiskit_ibm_runtime.fake_provider import FakeBoston

import vncdr
from vncdr.benchmarks import NoisyDevice, pauli_sum

SHOTS, CYCLES, BARRIERS_IN_A_CYCLE = 10**6, 4, 3
#: Where the simulated device, and the simulation that gives the exact value, drop Pauli strings.
DEVICE_THRESHOLD, EXACT_THRESHOLD = 1e-4, 3e-5


def problem(path: Path, cycles: int, backend: Any) -> tuple[Any, Any]:
    """The first cycles, transpiled for the backend, and the mean Z on its qubits."""
    text = path.read_text(encoding="utf-8-sig")
    ends = [barrier.end() for barrier in re.finditer(r"barrier[^;]*;", text)]
    if not 0 < BARRIERS_IN_A_CYCLE * cycles <= len(ends):
        sys.exit(f"{path} has {len(ends) // BARRIERS_IN_A_CYCLE} cycles; ask for 1 to that many.")
    logical = qasm3.loads(text[: ends[BARRIERS_IN_A_CYCLE * cycles - 1]])
    width = logical.num_qubits
    magnetization = pauli_sum([("Z", [q], 1 / width) for q in range(width)], width, "qiskit")
    circuit = transpile(logical, backend, seed_transpiler=0)
    return circuit, magnetization.apply_layout(circuit.layout)


def main(path: Path, picture: Path, cycles: int) -> None:
    backend = FakeBoston()
    device = NoisyDevice.from_backend(backend, threshold=DEVICE_THRESHOLD)
    rows = []
    for cycle in range(1, cycles + 1):
        circuit, observable = problem(path, cycle, backend)
        executor = device.executor(observable, seed=cycle)
        result = vncdr.execute_with_vncdr(
            circuit, executor, observable, shots=SHOTS, random_state=cycle, full_output=True
        )
        exact = vncdr.NearCliffordSimulator(observable, threshold=EXACT_THRESHOLD)(circuit)
        rows.append(
            (cycle, exact, result.unmitigated, result.value, result.interval()[1] - result.value)
        )
        print("cycle {}  exact {:.4f}  noisy {:.4f}  mitigated {:.4f} ± {:.4f}".format(*rows[-1]))

    counted, exacts, noisy, mitigated, margins = zip(*rows, strict=True)
    figure, axes = plt.subplots(figsize=(6.4, 3.8), layout="constrained")
    axes.plot(counted, exacts, "k-", linewidth=1, label="exact")
    axes.plot(counted, noisy, "x--", color="C1", linewidth=1, label="noisy")
    axes.errorbar(counted, mitigated, margins, fmt="o", capsize=5, label="mitigated, 95% interval")
    axes.set(xlabel="cycle", ylabel="magnetization", xticks=counted)
    axes.set_title(f"{len(observable)} qubits, {backend.name}, {SHOTS:,} shots a point")
    axes.legend()
    figure.savefig(picture, dpi=100)


if __name__ == "__main__":
    if len(sys.argv) not in (3, 4):
        sys.exit(__doc__)
    main(Path(sys.argv[1]), Path(sys.argv[2]), int(sys.argv[3]) if sys.argv[3:] else CYCLES)
