"""Draws a molecule's energy on a simulated device: exact, unmitigated and mitigated.

    python examples/molecule.py H3+_STO-3G.json picture.png [points]

The file is one of Symmer's Hamiltonians (github.com/UCL-CCS/symmer), of up to 8 qubits.
"""

import json
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp, Statevector

import vncdr
from vncdr.benchmarks import NoisyDevice

CHEMICAL_ACCURACY = 1.6e-3


def molecule(path, stretch=1.0, most_excitations=None):
    """Hartree-Fock, then a rotation for each coupled-cluster excitation; and the Hamiltonian.

    ``stretch`` multiplies every angle. At 1, the state is close to the ground state.
    """
    stored = json.loads(Path(path).read_text())
    data, excitations = stored["data"], {}
    for label, parts in data["auxiliary_operators"]["UCCSD_operator"].items():
        flips = tuple(letter in "XY" for letter in label)
        excitations.setdefault(flips, []).append((label, sum(parts)))
    rotations = [(strings[0][0], len(strings) * strings[0][1]) for strings in excitations.values()]
    circuit = QuantumCircuit(data["n_qubits"])
    circuit.x(np.flatnonzero(data["hf_array"]).tolist())
    for label, angle in sorted(rotations, key=lambda pair: -abs(pair[1]))[:most_excitations]:
        string = SparsePauliOp(label[::-1])  # the file has qubit 0 on the left
        circuit.append(PauliEvolutionGate(string, -stretch * angle), circuit.qubits)
    terms = [(label[::-1], real) for label, (real, _) in stored["hamiltonian"].items()]
    native = transpile(circuit, basis_gates=["rz", "sx", "x", "cz"], seed_transpiler=0)
    return native, SparsePauliOp.from_list(terms)


def main(path, picture, points=5):
    executor = NoisyDevice.uneven(0.003, seed=1).counts_executor(seed=0)
    stretches, rows = np.linspace(1.8, 0.2, int(points) + 2)[1:-1], []
    print("stretch, exact, unmitigated, mitigated, margin of the interval")
    for stretch in stretches:
        circuit, hamiltonian = molecule(path, stretch)
        result = vncdr.execute_with_vncdr(
            circuit, executor, hamiltonian, shots=10**7, random_state=0, full_output=True
        )
        exact = Statevector(circuit).expectation_value(hamiltonian).real
        rows.append([exact, result.unmitigated, result.value, result.interval()[1] - result.value])
        print(", ".join(f"{number:.4f}" for number in (stretch, *rows[-1])))
    exact, noisy, mitigated, margins = np.transpose(rows)
    figure, axes = plt.subplots(figsize=(6.4, 4), layout="constrained")
    band = exact - CHEMICAL_ACCURACY, exact + CHEMICAL_ACCURACY
    axes.fill_between(stretches, *band, color="0.85", label="chemical accuracy")
    axes.plot(stretches, exact, color="0.3", linewidth=1, label="exact")
    axes.plot(stretches, noisy, "x", color="C1", label="unmitigated")
    axes.errorbar(
        stretches, mitigated, margins, fmt=".", capsize=4, label="mitigated, 95% interval"
    )
    axes.set(xlabel="angles, as a multiple of the coupled-cluster ones", ylabel="energy, hartree")
    axes.set_title(Path(path).stem.replace("_", ", "))
    axes.legend()
    figure.savefig(picture, dpi=110)


if __name__ == "__main__":
    if len(sys.argv) not in (3, 4):
        sys.exit(__doc__)
    main(*sys.argv[1:])
