"""Breaks a Qiskit circuit into Clifford gates and rotations."""

from collections.abc import Iterator
from functools import cache, lru_cache
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import CircuitInstruction, Gate, Instruction
from qiskit.circuit.library import RZGate, get_standard_gate_name_mapping
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator

from vncdr.circuits import _limits
from vncdr.circuits._template import Kind, clifford_kind
from vncdr.frontends._qiskit_editing import editor
from vncdr.frontends._source import channel_error, control_flow_error

_AXES = {
    "rz": "Z", "p": "Z", "u1": "Z", "rx": "X", "ry": "Y", "u": "Z Y Z", "u3": "Z Y Z",
    "rzz": "ZZ", "rxx": "XX", "ryy": "YY", "rzx": "ZX",
}  # fmt: skip
_CLIFFORDS = {
    "id", "x", "y", "z", "h", "s", "sdg", "sx", "sxdg", "cx", "cy", "cz", "ecr", "swap", "iswap",
}  # fmt: skip
_PASSIVE = {name: Kind(name) for name in ("barrier", "delay", "measure", "reset", "global_phase")}
_CHANNELS = {"kraus", "quantum_channel", "qerror_loc", "superop", "roerror", "PauliLindbladError"}


@cache
def standard_kind(name: str) -> Kind | None:
    """The kind of a standard gate that is kept whole."""
    if name in _AXES:
        return Kind(name, tuple(_AXES[name].split()))
    if name in _CLIFFORDS:
        gate = get_standard_gate_name_mapping()[name]
        return clifford_kind(name, Operator(gate).reverse_qargs().data)
    return _PASSIVE.get(name)


def slot_angles(params: list[Any]) -> list[Any]:
    """A rotation's parameters in time order: U(θ, φ, λ) applies λ, θ, φ."""
    return params if len(params) == 1 else [params[2], params[0], params[1]]


def with_angles(instruction: CircuitInstruction, angles: list[Any]) -> CircuitInstruction:
    params = angles if len(angles) == 1 else [angles[1], angles[2], angles[0]]
    return editor().with_params(instruction, params)


def flatten(circuit: QuantumCircuit) -> Iterator[tuple[Kind, CircuitInstruction]]:
    """The circuit's instructions, with those that are no Clifford gate or rotation expanded."""
    _limits.check_gates(len(circuit.data))
    sizes: dict[Any, int] = {}
    for instruction in circuit.data[:]:
        if kind := kind_of(instruction):
            yield kind, instruction
        else:
            # The estimate can be wrong where gates share a name, hence the margin.
            _limits.check_gates(_estimate_size(instruction, sizes, 1) // 2)
            yield from _expand(instruction, 1)


def kind_of(instruction: CircuitInstruction) -> Kind | None:
    if instruction.is_standard_gate():
        return standard_kind(instruction.name)
    if instruction.name not in _PASSIVE or isinstance(instruction.operation, Gate):
        return None
    if instruction.name == "delay" and isinstance(length := instruction.params[0], int | float):
        return _delay(length, instruction.operation.unit)
    return _PASSIVE[instruction.name]


@lru_cache(maxsize=1024)
def _delay(length: float, unit: str) -> Kind:
    return Kind("delay", duration=(length, unit))


def _estimate_size(instruction: CircuitInstruction, sizes: dict[Any, int], depth: int) -> int:
    """Counts each named gate once, so that nested doubling is refused without being unrolled."""
    if instruction.is_standard_gate() or kind_of(instruction):
        return 1
    _limits.check_nesting(depth)
    key = instruction.name, len(instruction.qubits), depth
    if key not in sizes:
        body = _definition(instruction).data
        sizes[key] = sum(_estimate_size(inner, sizes, depth + 1) for inner in body)
    return sizes[key]


def _expand(outer: CircuitInstruction, depth: int) -> Iterator[tuple[Kind, CircuitInstruction]]:
    _limits.check_nesting(depth)
    body = _definition(outer)
    bits = dict(zip(body.qubits + body.clbits, outer.qubits + outer.clbits, strict=True))
    for inner in body.data:
        placed = inner.replace(
            qubits=[bits[qubit] for qubit in inner.qubits],
            clbits=[bits[clbit] for clbit in inner.clbits],
        )
        if kind := kind_of(placed):
            yield kind, placed
        else:
            yield from _expand(placed, depth + 1)


def _definition(instruction: CircuitInstruction) -> QuantumCircuit:
    name, operation = instruction.name, instruction.operation
    if instruction.is_control_flow() or name in ("store", "break_loop", "continue_loop"):
        raise control_flow_error(name)
    if name in _CHANNELS:
        raise channel_error(name)
    body = QuantumCircuit(len(instruction.qubits), len(instruction.clbits))
    if instruction.is_standard_gate() and name in ("t", "tdg"):
        body.append(RZGate(np.pi / 4 if name == "t" else -np.pi / 4), [0])
        return body
    if getattr(operation, "definition", None) is not None:
        return operation.definition
    try:
        if isinstance(operation, Gate) and hasattr(operation, "__array__"):
            body.unitary(operation.to_matrix(), body.qubits)
            return body
        if isinstance(operation, Instruction) and instruction.is_directive():
            raise QiskitError("a directive")
        body.append(operation, body.qubits, body.clbits)
        basis = ["u", "cx", "rz", "rx", "ry", "h", "s", "sdg", "x", "swap"]
        return transpile(body, basis_gates=basis, optimization_level=0, qubits_initially_zero=False)
    except QiskitError as error:
        raise ValueError(
            f"The instruction {name!r} has neither a definition nor a matrix, so it cannot be "
            "simulated. Define it, or leave it out and add it inside the executor."
        ) from error
