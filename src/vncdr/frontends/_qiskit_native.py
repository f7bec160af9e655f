"""Native gates in Qiskit: their names in a circuit, and the classes of the vendors' own."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from importlib import import_module
from math import pi
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Gate
from qiskit.circuit.library import CZGate, RZGate, XGate
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator

from vncdr.circuits._circuit import QUARTER
from vncdr.frontends._qiskit_editing import editor, filled
from vncdr.variants._moves import Resonators
from vncdr.variants._steps import Step, in_range

#: The gates that Qiskit lacks, and where a vendor's own are if the circuit has none to go by.
VENDOR_GATES = {
    "gpi": ("qiskit_ionq", "GPIGate"),
    "gpi2": ("qiskit_ionq", "GPI2Gate"),
    "ms": ("qiskit_ionq", "MSGate"),
    "zz": ("qiskit_ionq", "ZZGate"),
    "move": ("iqm.qiskit_iqm", "MoveGate"),
}
#: Operations that say nothing of a circuit's gate set.
_PASSIVE = {"barrier", "delay", "measure", "reset", "id", "global_phase"}
#: A CZ through a resonator has this label, followed by the resonator's index.
_VIA = "vncdr via "


def gate_names(circuit: QuantumCircuit) -> frozenset[str]:
    names = {"sx" if name == "sxdg" else name for name in circuit.count_ops()}
    return frozenset(names - _PASSIVE)


def is_vendors(operation: Any) -> bool:
    """Whether a gate that is named as one of ``VENDOR_GATES`` also is that gate."""
    if operation.name == "move":
        return isinstance(operation, Gate) and operation.definition is None
    return _in_radians(operation.name, operation.__class__) is not None


def vendor_classes(circuit: QuantumCircuit) -> dict[str, type]:
    names = VENDOR_GATES.keys() & circuit.count_ops().keys()
    return {n: type(next(s for s in circuit.data if s.name == n).operation) for n in names}


def in_order(circuit: QuantumCircuit) -> QuantumCircuit:
    """IQM's router reorders a circuit's qubits, after which ``find_bit`` gives their old places."""
    if all(circuit.find_bit(qubit).index == place for place, qubit in enumerate(circuit.qubits)):
        return circuit
    empty = QuantumCircuit(circuit.qubits, circuit.clbits, name=circuit.name)
    for register in (*circuit.qregs, *circuit.cregs):
        empty.add_register(register)
    return filled(empty, circuit.data)


def without_moves(circuit: QuantumCircuit) -> QuantumCircuit:
    """The circuit with a labelled CZ on two qubits for each one that goes through a resonator."""
    resonators, steps = Resonators(), []
    for step in circuit.data:
        qubits = [circuit.find_bit(qubit).index for qubit in step.qubits]
        if step.name == "move":
            resonators.move(*qubits)
        elif step.name == "cz" and (route := resonators.route(qubits)):
            gate = CZGate(label=f"{_VIA}{route[2]}")
            steps.append(CircuitInstruction(gate, [circuit.qubits[q] for q in route[:2]]))
        else:
            resonators.check_free(step.name, qubits * (step.name != "barrier"))
            steps.append(step)
    resonators.check_empty()
    return filled(circuit, steps)


def with_zz_in_range(instructions: Iterable[CircuitInstruction]) -> Iterator[CircuitInstruction]:
    """For a circuit in IBM's gates, whose other instructions stay as they are."""
    for own in instructions:
        if own.name != "rzz":
            yield own
            continue
        for name, sides, angles, *_ in in_range(Step("rzz", (0, 1), (float(own.params[0]),), 0)):
            if name == "rzz":
                yield editor().with_params(own, list(angles))
            else:
                pauli = XGate() if name == "rx" else RZGate(pi)
                yield CircuitInstruction(pauli, [own.qubits[sides[0]]])


def resonators_of(instructions: Iterable[CircuitInstruction]) -> dict[int, int]:
    labels = enumerate(step.label for step in instructions)
    return {i: int(own.removeprefix(_VIA)) for i, own in labels if own and own.startswith(_VIA)}


def vendor_gate(name: str, classes: Mapping[str, type]) -> Callable[..., Gate] | None:
    """What makes this gate from radians; None if no class for it can be found."""
    module, usual = VENDOR_GATES[name]
    try:
        return _in_radians(name, classes.get(name) or getattr(import_module(module), usual))
    except ImportError:
        return None


@lru_cache(maxsize=64)
def _in_radians(name: str, kind: Any) -> Callable[..., Gate] | None:
    """The class is tried against the gate's matrix, in turns and in radians."""
    if name == "move":
        return kind
    angles, wanted = _example(name)
    for unit in (2 * pi, 1.0):
        with suppress(TypeError, QiskitError):
            if Operator(kind(*(angle / unit for angle in angles))).equiv(wanted):
                return lambda *radians: kind(*(angle / unit for angle in radians))
    return None


def _example(name: str) -> tuple[list[float], Operator]:
    """Some angles for one of IonQ's gates, and what it does at those."""
    circuit = QuantumCircuit(1 if name.startswith("gpi") else 2)
    if name == "zz":
        circuit.rzz(0.3, 0, 1)
    elif name == "ms":
        circuit.rz(-0.3, 0)
        circuit.rz(-0.5, 1)
        circuit.rxx(0.7, 0, 1)
        circuit.rz(0.3, 0)
        circuit.rz(0.5, 1)
    else:
        circuit.r(pi if name == "gpi" else QUARTER, 0.3, 0)
    return [0.3, 0.5, 0.7] if name == "ms" else [0.3], Operator(circuit)
