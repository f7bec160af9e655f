"""Edits Qiskit circuits. This is the only file that uses Qiskit's private names.

The public way checks every instruction in Python, which makes writing a run's circuits up to four
times slower. The private way is therefore tried once on a small circuit, and is used only if it
gives what the public way does.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Parameter
from qiskit.circuit.library import RZZGate, get_standard_gate_name_mapping

_STANDARD_GATES = get_standard_gate_name_mapping()


class PublicEditor:
    """Works with any version of Qiskit."""

    def extend(self, circuit: QuantumCircuit, steps: Iterable[CircuitInstruction]) -> None:
        for step in steps:
            circuit.append(step, copy=False)

    def setter(self, circuit: QuantumCircuit) -> Callable[[int, CircuitInstruction], None]:
        """A function that puts an instruction in the place of another."""
        return circuit.data.__setitem__

    def maker(
        self, name: str, qubits: Sequence[Any], label: str | None = None
    ) -> Callable[..., CircuitInstruction]:
        """A function from a standard gate's parameters to its instruction."""
        gate = _STANDARD_GATES[name].base_class
        return lambda *params: CircuitInstruction(gate(*params, label=label), qubits)

    def with_params(self, step: CircuitInstruction, params: list[Any]) -> CircuitInstruction:
        """Not ``step.replace``, which keeps a cached gate object with the old parameters."""
        return self.maker(step.name, step.qubits, step.label)(*params)


class _PrivateEditor(PublicEditor):
    def extend(self, circuit: QuantumCircuit, steps: Iterable[CircuitInstruction]) -> None:
        circuit._data.extend(steps)

    def setter(self, circuit: QuantumCircuit) -> Callable[[int, CircuitInstruction], None]:
        return circuit._data.__setitem__

    def maker(
        self, name: str, qubits: Sequence[Any], label: str | None = None
    ) -> Callable[..., CircuitInstruction]:
        gate, make = _STANDARD_GATES[name]._standard_gate, CircuitInstruction.from_standard
        return lambda *params: make(gate, qubits, params, label)


@cache
def editor() -> PublicEditor:
    """The fastest editor that works with the installed Qiskit."""
    angle, public, private = Parameter("θ"), PublicEditor(), _PrivateEditor()
    try:
        is_right = _edited(private, angle) == _edited(public, angle)
    except Exception:
        is_right = False
    return private if is_right else public


def filled(empty: QuantumCircuit, steps: Iterable[CircuitInstruction]) -> QuantumCircuit:
    """A circuit with the registers and the layout of ``empty``, and these instructions."""
    circuit = empty.copy_empty_like()
    editor().extend(circuit, steps)
    return circuit


def set_layout(circuit: QuantumCircuit, layout: Any) -> None:
    """Only a transpiler can do this in public."""
    circuit._layout = layout


def _edited(tried: PublicEditor, angle: Parameter) -> tuple[Any, ...]:
    circuit = QuantumCircuit(2)
    step = CircuitInstruction(RZZGate(0.1, label="kept"), circuit.qubits[::-1])
    tried.extend(circuit, [step, tried.with_params(step, [angle])])
    tried.setter(circuit)(0, tried.with_params(step, [0.2]))
    return circuit, list(circuit.parameters), [one.label for one in circuit.data]
