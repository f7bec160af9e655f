"""A Qiskit circuit of standard gates as JSON. Reading it builds nothing else, and runs no code."""

import json
from collections.abc import Iterable, Sequence
from typing import Any

from qiskit import AncillaRegister, ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Barrier, CircuitInstruction, Clbit, Delay, Qubit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.transpiler import Layout, TranspileLayout

from vncdr.circuits import _limits
from vncdr.frontends._qiskit_editing import filled, set_layout
from vncdr.frontends._qiskit_gates import standard_kind

_STANDARD_GATES = get_standard_gate_name_mapping()
_REGISTERS = {kind.__name__: kind for kind in (QuantumRegister, AncillaRegister, ClassicalRegister)}


def dump_qiskit(empty: QuantumCircuit, instructions: Iterable[CircuitInstruction]) -> str:
    """The circuit with the registers and the layout of ``empty``, and these instructions."""
    qubits, clbits = (_places(bits) for bits in (empty.qubits, empty.clbits))
    steps = [
        (
            step.name,
            [qubits[qubit] for qubit in step.qubits],
            [clbits[clbit] for clbit in step.clbits],
            [own if isinstance(own, int) else float(own) for own in step.params],
            step.label,
            step.operation.unit if step.name == "delay" else None,
        )
        for step in instructions
    ]
    fields = {
        "name": empty.name,
        "metadata": empty.metadata,
        "phase": float(empty.global_phase),
        "qubits": _dump_bits(empty.qubits, empty.qregs),
        "clbits": _dump_bits(empty.clbits, empty.cregs),
        "layout": empty.layout and _dump_layout(empty.layout, qubits),
        "instructions": steps,
    }
    return json.dumps(fields, separators=(",", ":"))


def load_qiskit(text: str) -> QuantumCircuit:
    stored = json.loads(text)
    qubits, qregs = _load_bits(Qubit, *stored["qubits"])
    clbits, cregs = _load_bits(Clbit, *stored["clbits"])
    empty = QuantumCircuit(qubits, clbits, name=stored["name"], global_phase=float(stored["phase"]))
    empty.metadata = stored["metadata"]
    for register in qregs + cregs:
        empty.add_register(register)
    if stored["layout"]:
        set_layout(empty, _load_layout(stored["layout"], qubits))
    _limits.check_gates(len(stored["instructions"]))
    steps = []
    for name, on, into, params, label, unit in stored["instructions"]:
        operation = _operation(name, len(on), params, label, unit)
        if (operation.num_qubits, operation.num_clbits) != (len(set(on)), len(into)):
            raise ValueError(f"a {name} on the qubits {on}")
        steps.append(
            CircuitInstruction(operation, [qubits[q] for q in on], [clbits[c] for c in into])
        )
    return filled(empty, steps)


def _operation(name: str, width: int, params: list[Any], label: str | None, unit: str) -> Any:
    if standard_kind(name) is None or not all(isinstance(own, int | float) for own in params):
        raise ValueError(
            f"the instruction {name!r} with {params} is not allowed in a stored circuit"
        )
    if name == "barrier":
        return Barrier(width, label=label)
    if name == "delay":
        return Delay(params[0], unit)
    return _STANDARD_GATES[name].base_class(*params, label=label)


def _places(bits: Sequence[Any]) -> dict[Any, int]:
    return {bit: place for place, bit in enumerate(bits)}


def _dump_bits(bits: Sequence[Any], registers: Iterable[Any]) -> tuple[int, list[Any]]:
    """The number of bits, and each register with its bits and whether it created them."""
    places = _places(bits)
    return len(bits), [
        (
            type(own).__name__,
            own.name,
            [places.get(bit) for bit in own],
            list(own) == list(type(own)(len(own), own.name)),
        )
        for own in registers
    ]


def _load_bits(kind: type, count: int, stored: list[Any]) -> tuple[list[Any], list[Any]]:
    _limits.check_bits(count)
    bits = [kind() for _ in range(count)]
    for register, name, places, is_own in stored:
        for place, bit in zip(places, _REGISTERS[register](len(places), name), strict=True):
            if is_own and place is not None:
                bits[place] = bit
    return bits, [
        _REGISTERS[register](len(places), name)
        if is_own
        else _REGISTERS[register](name=name, bits=[bits[place] for place in places])
        for register, name, places, is_own in stored
    ]


def _dump_layout(layout: TranspileLayout, physical: dict[Any, int]) -> dict[str, Any]:
    virtual = sorted(layout.input_qubit_mapping, key=layout.input_qubit_mapping.__getitem__)
    return {
        "virtual": _dump_bits(
            virtual, sorted(layout.initial_layout.get_registers() - {None}, key=str)
        ),
        "initial": [layout.initial_layout[qubit] for qubit in virtual],
        "final": layout.final_layout and [layout.final_layout[qubit] for qubit in physical],
        "inputs": len(layout.final_index_layout()),
    }


def _load_layout(stored: dict[str, Any], physical: list[Any]) -> TranspileLayout:
    virtual, _ = _load_bits(Qubit, *stored["virtual"])
    initial = Layout(dict(zip(virtual, stored["initial"], strict=True)))
    final = stored["final"] and Layout(dict(zip(physical, stored["final"], strict=True)))
    return TranspileLayout(initial, _places(virtual), final, stored["inputs"], physical)
