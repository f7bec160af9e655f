"""A ``cirq.Sampler`` as the executor."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import cirq
import numpy as np

from vncdr._typing import Array
from vncdr.circuits._gate_set import IONQ, IQM, GateSet, for_circuit
from vncdr.execution._circuit_maker import CircuitMaker
from vncdr.execution._driver import GOOGLE_SHOTS, USUAL_SHOTS, Driver
from vncdr.execution._sweeps import Sweep, in_sweeps, sweeps, without_garbage_collection
from vncdr.execution._symbols import symbols_of
from vncdr.execution._vendor_rules import FREE, CoherenceRules, Operations
from vncdr.frontends._cirq import CirqSource
from vncdr.frontends._read import read
from vncdr.frontends._source import Source, comes_from
from vncdr.records._batch import Row

_IONQ_COMPILES = (
    "IonQ's service optimizes a circuit that is not in its native gates. It cancels the gates that "
    "raise the noise, so the value will hardly be mitigated. Compile the circuit first, with "
    "cirq.optimize_for_target_gateset(circuit, gateset=cirq_ionq.AriaNativeGateset()) or Forte's."
)
#: The samplers of these packages run the circuits of a batch in turn.
_ONE_BY_ONE = ("cirq_ionq", "iqm")


class CirqSamplerDriver(Driver):
    grouped = measures = takes_shots = True
    batch_size = 100_000
    batch_shots = GOOGLE_SHOTS

    def __init__(self, sampler: cirq.Sampler) -> None:
        self._sampler = sampler
        if isinstance(sampler, cirq.SimulatesSamples):
            self.rules = FREE
        else:
            self.paid_shots = USUAL_SHOTS
            self.rules = CoherenceRules() if comes_from(sampler, "iqm") else None

    def read(
        self, circuit: Any, start: Sequence[int] | None = None, observable: Any = None
    ) -> Source:
        """Not every vendor takes a ``PhasedXZGate``, and all take rotations about X and Z."""
        source = read(circuit)
        package = type(self._sampler).__module__.split(".")[0]
        source.in_pulses |= package.startswith("cirq_") and package != "cirq_google"
        source = source.in_gate_set(self._gate_set_for(source))
        if comes_from(self._sampler, "cirq_ionq"):
            is_native = source.gate_set and source.gate_set.one_qubit == IONQ.one_qubit
            self.compiles = None if is_native else _IONQ_COMPILES
        return source

    def _gate_set_for(self, source: Source) -> GateSet | None:
        if comes_from(self._sampler, "iqm"):
            return for_circuit(IQM, source.gate_names & {"cz", "move"})
        return source.own_gate_set

    @property
    def own_shots(self) -> int | None:
        return self.usual_shots

    def check(self, rows: Sequence[Row], circuits: CircuitMaker, has_budget: bool) -> None:
        if circuits.source.framework != "cirq":
            raise TypeError("A cirq.Sampler runs Cirq circuits. Pass a cirq.Circuit.")
        super().check(rows, circuits, has_budget)
        if isinstance(device := getattr(self._sampler, "device", None), cirq.Device):
            _check_gates(rows, circuits, device)
        processor: Any = getattr(self._sampler, "processor", None)
        if hasattr(processor, "get_device"):
            _check_gates(rows, circuits, processor.get_device())

    def operations(self, row: Row, circuits: CircuitMaker) -> Operations:
        circuit = circuits.build(row)
        places = {qubit: place for place, qubit in enumerate(circuit.all_qubits())}
        return [
            (
                "measure" if cirq.is_measurement(op) else "gate",
                tuple(map(places.__getitem__, op.qubits)),
            )
            for op in circuit.all_operations()
        ]

    def batches(self, rows: dict[int, Row], circuits: CircuitMaker) -> Iterator[list[int]]:
        for indices in super().batches(rows, circuits):
            yield from self._calls(in_sweeps(indices, rows, circuits))

    def _calls(self, parts: list[list[int]]) -> list[list[int]]:
        return [[index for sweep in parts for index in sweep]]

    @without_garbage_collection()
    def programs(self, rows: Sequence[Row], circuits: CircuitMaker) -> list[Any]:
        return [_program(sweep, circuits) for sweep in sweeps(rows, circuits)]

    def run(self, rows: Sequence[Row], circuits: CircuitMaker) -> Any:
        programs, points = zip(*self.programs(rows, circuits), strict=True)
        sampler, shots = self._sampler, rows[0].shots or USUAL_SHOTS
        if not any(comes_from(sampler, package) for package in _ONE_BY_ONE):
            return sampler.run_batch(programs, points, shots)
        # Their own batches lose all results if one circuit fails.
        return (sampler.run_sweep(*one, shots) for one in zip(programs, points, strict=True))

    def split(self, returned: Any) -> Iterator[Any]:
        return (result for sweep in returned for result in sweep)


def _check_gates(rows: Sequence[Row], circuits: CircuitMaker, device: cirq.Device) -> None:
    try:
        for row in circuits.examples(rows):
            device.validate_circuit(circuits.build(row))
    except ValueError as error:
        raise ValueError(
            f"The device refuses the circuits that we would send: {error} Near-Clifford copies "
            "must share the target's two-qubit gates, so those must be Clifford, or have a free "
            "angle. SYC, √iSWAP and partial CZ gates are neither, and we write them with CZ or ZZ "
            "gates. Compile the circuit to Clifford two-qubit gates that this device has, such as "
            "CZ. The device was not used."
        ) from error


def _program(sweep: Sweep, circuits: CircuitMaker) -> tuple[Any, Any]:
    """The circuit, with symbols if the sweep has any, and their points."""
    if not sweep.values.size:
        return circuits.build(sweep.row), None
    if (key := circuits.skeleton(sweep.row)) not in circuits.parameterized:
        assert isinstance(circuits.source, CirqSource)
        circuit, angles, places = symbols_of(sweep.row, circuits).parameterized(circuits)
        written = circuits.source.swept(circuit, angles, places >= 0)
        circuits.parameterized[key] = *written, places, angles
    program, names, values, places, angles = circuits.parameterized[key]
    return program, _Table(names, values(np.where(places >= 0, sweep.values[:, places], angles)))


class _Table(cirq.Zip):
    """A zip of points that keeps them in one array, since a deep circuit has 10⁴ symbols."""

    def __init__(self, names: list[str], values: Array) -> None:
        self._names, self._values = names, values

    @cached_property
    def sweeps(self) -> tuple[cirq.Sweep, ...]:  # type: ignore[override]
        return tuple(map(cirq.Points, self._names, self._values.T.tolist()))

    @property
    def keys(self) -> list[Any]:
        return list(self._names)

    def __len__(self) -> int:
        return len(self._values)

    def param_tuples(self) -> Iterator[Any]:
        return (tuple(zip(self._names, row.tolist(), strict=True)) for row in self._values)
