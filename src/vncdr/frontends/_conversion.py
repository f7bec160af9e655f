"""Mitiq's converters, checked against each framework's own matrices.

A converter is a rule for each kind of gate, so a few gates of each kind are tried on their own.
"""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import groupby
from typing import Any

import cirq
from mitiq.interface import conversions

from vncdr.frontends._adapter import Adapter, Instruction, padded
from vncdr.frontends._source import line_index, unsupported_error

#: This many gates of each kind are tried, since one could have an angle that hides a fault.
_TRIED = 3
#: The converters that go through OpenQASM round their angles.
_TOLERANCE = 1e-6


def convert(program: Any) -> tuple[cirq.Circuit, str]:
    """The circuit as Mitiq converts it, and the name of its framework."""
    try:
        circuit, framework = conversions.convert_to_mitiq(program)
    except conversions.UnsupportedCircuitError:
        raise unsupported_error(program) from None
    except conversions.CircuitConversionError as error:
        raise ValueError(
            f"Mitiq could not convert the circuit ({error.__context__!r}). Bind its "
            "parameters, and write it with standard unitary gates."
        ) from error
    return circuit.transform_qubits(_line_qubit), framework


def checked_conversion(adapter: Adapter, keeps_pairs: bool = False) -> cirq.Circuit:
    """The user's circuit in Cirq. A gate that the converter gets wrong is taken by its matrix.

    With ``keeps_pairs``, so is a two-qubit gate that it splits into several.
    """
    steps, tried, wrong = adapter.steps(adapter.original), Counter[str](), set()
    for step in steps:
        if step.matrix is not None and step.kind not in wrong and tried[step.kind] < _TRIED:
            tried[step.kind] += 1
            if not _converts_rightly(step, adapter, keeps_pairs and len(step.qubits) == 2):
                wrong.add(step.kind)
    if not wrong:
        return convert(adapter.original)[0]
    adapter.check_convertible()
    operations: list[cirq.Operation] = []
    for is_wrong, run in groupby(steps, lambda step: step.kind in wrong):
        alike = list(run)
        operations += map(_by_matrix, alike) if is_wrong else _converted(alike, adapter)
    return cirq.Circuit(operations)


def converted_back(operation: cirq.Operation, framework: str, adapter: Adapter) -> list[Any]:
    """The framework's own gates for this operation. Raises unless those do the same."""
    wires = cirq.LineQubit.range(1 + max(line_index(qubit) or 0 for qubit in operation.qubits))
    program = conversions.convert_from_mitiq(padded(cirq.Circuit(operation), wires), framework)
    own = set(map(line_index, operation.qubits))
    steps = [step for step in adapter.steps(program) if own.issuperset(step.qubits)]
    back = (_by_matrix(step) for step in steps if step.qubits)
    if cirq.has_unitary(operation) and not _are_equal(list(back), [operation]):
        raise ValueError(
            f"Mitiq's converter changes the gate {operation.gate} on its way to {framework}. Write "
            "the circuit with RX, RY, RZ and CNOT."
        )
    return [step.native for step in steps]


def _converts_rightly(step: Instruction, adapter: Adapter, as_one: bool) -> bool:
    try:
        expected = [_by_matrix(step)]
    except (TypeError, ValueError):
        return True  # it has no matrix, as with an unbound parameter, and the converter says so
    try:
        found = _converted([step], adapter)
        return _are_equal(found, expected) and not (as_one and len(found) > 1)
    except (TypeError, ValueError):
        return False


def _converted(steps: Sequence[Instruction], adapter: Adapter) -> list[cirq.Operation]:
    program, qubits = adapter.program(steps)
    circuit = convert(program)[0]
    if qubits:
        circuit = circuit.transform_qubits(
            {cirq.LineQubit(place): cirq.LineQubit(qubit) for place, qubit in enumerate(qubits)}
        )
    return list(circuit.all_operations())


def _by_matrix(step: Instruction) -> cirq.Operation:
    if step.matrix is None:
        raise ValueError(f"The instruction {step.native} has no matrix. Leave it out.")
    return cirq.MatrixGate(step.matrix()).on(*map(cirq.LineQubit, step.qubits))


def _are_equal(first: list[cirq.Operation], second: list[cirq.Operation]) -> bool:
    qubits = sorted({qubit for operation in first + second for qubit in operation.qubits})
    a, b = (cirq.Circuit(operations).unitary(qubits, qubits) for operations in (first, second))
    return cirq.allclose_up_to_global_phase(a, b, atol=_TOLERANCE)


def _line_qubit(qubit: cirq.Qid) -> cirq.Qid:
    """Converters that go through QASM name qubit 3 "q_3"."""
    match = isinstance(qubit, cirq.NamedQubit) and re.fullmatch(r"q_(\d+)", qubit.name)
    return cirq.LineQubit(int(match[1])) if match else qubit
