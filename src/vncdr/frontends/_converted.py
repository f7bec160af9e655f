"""Braket, pyQuil, PennyLane and Qibo circuits, through Mitiq's converters."""

from collections.abc import Mapping, Sequence
from typing import Any

import cirq
import numpy as np
from mitiq.interface import conversions

from vncdr._typing import Array
from vncdr.circuits._gate_set import GateSet
from vncdr.circuits._observable import Term
from vncdr.circuits._template import wrap
from vncdr.circuits._variant import Variant
from vncdr.frontends._adapter import Adapter, padded
from vncdr.frontends._cirq import TO_Z_BASIS, CirqSource
from vncdr.frontends._cirq_gates import flatten, slot_angles
from vncdr.frontends._conversion import check_way_back, checked_conversion, convert
from vncdr.frontends._programs import ADAPTERS
from vncdr.frontends._source import Source, Writer, comes_from
from vncdr.frontends._steps import Step

_ROTATIONS = {"X": cirq.rx, "Y": cirq.ry, "Z": cirq.rz}
_MARKER_STEP = 1e-6


class ConvertedSource(CirqSource):
    """A circuit that is read as a Cirq circuit and handed back in its own type."""

    in_pulses = True

    def __init__(
        self, circuit: cirq.Circuit, framework: str, adapter: Adapter, given: Any = None
    ) -> None:
        """``given`` is the same circuit with the gates that the user wrote."""
        super().__init__(circuit)
        self.framework, self._adapter, self._given = framework, adapter, given or circuit

    @classmethod
    def read(cls, program: Any) -> "ConvertedSource":
        framework = next((name for name in ADAPTERS if comes_from(program, name)), None)
        if framework is None:
            circuit, framework = convert(program)
            adapter = Adapter(program)
        else:
            adapter = ADAPTERS[framework](program)
            circuit = adapter.completed(checked_conversion(adapter))
        CirqSource(circuit)  # refuses what cannot be mitigated
        given, gate_set = circuit, adapter.gate_set()
        if gate_set and set(gate_set.two_qubit) - {"cz"}:
            given = adapter.completed(checked_conversion(adapter, keeps_pairs=True))
        source = cls(_convertible(circuit, adapter), framework, adapter, given)
        pairs = zip(source.template.kinds, source.operations, strict=True)
        for example in {kind.name: gate for kind, gate in pairs if kind.is_gate}.values():
            check_way_back(example, framework, adapter)
        return source

    @property
    def own_gate_set(self) -> GateSet | None:
        return self._adapter.gate_set()

    def _portable(self, gate_set: GateSet) -> Source | None:
        found = super()._portable(gate_set)
        if found is None and self._adapter.is_verbatim:
            raise ValueError(
                "The circuit has two-qubit gates outside its verbatim box that are unlike those "
                "inside. All that we send goes in one box, so write them in the device's gates too."
            )
        return found

    def _assembled(self, steps: Sequence[Step], basis: Term) -> Any:
        return self._adapter.after(self._adapter.native(steps, len(self.wires)), basis)

    def qubit_named(self, name: Any) -> int | None:
        if not (labels := self._adapter.labels):
            return self.locate(name)
        name = name.x if isinstance(name, cirq.LineQubit) else name
        return labels.index(name) if name in labels else None

    def bit_places(self, basis: Term, width: int) -> dict[int, int] | None:
        if (registers := self._adapter.registers(basis)) is not None:
            qubits = [qubit for register in registers.values() for qubit in register]
            places = {qubit: place for place, qubit in enumerate(qubits) if qubit is not None}
            return places if len(qubits) == width else None
        # The executor measures for itself: all qubits, those in use, or the observable's.
        used = {qubit for qubits in self.template.qubits for qubit in qubits}
        for measured in (range(len(self.wires)), used.union(dict(basis)), dict(basis)):
            if len(measured) == width:
                return {qubit: place for place, qubit in enumerate(sorted(measured))}
        labels = self._adapter.labels  # or it measures the gaps between numbered wires too
        return dict(enumerate(labels)) if labels and set(labels) <= set(range(width)) else None

    def register_sizes(self, basis: Term) -> list[int]:
        registers = self._adapter.registers(basis)
        return [len(self.wires)] if registers is None else list(map(len, registers.values()))

    def join_registers(self, registers: Mapping[str, Array], basis: Term) -> Array:
        names = self._adapter.registers(basis) or ()
        if not names or any(registers.get(name) is None for name in names):
            raise ValueError(f"a result without the circuit's registers, {list(names)}")
        return np.hstack([registers[name] for name in names])

    @classmethod
    def load(cls, circuit: Any, framework: str) -> "ConvertedSource":
        """From the Cirq circuit that ``dump`` wrote."""
        kind = ADAPTERS.get(framework, Adapter)
        whole = padded(circuit, CirqSource(circuit).wires) if framework in ADAPTERS else circuit
        return cls(circuit, framework, kind.of_stored(whole, framework))

    def _writer(self, variant: Variant, basis: Term) -> Writer:
        """Converts once with a marker in each slot, then sets the angles in the user's framework.

        The converters name a gate after its angle, RZ(π/2) as S, which would change the skeleton.
        """
        write, adapter, template = super()._writer(variant, basis), self._adapter, self.template

        def converted(row: Array) -> Any:
            circuit = adapter.before(write(row), self.wires)
            return adapter.after(conversions.convert_from_mitiq(circuit, self.framework), basis)

        slots = np.flatnonzero(template.adjustable)
        if type(adapter) is Adapter or not len(slots):
            return converted
        marked = template.angles.copy()
        marked[slots] = 0.1 + _MARKER_STEP * np.arange(len(slots))
        program = converted(marked)
        found = wrap(np.array(adapter.angles(program)))
        place = (np.abs(found) - 0.1) / _MARKER_STEP
        index = np.rint(place).astype(int)
        ours = np.flatnonzero((abs(place - index) < 0.01) & (index >= 0) & (index < len(slots)))
        if len(set(index[ours])) < len(slots):
            return converted

        def set_angles(row: Array) -> Any:
            values = np.sign(found[ours]) * row[slots[index[ours]]]
            return adapter.bind(program, dict(zip(ours.tolist(), values.tolist(), strict=True)))

        return set_angles


def _convertible(circuit: cirq.AbstractCircuit, adapter: Adapter) -> cirq.Circuit:
    """The circuit with rotations that every converter passes on as they are."""
    operations: list[Any] = []
    for layer in flatten(circuit, with_cz=False):
        for kind, operation in layer:
            if kind.name == "global_phase":
                continue
            qubits = operation.qubits
            if not kind.axes or operation.gate in (cirq.X, cirq.Y, cirq.Z):
                operations.append(operation)
            elif len(qubits) == 1:
                for axis, angle in zip(kind.axes, slot_angles(operation.gate), strict=True):
                    operations.append(_ROTATIONS[axis](angle).on(*qubits))
            elif adapter.two_qubit_rotations:
                operations.append(operation)
            else:
                turn = TO_Z_BASIS.get(kind.axes[0][0])
                into = turn.on_each(qubits) if turn else []
                middle = cirq.rz(slot_angles(operation.gate)[0]).on(qubits[1])
                cnot = cirq.CNOT(*qubits)
                operations += [into, cnot, middle, cnot, cirq.inverse(into)]
    gates = [op for op in cirq.flatten_to_ops(operations) if not cirq.is_measurement(op)]
    ends = [op for op in cirq.flatten_to_ops(operations) if cirq.is_measurement(op)]
    return cirq.Circuit.from_moments(*cirq.Circuit(gates), *cirq.Circuit(ends), tags=circuit.tags)
