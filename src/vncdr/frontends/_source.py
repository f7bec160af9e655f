"""What every front end provides."""

import copy
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeAlias

from vncdr._digest import digest
from vncdr._typing import Array
from vncdr.circuits._gate_set import GateSet, gate_set_of
from vncdr.circuits._layering import Moment
from vncdr.circuits._observable import Term
from vncdr.circuits._template import Template
from vncdr.circuits._variant import PLAIN, Fence, Variant
from vncdr.frontends._spelling import Skeleton, Speller, markers
from vncdr.frontends._steps import with_bounds

#: Makes a circuit of the user's type from a row of angles.
Writer: TypeAlias = Callable[[Array], Any]
#: An object without a ``repr`` of its own shows this, which differs between processes.
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")


class Placement(NamedTuple):
    """The physical qubit of each of a circuit's qubits, at its start and at its end."""

    start: list[int]
    end: list[int]

    def moves(self, transpiled: Template) -> bool:
        """Whether the transpiled circuit ends with other qubits than the original does."""
        return self.end != list(range(transpiled.num_qubits))


class Source(ABC):
    """A user's circuit: its template, and the way back to its framework.

    Attributes:
        framework: The name that files store.
        template: The circuit's gates and slots.
        measured: Qubit → the position of its result, for the user's own final measurements.
        num_bits: How many such positions there are.
        wires: What an observable calls the qubit at each index.
        flipped: The measured qubits whose result is reported inverted.
        layout: Where each qubit of the circuit before transpiling ends up, if it was transpiled.
        original: The user's own circuit, if we have transpiled it into this one.
        placement: Where that put its qubits.
        is_little_endian: Whether the framework writes its first qubit or bit on the right.
        has_barriers: Whether the framework can keep a compiler from merging gates.
        gate_names: The gates that the user wrote, by the names of ``circuits/_gate_set.py``.
        gate_set: The native gates in which circuits are written, if they are known.
        in_pulses: Whether our one-qubit gates are written with RZ and √X, or else ``phased_xz``.
        pulses_have_slots: Whether √X is read as a rotation.
        is_timed: Whether the user has scheduled the circuit or put it in boxes, so that its gates
            must keep their places.
    """

    framework: str
    template: Template
    measured: dict[int, int]
    num_bits: int
    wires: Sequence[Any]
    flipped: Set[int] = frozenset()
    layout: Sequence[int] | None = None
    original: "Source | None" = None
    placement: Placement | None = None
    gate_names: Set[str] = frozenset()
    gate_set: GateSet | None = None
    _plain: "Source | None" = None
    is_little_endian = False
    has_barriers = False
    in_pulses = True
    pulses_have_slots = False
    is_timed = False

    def writer(self, variant: Variant = PLAIN, basis: Term = ()) -> Writer:
        """Writes this skeleton with the variant's gates added, measured in ``basis`` if given."""
        if self.gate_set is None or not self.is_respelled:
            return self._writer(variant, basis)
        return Speller(self._skeleton(variant, basis, markers(self.template)), self.gate_set)

    @abstractmethod
    def _writer(self, variant: Variant, basis: Term) -> Writer:
        """The same, in the gates of the template."""

    @abstractmethod
    def _skeleton(self, variant: Variant, basis: Term, row: Array) -> Skeleton:
        """One such circuit, read again so that it can be written in native gates."""

    @property
    def is_respelled(self) -> bool:
        """Whether the gates that go out are others than the template's, and take no symbols."""
        return self.gate_set is not None

    @property
    def own_gate_set(self) -> GateSet | None:
        """The device's gate set that the circuit is in, if its gates show that.

        RX at any angle is no sign of one: most such circuits are still to be compiled.
        """
        found = gate_set_of(self.gate_names)
        return found if found and found.pulse_name != "rx" else None

    @property
    def plain(self) -> "Source":
        """The circuit as it was read, with no gate set. Fingerprints are taken of that."""
        return self._plain or self

    def in_gate_set(self, gate_set: GateSet | None) -> "Source":
        """The circuit to plan for these native gates; the plain one if it does not fit in them."""
        if gate_set == self.gate_set:
            return self
        portable = gate_set and self.plain._portable(gate_set)
        if not (gate_set and portable):
            return self.plain
        source = portable.written_in(gate_set)
        source._plain, source.original, source.placement = self.plain, self.original, self.placement
        return source

    @property
    def for_any_start(self) -> "Source":
        """Without RZ, circuits otherwise start with a Z rotation, which |0⟩ does not feel."""
        if self.gate_set is None or "rz" in self.gate_set.one_qubit:
            return self
        return self.in_gate_set(replace(self.gate_set, any_start=True))

    @abstractmethod
    def _portable(self, gate_set: GateSet) -> "Source | None":
        """The circuit in the steps of ``_steps.portable``."""

    def written_in(self, gate_set: GateSet | None) -> Self:
        """This template, which is already portable, with its circuits in these gates."""
        if gate_set is None:
            return self
        other = self._copy()
        other.gate_set, other.in_pulses = gate_set, not gate_set.pulse.has_angle
        other.template = with_bounds(self.template, gate_set)
        return other

    @property
    def unspelled(self) -> Self:
        """This template with its circuits in the framework's usual gates, as a simulator needs."""
        other = self._copy()
        other.gate_set = None
        return other

    def _copy(self) -> Self:
        """One that is about to be changed, and so has nothing cached."""
        other = copy.copy(self)
        for name in vars(self):
            if isinstance(getattr(type(self), name, None), cached_property):
                del vars(other)[name]
        return other

    @abstractmethod
    def rebuilt(self, moments: Sequence[Moment]) -> "Source":
        """A circuit of the same type, qubits and registers that has these operations."""

    @abstractmethod
    def dump(self) -> str:
        """The circuit as text that ``load_source`` reads."""

    @cached_property
    def details(self) -> str:
        """A digest of all that reaches the device, beyond the template's skeleton and angles."""
        tableaux = {kind: str(kind.undo) for kind in set(self.template.kinds)}
        text = repr((self.framework, list(map(tableaux.get, self.template.kinds)), self._extras()))
        return digest(_ADDRESS.sub("", text), *filter(None, [self.gate_set]))

    @abstractmethod
    def _extras(self) -> Any:
        """All that the framework's operations hold beside their names, qubits and angles."""

    def circuit(self) -> Any:
        """A copy of the user's circuit, with composite gates expanded."""
        return self.writer()(self.template.angles)

    def qubit_named(self, name: Any) -> int | None:
        """The qubit that an observable means by this name or number."""
        return self.locate(name)

    def locate(self, qubit: Any) -> int | None:
        """The index of an observable's qubit (a number or a Cirq qubit), if it is in here."""
        index = line_index(qubit)
        return index if index is not None and 0 <= index < self.template.num_qubits else None

    def matches(self, other: "Source") -> bool:
        """Whether the two differ in angles alone."""
        ours, theirs = self.template, other.template
        return (
            (self.framework, self.wires) == (other.framework, other.wires)
            and ours.qubits == theirs.qubits
            and [kind.name for kind in ours.kinds] == [kind.name for kind in theirs.kinds]
        )

    def angles_of(self, circuit: Any) -> Array | None:
        """Returns another circuit's angles if it plainly has this skeleton, and otherwise None."""
        return None

    def fenced(self, circuit: Any, fence: Fence) -> Any:
        """A circuit that a user's function has scaled, with the fence's barriers."""
        return circuit

    @cached_property
    def in_fixed_gates(self) -> "Source":
        """The circuit in gates that a compiler treats alike at every angle; itself if it is."""
        return self

    def measured_directly(self) -> Set[int]:
        """The qubits whose measurement follows a gate, with no barrier between."""
        found: set[int] = set()
        after_gate: set[int] = set()
        for kind, qubits in zip(self.template.kinds, self.template.qubits, strict=True):
            if kind.name == "measure":
                found.update(after_gate.intersection(qubits))
            elif kind.is_gate:
                after_gate.update(qubits)
            elif kind.name == "barrier":
                after_gate.difference_update(qubits)
        return found

    @property
    def seems_transpiled(self) -> bool:
        """Whether the circuit has a layout, or else is in a device's own gates."""
        return self.layout is not None

    def droppable_phases(self) -> Set[int]:
        """The measured qubits whose last Z rotation a compiler may have dropped."""
        return frozenset()

    def readout(self, basis: Term) -> tuple[dict[int, int], int]:
        """Qubit → result position, and the number of positions, once measured in ``basis``."""
        extra = [qubit for qubit, _ in basis if qubit not in self.measured]
        added = {qubit: self.num_bits + place for place, qubit in enumerate(extra)}
        return self.measured | added, self.num_bits + len(extra)

    def bit_places(self, basis: Term, width: int) -> dict[int, int] | None:
        """Qubit → its position in a result of this many bits; None if no result has that many."""
        places, count = self.readout(basis)
        if width == len(places) < count:  # Braket leaves out the bits that nothing was written to
            return {
                qubit: rank for rank, qubit in enumerate(sorted(places, key=places.__getitem__))
            }
        return places if width == count else None

    def register_sizes(self, basis: Term) -> list[int]:
        """The number of result positions under each of the circuit's measurement keys."""
        return [self.readout(basis)[1]]

    def join_registers(self, registers: Mapping[str, Array], basis: Term) -> Array:
        """Shots × result positions, from the arrays that this framework's result has by name."""
        raise TypeError(f"a result of another framework than the circuit's, {self.framework}")

    def bit_columns(self, basis: Term, ends: tuple[tuple[str, int], ...]) -> Mapping[int, int]:
        """Qubit → its bit's column, when the bytes of a Qiskit sampler's registers are joined.

        ``ends`` has the name of each register, and the number of bytes up to its end.
        """
        raise TypeError(f"a result of Qiskit's samplers for a circuit of {self.framework}")


