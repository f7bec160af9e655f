"""Braket, pyQuil, PennyLane and Qibo circuits, through Mitiq's converters."""

from collections.abc import Callable, Mapping
from functools import cache, cached_property, partial
from typing import Any

import cirq
import numpy as np
from mitiq.interface import conversions

from vncdr._typing import Array
from vncdr.circuits._circuit import QUARTER, Circuit, Kind
from vncdr.circuits._gate_set import GateSet
from vncdr.circuits._observable import Term
from vncdr.frontends._adapter import Adapter, padded
from vncdr.frontends._cirq import CirqSource
from vncdr.frontends._cirq_gates import flatten, parameter_angles
from vncdr.frontends._cirq_writer import inverse
from vncdr.frontends._conversion import checked_conversion, convert, converted_back
from vncdr.frontends._programs import ADAPTERS
from vncdr.frontends._source import Source, Writer, comes_from
from vncdr.variants._steps import name_of

_ROTATIONS = {"X": cirq.rx, "Y": cirq.ry, "Z": cirq.rz}
_TO_Z_BASIS = {"X": cirq.ry(-QUARTER), "Y": cirq.rx(QUARTER)}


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
        for index, kind in enumerate(source.template.kinds):
            if (
                type(adapter) is not Adapter
                and kind.is_gate
                and source._name(kind, index) not in adapter.all_names
            ):
                source._converted(source.operations[index])  # which raises if that goes wrong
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

    def _writer(self, circuit: Circuit, untranslated: Circuit, basis: Term) -> Writer:
        """Gates are made by name. The converters would name a gate after its angle, RZ(π/2) as S.

        The adapter adds the measurements, as far as the framework has any.
        """
        adapter, first = self._adapter, circuit.first_parameters
        if type(adapter) is Adapter:
            write = super()._writer(circuit, untranslated, basis)
            return lambda angles: conversions.convert_from_mitiq(write(angles), self.framework)
        makers: list[Callable[[list[float]], list[Any]]] = []
        for index, (kind, origin) in enumerate(zip(circuit.kinds, circuit.origin_of, strict=True)):
            if (name := self._name(kind, origin)) in adapter.all_names:
                parameters = (
                    slice(first[index], first[index + 1]) if name not in ("x", "y") else slice(0)
                )
                makers.append(partial(_named, adapter, name, circuit.qubits[index], parameters))
            elif name not in ("measure", "global_phase"):
                own = self.operations[origin]
                parts = self._converted(
                    own if kind is self.template.kinds[origin] else inverse(own)
                )
                makers.append(partial(_unchanged, parts))

        def written(angles: Array) -> Any:
            values = angles.tolist()
            gates = [gate for make in makers for gate in make(values)]
            return adapter.after(adapter.of_gates(gates, len(self.wires)), basis)

        return written

    def _name(self, kind: Kind, origin: int) -> str:
        """The user's X and Y gates are read as rotations, and stay what they were."""
        gate = self.operations[origin].gate if origin >= 0 else None
        is_pauli = gate is not None and kind is self.template.kinds[origin]
        return (
            str(gate).lower() if is_pauli and (gate is cirq.X or gate is cirq.Y) else name_of(kind)
        )

    @cached_property
    def _converted(self) -> Callable[[cirq.Operation], list[Any]]:
        """Gives the framework's gates for an operation that it has no name for."""
        return cache(partial(converted_back, framework=self.framework, adapter=self._adapter))


def _named(
    adapter: Adapter, name: str, qubits: Any, parameters: slice, angles: list[float]
) -> list[Any]:
    return [adapter.gate(adapter.all_names[name], qubits, angles[parameters])]


def _unchanged(parts: list[Any], angles: list[float]) -> list[Any]:
    return parts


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
                for axis, angle in zip(kind.axes, parameter_angles(operation.gate), strict=True):
                    operations.append(_ROTATIONS[axis](angle).on(*qubits))
            elif adapter.two_qubit_rotations:
                operations.append(operation)
            else:
                turn = _TO_Z_BASIS.get(kind.axes[0][0])
                into = turn.on_each(qubits) if turn else []
                middle = cirq.rz(parameter_angles(operation.gate)[0]).on(qubits[1])
                cnot = cirq.CNOT(*qubits)
                operations += [into, cnot, middle, cnot, cirq.inverse(into)]
    gates = [op for op in cirq.flatten_to_ops(operations) if not cirq.is_measurement(op)]
    ends = [op for op in cirq.flatten_to_ops(operations) if cirq.is_measurement(op)]
    return cirq.Circuit.from_moments(*cirq.Circuit(gates), *cirq.Circuit(ends), tags=circuit.tags)
