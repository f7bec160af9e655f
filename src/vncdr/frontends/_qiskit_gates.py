"""Breaks a Qiskit circuit into Clifford gates and rotations.

Only a standard gate is known by its name. Any other means what its matrix or its definition says.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import cache, reduce
from typing import Any, TypeVar

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import (
    AnnotatedOperation,
    Barrier,
    CircuitInstruction,
    Delay,
    Gate,
    Instruction,
    Measure,
    Reset,
)
from qiskit.circuit.library import (
    MCPhaseGate,
    MCXGate,
    PauliEvolutionGate,
    QFTGate,
    RZGate,
    get_standard_gate_name_mapping,
)
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator

from vncdr.circuits import _limits
from vncdr.circuits._assembly import delay_kind
from vncdr.circuits._circuit import Kind, clifford_kind
from vncdr.frontends._qiskit_editing import editor
from vncdr.frontends._source import channel_error, control_flow_error

T = TypeVar("T")

_AXES = {
    "rz": "Z", "p": "Z", "u1": "Z", "rx": "X", "ry": "Y", "u": "Z Y Z", "u3": "Z Y Z",
    "rzz": "ZZ", "rxx": "XX", "ryy": "YY", "rzx": "ZX",
}  # fmt: skip
_CLIFFORDS = {
    "id", "x", "y", "z", "h", "s", "sdg", "sx", "sxdg", "cx", "cy", "cz", "ecr", "swap", "iswap",
}  # fmt: skip
_PASSIVE = {name: Kind(name) for name in ("barrier", "delay", "measure", "reset", "global_phase")}
_PASSIVE_TYPES = (Barrier, Delay, Measure, Reset)
#: A definition is compared with its gate's matrix on up to this many qubits.
_WIDEST_CHECK = 8
#: On more qubits, the transpiler writes a gate of its library in far fewer than the matrix takes.
_WIDEST_DENSE = 3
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


def parameter_angles(params: list[Any]) -> list[Any]:
    """A rotation's parameters in time order: U(θ, φ, λ) applies λ, θ, φ."""
    return params if len(params) == 1 else [params[2], params[0], params[1]]


def with_angles(instruction: CircuitInstruction, angles: list[Any]) -> CircuitInstruction:
    params = angles if len(angles) == 1 else [angles[1], angles[2], angles[0]]
    return editor().with_params(instruction, params)


def flatten(circuit: QuantumCircuit) -> Iterator[tuple[Kind, CircuitInstruction]]:
    """The circuit's instructions, with those that are no Clifford gate or rotation expanded."""
    _limits.check_gates(len(circuit.data))
    steps = circuit.data[:]
    kinds = list(map(kind_of, steps))
    check_size(step for step, kind in zip(steps, kinds, strict=True) if not kind)
    for kind, step in zip(kinds, steps, strict=True):
        if kind:
            yield kind, step
        else:
            yield from expanded(step, kind_of)


