"""What a converted framework needs beyond Mitiq's converter."""

from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import cirq
import numpy as np
from mitiq.interface import conversions

from vncdr._typing import Array
from vncdr.circuits._gate_set import GateSet, gate_set_of
from vncdr.circuits._observable import Term
from vncdr.variants._steps import is_quarter_turn


class Instruction(NamedTuple):
    """One instruction of a program.

    Attributes:
        native: The framework's own object.
        kind: Its name and modifiers: all that a converter may tell it by, other than its angles.
        qubits: Its qubits, in the order of its matrix.
        matrix: Gives that matrix as the framework defines it; None if it is no gate.
    """

    native: Any
    kind: str
    qubits: Sequence[int] = ()
    matrix: Callable[[], Array] | None = None


class Adapter:
    """Serves a type that a user registered with Mitiq, of which nothing more is known.

    Attributes:
        names: The framework's name for each native gate that it has, by ours.
        other_names: The framework's names for the common gates that imply no gate set.
        is_verbatim: Whether the circuit says that it runs as it is.
        labels: The user's name for each of our qubits, if that is not its number.
    """

    two_qubit_rotations = is_verbatim = False
    labels: Sequence[Any] = ()
    names: ClassVar[Mapping[str, str]] = {}
    other_names: ClassVar[Mapping[str, str]] = {
        "x": "X", "y": "Y", "z": "Z", "h": "H", "ry": "RY", "cx": "CNOT", "swap": "SWAP",
    }  # fmt: skip

    def __init__(self, original: Any) -> None:
        self.original = original

    @classmethod
    def of_stored(cls, circuit: cirq.Circuit, framework: str) -> Self:
        return cls(conversions.convert_from_mitiq(circuit, framework))

    def completed(self, circuit: cirq.Circuit) -> cirq.Circuit:
        """The converted circuit, with what was kept from the converter."""
        return circuit

    def gate_set(self) -> GateSet | None:
        """The gate set of the user's circuit. See ``Source.own_gate_set``."""
        found = gate_set_of(self._names_of(self.gates()))
        return found if found and found.pulse_name != "rx" else None

    def gates(self) -> Iterable[tuple[str, Sequence[Any]]]:
        """The name and the parameters of each of the user's gates."""
        return ()

    def _names_of(self, gates: Iterable[tuple[str, Sequence[Any]]]) -> Set[str]:
        ours, found = {theirs: name for name, theirs in self.names.items()}, set()
        for theirs, angles in gates:
            name = ours.get(theirs, "other")
            found.add("rx90" if name == "rx" and is_quarter_turn(complex(*angles).real) else name)
        return found - {"id"}

    @cached_property
    def all_names(self) -> Mapping[str, str]:
        return {**self.other_names, **self.names}

    def gate(self, name: str, qubits: Sequence[int], angles: Sequence[float]) -> Any:
        """The framework's gate of this name."""
        raise NotImplementedError

    def of_gates(self, gates: list[Any], width: int) -> Any:
        """A program of the framework's gates."""
        return type(self.original)(gates)

    def after(self, program: Any, basis: Term) -> Any:
        """Adds the measurements, and whatever else the program had beside its gates."""
        return program

    def steps(self, program: Any) -> list[Instruction]:
        raise NotImplementedError

    def program(self, steps: Sequence[Instruction]) -> tuple[Any, Sequence[int]]:
        """A program of these steps, and the qubit behind each of its own if those differ."""
        raise NotImplementedError

    def check_convertible(self) -> None:
        """Raises for what the converter refuses in a whole program, and not in its steps."""

    def registers(self, basis: Term) -> dict[str, list[int | None]] | None:
        """The qubit behind each bit of each register; None if the executor does the measuring."""
        return None


def unmeasured(circuit: cirq.Circuit) -> cirq.Circuit:
    return cirq.Circuit(op for op in circuit.all_operations() if not cirq.is_measurement(op))


def controlled(matrix: Array, values: Sequence[int]) -> Array:
    """The gate that applies ``matrix`` where the qubits before its own have these values."""
    whole = np.eye(len(matrix) << len(values), dtype=complex)
    start = len(matrix) * cirq.big_endian_bits_to_int(values)
    whole[start : start + len(matrix), start : start + len(matrix)] = matrix
    return whole


def padded(circuit: cirq.Circuit, wires: Sequence[cirq.Qid]) -> cirq.Circuit:
    """QASM numbers only the qubits in use, so an idle one needs a gate to keep its place."""
    idle = set(wires) - circuit.all_qubits()
    padding = cirq.Circuit(cirq.I.on_each(sorted(idle)))
    return cirq.Circuit.from_moments(*padding, *circuit, tags=circuit.tags)
