"""What every front end provides."""

import copy
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import replace
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple, Self, TypeAlias

from vncdr._digest import digest
from vncdr._typing import Array
from vncdr.circuits._assembly import Dialect
from vncdr.circuits._circuit import Circuit
from vncdr.circuits._gate_set import GateSet, gate_set_of
from vncdr.circuits._observable import Term
from vncdr.circuits._variant import PLAIN, Barriers, Variant
from vncdr.variants._insertion import with_insertions, with_measurements
from vncdr.variants._steps import with_bounds
from vncdr.variants._translation import Translation

#: Makes a circuit of the user's type from the value of each parameter.
Writer: TypeAlias = Callable[[Array], Any]
#: An object without a ``repr`` of its own shows this, which differs between processes.
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")


class Placement(NamedTuple):
    """The physical qubit of each of a circuit's qubits, at its start and at its end."""

    start: list[int]
    end: list[int]

    def moves(self, transpiled: Circuit) -> bool:
        """Whether the transpiled circuit ends with other qubits than the original does."""
        return self.end != list(range(transpiled.num_qubits))


class Source(ABC):
    """A user's circuit: its template, and the way back to its framework.

    Attributes:
        framework: The name that files store.
        template: The circuit's gates and parameters.
        measured: Qubit → the position of its result, for the user's own final measurements.
        num_bits: How many such positions there are.
        wires: What an observable calls the qubit at each index.
        flipped: The measured qubits whose result is reported inverted.
        layout: Where each qubit of the circuit before transpiling ends up, if it was transpiled.
        original: The user's own circuit, if we have transpiled it into this one.
        placement: Where that put its qubits.
        is_little_endian: Whether the framework writes its first qubit or bit on the right.
        gate_names: The gates that the user wrote, by the names of ``circuits/_gate_set.py``.
        gate_set: The native gates in which circuits are written, if they are known.
        in_pulses: Whether our one-qubit gates are written with RZ and √X, or else ``phased_xz``.
        is_timed: Whether the user has scheduled the circuit or put it in boxes, so that its gates
            must keep their places.
    """

    framework: str
    template: Circuit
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
    in_pulses = True
    is_timed = False

    @property
    @abstractmethod
    def dialect(self) -> Dialect:
        """The gates that passes add."""

    def with_measurements(self, circuit: Circuit, basis: Term, barriers: Barriers) -> Circuit:
        """A circuit that was made from the template, measured in ``basis`` if that is given."""
        reported = self.measured.keys()
        return with_measurements(circuit, basis, reported, self.num_bits, barriers, self.dialect)

    def writer(
        self, variant: Variant = PLAIN, basis: Term = (), barriers: Barriers = Barriers.NONE
    ) -> Writer:
        """Writes the template with the variant's gates and barriers added."""
        circuit = with_insertions(self.template, variant, barriers, self.dialect)
        return self.writer_of(self.with_measurements(circuit, basis, barriers), basis)

    def writer_of(self, circuit: Circuit, basis: Term = ()) -> Writer:
        """Writes any circuit that passes have made from the template, in the native gates."""
        if not (translation := self.translation(circuit)):
            write = self._writer(circuit, circuit, basis)
            return lambda values: write(circuit.bind(values))
        write = self._writer(translation.circuit, circuit, basis)
        return lambda values: write(translation(circuit.bind(values)))

    def translation(self, circuit: Circuit) -> Translation | None:
        """A circuit's basis translation; None if it is in the gates that go out."""
        if self.gate_set and self.is_translated:
            return Translation(circuit, self._available(self.gate_set))
        return None

    @abstractmethod
    def _writer(self, circuit: Circuit, untranslated: Circuit, basis: Term) -> Writer:
        """Makes the framework's circuit from the angle in each parameter."""

    def _available(self, gate_set: GateSet) -> GateSet:
        """The gate set, less the gates that can be done without and that cannot be made here."""
        return gate_set

    def _take_template(self, template: Circuit) -> None:
        """Raises for a measurement or a reset that is not at one of the circuit's ends."""
        used, ended = set[int](), set[int]()
        for kind, qubits in zip(template.kinds, template.qubits, strict=True):
            if kind.is_gate:
                if not ended.isdisjoint(qubits):
                    raise mid_circuit_error("measurement", self.wires[min(ended & set(qubits))])
                used.update(qubits)
            elif kind.name == "measure":
                ended.update(qubits)
            elif kind.name == "reset" and (qubits[0] in used or qubits[0] in ended):
                raise mid_circuit_error("reset", self.wires[qubits[0]])
        pairs = (zip(bits, template.qubits[i], strict=True) for i, bits in template.bits.items())
        writers = dict(chain.from_iterable(pairs))  # a later measurement overwrites a bit
        self.template, self.measured = template, {qubit: bit for bit, qubit in writers.items()}

    @property
    def is_translated(self) -> bool:
        """Whether the gates that go out are others than the template's."""
        return self.gate_set is not None

    @property
    def takes_symbols(self) -> bool:
        """Whether the gates that go out can have symbols for their angles."""
        return not self.is_translated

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
        other = copy.copy(self)
        other.gate_set, other.in_pulses = gate_set, not gate_set.pulse.has_angle
        other.template = with_bounds(self.template, gate_set)
        return other

    @property
    def untranslated(self) -> Self:
        """This template with its circuits in the framework's usual gates, as a simulator needs."""
        other = copy.copy(self)
        other.gate_set = None
        return other

    def standing_for(self, original: "Source", placement: Placement) -> Self:
        """A copy that knows which circuit it was transpiled from."""
        other = copy.copy(self)
        other.original, other.placement = original, placement
        return other

    def __getstate__(self) -> dict[str, Any]:
        """A copy has nothing cached, so that it can be changed or pickled."""
        kind, fields = type(self), vars(self).items()
        return {k: v for k, v in fields if not isinstance(getattr(kind, k, None), cached_property)}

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

    def with_barriers(self, circuit: Any, barriers: Barriers) -> Any:
        """A circuit that a user's function has scaled, with barriers."""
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
