"""Takes out of a Qiskit circuit what a transpiler or a device would misread."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.circuit.library import get_standard_gate_name_mapping

from vncdr.circuits import _limits
from vncdr.frontends._qiskit_boxes import Boxes
from vncdr.frontends._qiskit_editing import filled
from vncdr.frontends._qiskit_gates import check_size, expanded, is_from_library, kind_of
from vncdr.frontends._qiskit_native import VENDOR_GATES, is_vendors
from vncdr.frontends._source import mid_circuit_error

_STANDARD_NAMES = frozenset(get_standard_gate_name_mapping())


def rewritten(
    circuit: QuantumCircuit, rewrite: Callable[[QuantumCircuit], Iterable[CircuitInstruction]]
) -> QuantumCircuit:
    """``rewrite`` gets the circuit with a barrier at each end of a box, and must keep those."""
    boxes = Boxes()
    flat = boxes.opened(circuit) if circuit.has_control_flow_op() else circuit
    changed = filled(flat, rewrite(flat))
    return boxes.closed(changed, False) if boxes else changed


def with_own_gates_expanded(circuit: QuantumCircuit) -> QuantumCircuit:
    """The circuit with only those instructions whose names say what they do; itself if it has.

    Transpilers, targets and gate sets all go by names, and a user's gate may have any.
    """
    _limits.check_gates(len(circuit.data))
    if all(map(_is_known_by_name, circuit.data)):
        return circuit
    return rewritten(circuit, _expanded_steps)


def _expanded_steps(flat: QuantumCircuit) -> list[CircuitInstruction]:
    def steps() -> Iterator[CircuitInstruction]:
        for step in flat.data:
            if _is_known_by_name(step):
                yield step
            else:
                yield from (own for _, own in expanded(step, _is_known_by_name))

    check_size(step for step in flat.data if not _is_known_by_name(step))
    found = list(islice(steps(), _limits.MAX_GATES + 1))
    _limits.check_gates(len(found))
    return found


def _is_known_by_name(step: CircuitInstruction) -> bool:
    if step.is_standard_gate() or kind_of(step):
        return True
    if step.name in _STANDARD_NAMES:
        return False
    operation = step.operation
    if step.name in VENDOR_GATES:
        return is_vendors(operation)
    if step.name == "box" and step.is_control_flow():
        return all(map(_is_known_by_name, operation.body.data))
    # Only its name can tell a transpiler of a gate that has just a matrix, and no angles yet.
    is_open = step.is_parameterized() and getattr(operation, "definition", None) is None
    return is_open or is_from_library(operation)


def without_measurements(circuit: QuantumCircuit) -> QuantumCircuit:
    """Also without the delays that follow them. Raises if a gate does."""

    def steps(flat: QuantumCircuit) -> Iterator[CircuitInstruction]:
        ended = set()
        for step in flat.data:
            if step.name == "measure":
                ended.update(step.qubits)
            elif step.name == "barrier" or ended.isdisjoint(step.qubits):
                yield step
            elif step.name != "delay":
                qubit = min(flat.find_bit(own).index for own in ended.intersection(step.qubits))
                raise mid_circuit_error("measurement", qubit)

    return rewritten(circuit, steps)