def comes_from(value: Any, package: str) -> bool:
    """Whether the value's class, or one that it extends, belongs to that package."""
    return any(base.__module__.split(".")[0] == package for base in type(value).__mro__)


def line_index(qubit: Any) -> int | None:
    """A number as it is, a ``cirq.LineQubit`` as its position, any other qubit as None."""
    if isinstance(qubit, int):
        return qubit
    return qubit.x if type(qubit).__name__ == "LineQubit" else None


def unsupported_error(circuit: Any) -> TypeError:
    return TypeError(
        f"The circuit has type {type(circuit).__name__}. Pass a circuit of Cirq, Qiskit, Braket, "
        "pyQuil, PennyLane or Qibo, or OpenQASM text."
    )


def mid_circuit_error(what: str, qubit: Any) -> ValueError:
    return ValueError(
        f"The circuit has a mid-circuit {what} on qubit {qubit}. Only unitary circuits can be "
        "mitigated: keep measurements for the end, and take a fresh qubit in place of a reset."
    )


def control_flow_error(name: Any) -> ValueError:
    return ValueError(
        f"The circuit has classical control flow ({name}). Only unitary circuits can be "
        "mitigated: unroll loops, and replace a branch on a mid-circuit measurement by a "
        "controlled gate."
    )


def channel_error(name: Any) -> ValueError:
    return ValueError(
        f"The circuit holds a noise channel or another operation that is not unitary ({name}). "
        "Pass the ideal circuit, and add noise inside the executor."
    )


def unbound_error(names: Any, fix: str) -> ValueError:
    listed = ", ".join(sorted(map(str, names))[:5])
    return ValueError(f"The circuit has unbound parameters ({listed}). Bind them with {fix}.")