def check_size(instructions: Iterable[CircuitInstruction]) -> None:
    """Refuses what would expand far past the limit, without expanding it."""
    sizes, total = dict[Any, int](), 0
    for instruction in instructions:
        total += _estimate_size(instruction, sizes, 1)
        _limits.check_gates(total // 2)  # the estimate can be wrong where gates share a name


def kind_of(instruction: CircuitInstruction) -> Kind | None:
    if instruction.is_standard_gate():
        return standard_kind(instruction.name)
    if instruction.name not in _PASSIVE or not isinstance(instruction.operation, _PASSIVE_TYPES):
        return None
    if instruction.name == "delay" and isinstance(length := instruction.params[0], int | float):
        return delay_kind(length, instruction.operation.unit)
    return _PASSIVE[instruction.name]


def is_from_library(operation: Any) -> bool:
    """Whether Qiskit's transpiler knows this operation by its name, and is right to."""
    module = getattr(operation, "base_class", type(operation)).__module__
    is_qiskits = module.startswith(("qiskit.circuit.library", "qiskit.quantum_info"))
    base = getattr(operation, "base_gate", None)
    return is_qiskits and (base is None or is_from_library(base))


def _estimate_size(instruction: CircuitInstruction, sizes: dict[Any, int], depth: int) -> int:
    """Counts each named gate once, so that nested doubling is refused without being unrolled."""
    if kind_of(instruction):
        return 1
    _limits.check_nesting(depth)
    key = instruction.name, len(instruction.qubits), depth
    if key not in sizes:
        body = _definition(instruction).data
        _limits.check_gates(len(body))
        sizes[key] = sum(_estimate_size(inner, sizes, depth + 1) for inner in body)
    return sizes[key]


def expanded(
    outer: CircuitInstruction, test: Callable[[CircuitInstruction], T | None], depth: int = 1
) -> Iterator[tuple[T, CircuitInstruction]]:
    """The parts of an instruction, down to those that pass the test. Each has what that gave."""
    _limits.check_nesting(depth)
    body = _definition(outer)
    bits = dict(zip(body.qubits + body.clbits, outer.qubits + outer.clbits, strict=True))
    for inner in body.data:
        placed = inner.replace(
            qubits=[bits[qubit] for qubit in inner.qubits],
            clbits=[bits[clbit] for clbit in inner.clbits],
        )
        if found := test(placed):
            yield found, placed
        else:
            yield from expanded(placed, test, depth + 1)


def _definition(instruction: CircuitInstruction) -> QuantumCircuit:
    name, operation = instruction.name, instruction.operation
    is_gate = isinstance(operation, Gate)
    if instruction.is_control_flow() or name in ("store", "break_loop", "continue_loop"):
        raise control_flow_error(name)
    if name in _CHANNELS and not is_gate:
        raise channel_error(name)
    _limits.check_gates(_fewest_gates(operation))
    is_t = instruction.is_standard_gate() and name in ("t", "tdg")
    if (
        not is_t
        and getattr(operation, "definition", None) is not None
        and _is_as_defined(operation)
    ):
        return operation.definition
    body = QuantumCircuit(len(instruction.qubits), len(instruction.clbits))
    if is_t:
        body.append(RZGate(np.pi / 4 if name == "t" else -np.pi / 4), [0])
        return body
    try:
        has_better = is_from_library(operation) and len(instruction.qubits) > _WIDEST_DENSE
        if is_gate and hasattr(operation, "__array__") and not has_better:
            _limits.check_gates(4 ** len(instruction.qubits))
            body.unitary(operation.to_matrix(), body.qubits)
            return body
        if isinstance(operation, Instruction) and not is_from_library(operation):
            raise QiskitError("opaque")
        body.append(_with_plain_base(operation), body.qubits, body.clbits)
        basis = ["u", "cx", "rz", "rx", "ry", "h", "s", "sdg", "x", "swap"]
        return transpile(body, basis_gates=basis, optimization_level=0, qubits_initially_zero=False)
    except QiskitError as error:
        raise ValueError(
            f"The instruction {name!r} has neither a definition nor a matrix, so it cannot be "
            "simulated. Define it, or leave it out and add it inside the executor."
        ) from error


def _fewest_gates(operation: Any) -> int:
    """A lower bound on the parts of a large gate that Qiskit would take minutes to define."""
    if isinstance(operation, QFTGate | MCXGate | MCPhaseGate):
        return operation.num_qubits**2
    if isinstance(operation, PauliEvolutionGate):
        return getattr(operation.synthesis, "reps", 1)
    numbers = getattr(operation, "params", ()) if is_from_library(operation) else ()
    return sum(getattr(own, "size", 1) for own in numbers)  # a dense gate needs one for each


def _is_as_defined(operation: Any) -> bool:
    """Whether a user's gate has no matrix that contradicts its definition."""
    has_matrix = isinstance(operation, Gate) and hasattr(operation, "__array__")
    if not has_matrix or is_from_library(operation) or operation.num_qubits > _WIDEST_CHECK:
        return True
    if operation.is_parameterized():
        return True
    body, matrix = operation.definition, operation.to_matrix()
    steps: list[Any] = [step.matrix if step.is_standard_gate() else None for step in body.data]
    if body.num_qubits == 1 and all(step is not None for step in steps):  # ten times as fast
        defined: Any = reduce(lambda earlier, step: step @ earlier, steps, np.eye(2))
    else:
        defined = Operator(body).data
    return np.abs(defined * np.vdot(defined, matrix) / len(matrix) - matrix).max() < 1e-6


def _with_plain_base(operation: Any) -> Any:
    """The transpiler would go by the name of the gate that an annotated operation holds."""
    if not isinstance(operation, AnnotatedOperation):
        return operation
    base = operation.base_op
    circuit = QuantumCircuit(base.num_qubits, name="vncdr base")
    step = CircuitInstruction(base, circuit.qubits)
    if step.is_standard_gate() or is_from_library(base):
        return operation
    editor().extend(circuit, (own for _, own in expanded(step, kind_of)))
    return AnnotatedOperation(circuit.to_gate(), operation.modifiers)
