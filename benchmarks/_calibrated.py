"""Aer with the calibration of FakeOurenseV2, readout error included."""

from functools import reduce
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_ibm_runtime.fake_provider import FakeOurenseV2

from vncdr.circuits._observable import Observables
from vncdr.circuits._template import Template

#: The device's longest chain of coupled qubits.
CHAIN = (0, 1, 3, 4)


class CalibratedDevice:
    """Runs circuits of RZ, ±√X and CNOT on a chain of four qubits."""

    def __init__(self) -> None:
        noise = NoiseModel.from_backend(FakeOurenseV2())
        self._simulator = AerSimulator(method="density_matrix", noise_model=noise)
        self._readout = [noise._local_readout_errors[q,].probabilities for q in CHAIN]

    def _values(
        self, template: Template, observables: Observables, rows: Any, scale: float = 1.0
    ) -> Any:
        circuits = []
        for row in rows:
            body = _native(template, row)
            for group in range(len(observables.groups)):
                circuit = body.copy()
                for qubit, letter in observables.basis(group):
                    if letter != "Z":
                        circuit.rz(np.pi / 2 * (letter == "X"), CHAIN[qubit])
                        circuit.sx(CHAIN[qubit])
                circuit.save_probabilities(CHAIN[::-1])
                circuits.append(circuit)
        result = self._simulator.run(circuits, shots=1).result()
        found = np.array([result.data(i)["probabilities"] for i in range(len(circuits))])
        found = found.reshape(len(rows), len(observables.groups), -1)
        values = np.empty((len(rows), len(observables.terms)))
        for group, indices in enumerate(observables.groups):
            for index in indices:
                measured = dict(observables.terms[index])
                signs = [m @ [1, -1 if q in measured else 1] for q, m in enumerate(self._readout)]
                values[:, index] = found[:, group] @ reduce(np.kron, signs)
        return values


def _native(template: Template, row: Any) -> QuantumCircuit:
    circuit = QuantumCircuit(5)
    for kind, qubits, slot in zip(
        template.kinds, template.qubits, template.first_slots, strict=False
    ):
        wires = [CHAIN[qubit] for qubit in qubits]
        if kind.axes == ("Z",):
            circuit.rz(row[slot], *wires)
        elif kind.is_gate and len(wires) == 2:
            circuit.cx(*wires)
        elif kind.axes and row[slot] < 0:  # √X†, from Mitiq's folding
            circuit.rz(np.pi, *wires)
            circuit.sx(*wires)
            circuit.rz(np.pi, *wires)
        elif kind.is_gate:
            circuit.sx(*wires)
    return circuit
