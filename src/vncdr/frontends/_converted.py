"""Braket, pyQuil, PennyLane and Qibo circuits, through Mitiq's converters."""

import re
from typing import Any

import cirq
import numpy as np
from mitiq.interface import conversions

from vncdr._typing import Array
from vncdr.circuits._observable import Term
from vncdr.circuits._template import wrap
from vncdr.circuits._variant import Variant
from vncdr.frontends._cirq import TO_Z_BASIS, CirqSource
from vncdr.frontends._cirq_gates import flatten, slot_angles
from vncdr.frontends._programs import ADAPTERS, Adapter, padded
from vncdr.frontends._source import PLAIN, Writer, unsupported_error

_ROTATIONS = {"X": cirq.rx, "Y": cirq.ry, "Z": cirq.rz}
_MARKER_STEP = 1e-6


class ConvertedSource(CirqSource):
    """A circuit that is read as a Cirq circuit and handed back in its own type."""

    def __init__(self, circuit: cirq.Circuit, framework: str, adapter: Adapter) -> None:
        super().__init__(circuit)
        self.framework, self._adapter = framework, adapter

    @classmethod
    def read(cls, program: Any) -> "ConvertedSource":
        try:
            circuit, framework = conversions.convert_to_mitiq(program)
        except conversions.UnsupportedCircuitError:
            raise unsupported_error(program) from None
        except conversions.CircuitConversionError as error:
            raise ValueError(
                f"Mitiq could not convert the circuit ({error.__context__!r}). Bind its "
                "parameters, and write it with standard unitary gates."
            ) from error
        adapter = ADAPTERS.get(framework, Adapter)(program)
        circuit = circuit.transform_qubits(_line_qubit)
        CirqSource(circuit)  # refuses what cannot be mitigated
        return cls(_portable(circuit, adapter), framework, adapter)

    @classmethod
    def load(cls, circuit: Any, framework: str) -> "ConvertedSource":
        """From the Cirq circuit that ``dump`` wrote."""
        kind = ADAPTERS.get(framework, Adapter)
        whole = padded(circuit, CirqSource(circuit).wires) if framework in ADAPTERS else circuit
        return cls(circuit, framework, kind(conversions.convert_from_mitiq(whole, framework)))

    def writer(self, variant: Variant = PLAIN, basis: Term = ()) -> Writer:
        """Converts once with a marker in each slot, then sets the angles in the user's framework.

        The converters name a gate after its angle, RZ(π/2) as S, which would change the skeleton.
        """
        write, adapter, template = super().writer(variant, basis), self._adapter, self.template

        def convert(row: Array) -> Any:
            circuit = adapter.before(write(row), self.wires)
            return adapter.after(conversions.convert_from_mitiq(circuit, self.framework), basis)

        slots = np.flatnonzero(template.adjustable)
        if type(adapter) is Adapter or not len(slots):
            return convert
        marked = template.angles.copy()
        marked[slots] = 0.1 + _MARKER_STEP * np.arange(len(slots))
        program = convert(marked)
        found = wrap(np.array(adapter.angles(program)))
        place = (np.abs(found) - 0.1) / _MARKER_STEP
        index = np.rint(place).astype(int)
        ours = np.flatnonzero((abs(place - index) < 0.01) & (index >= 0) & (index < len(slots)))
        if len(set(index[ours])) < len(slots):
            return convert

        def set_angles(row: Array) -> Any:
            values = np.sign(found[ours]) * row[slots[index[ours]]]
            return adapter.bind(program, dict(zip(ours.tolist(), values.tolist(), strict=True)))

        return set_angles


def _line_qubit(qubit: cirq.Qid) -> cirq.Qid:
    """Converters that go through QASM name qubit 3 "q_3"."""
    match = isinstance(qubit, cirq.NamedQubit) and re.fullmatch(r"q_(\d+)", qubit.name)
    return cirq.LineQubit(int(match[1])) if match else qubit


def _portable(circuit: cirq.AbstractCircuit, adapter: Adapter) -> cirq.Circuit:
    """The circuit with rotations that every converter passes on as they are."""
    operations: list[Any] = []
    for layer in flatten(circuit):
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
    return cirq.Circuit(gates) + cirq.Circuit(ends)
