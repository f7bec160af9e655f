"""Qiskit's ``EstimatorV2`` and ``SamplerV2`` as executors."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import chain
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.primitives.containers.bindings_array import BindingsArray
from qiskit.quantum_info import SparsePauliOp

from vncdr._errors import warn
from vncdr._typing import Array
from vncdr.execution._circuit_maker import CircuitMaker
from vncdr.execution._counts import Registers
from vncdr.execution._driver import IBM_INSTRUCTIONS, IBM_SHOTS, USUAL_SHOTS
from vncdr.execution._qiskit_jobs import QiskitDriver, is_free
from vncdr.execution._qiskit_target import gate_set_on
from vncdr.execution._sweeps import Sweep, in_sweeps, sweeps, without_garbage_collection
from vncdr.execution._symbols import symbols_of
from vncdr.execution._vendor_rules import FREE
from vncdr.execution.vendors._ibm import (
    default_shots,
    job_seconds,
    runtime_settings,
    stopping_after,
    takes_boxes,
)
from vncdr.frontends._qiskit import QiskitSource
from vncdr.frontends._qiskit_boxes import without_boxes
from vncdr.frontends._qiskit_properties import device_facts
from vncdr.frontends._qiskit_rewriting import without_measurements
from vncdr.frontends._read import read
from vncdr.frontends._source import Source, comes_from
from vncdr.records._batch import Role, Row
from vncdr.records._reading import Reading

#: A generous count of the control instructions that one qubit needs for a dressing, a two-qubit
#: gate or an echo, and the delays around them.
_INSTRUCTIONS_PER_MOMENT = 20
#: A job's circuits and angles keep within the first number of bytes, unless that leaves the
#: angles under a quarter. Qiskit takes the second for each parameter of a circuit.
_JOB_BYTES, _BYTES_PER_SYMBOL = 2**28, 1350
#: Further jobs for that may add this share to the device's time.
_SHARE_FOR_JOBS = 0.025
#: A job takes at most this share of the seconds after which IBM cancels it, since ours are an
#: estimate.
_SURE_SHARE = 0.5
#: The seconds assumed for an unfolded circuit. Circuits are timed only if that would fill a job.
_LONGEST_CIRCUIT = 3e-4
#: All calls extend this, so that symbols of one name are equal. IBM's estimator keeps the boxes of
#: all its jobs by their text, and fails on the 14th that reads as another does and is not equal.
_NO_SYMBOLS = ParameterVector("θ", 0)


class _PrimitiveDriver(QiskitDriver):
    shares_programs = True

    def __init__(self, primitive: Any) -> None:
        super().__init__(primitive)
        self.mitigations, self.shot_step, self.fixed_shots = runtime_settings(
            primitive, is_estimator=not self.measures
        )
        self.takes_boxes = takes_boxes(primitive, may_twirl=self.shot_step > 1 or not self.measures)
        self.fixed_by = "twirling.num_randomizations × twirling.shots_per_randomization"
        is_brakets = comes_from(primitive, "qiskit_braket_provider")
        backend = getattr(primitive, "_backend" if is_brakets else "backend", None)
        backend = backend() if callable(backend) else backend
        if hasattr(backend, "target"):  # a primitive has its own options for decoupling
            self.facts = (facts := device_facts(backend)) and replace(facts, tick=0.0)
            self.backend, self.name = backend, getattr(backend, "name", None)
        if is_free(primitive) or is_free(backend):
            self.rules = FREE
        elif self.measures or backend is not None:  # an estimator with no backend may be exact
            self.paid_shots = default_shots(primitive)

    @property
    def own_shots(self) -> int | None:
        return self.paid_shots or (default_shots(self.device) if self.measures else None)

    def read(
        self, circuit: Any, start: Sequence[int] | None = None, observable: Any = None
    ) -> Source:
        """A primitive's circuit is not transpiled, but it is kept to its backend's gate set."""
        is_qiskits = isinstance(circuit, QuantumCircuit)
        source = read(without_boxes(circuit) if is_qiskits and not self.takes_boxes else circuit)
        if self.backend is None or not is_qiskits:
            return source.in_gate_set(source.own_gate_set)
        bounds_zz = comes_from(self.backend, "qiskit_ibm_runtime")
        found = gate_set_on(self.backend.target, source, bounds_zz)
        return source.in_gate_set(found or source.own_gate_set)

    def batches(self, rows: dict[int, Row], circuits: CircuitMaker) -> Iterator[list[int]]:
        for indices in super().batches(rows, circuits):
            own = [rows[index] for index in indices]
            if (count := _jobs_for(own, circuits)) > 1:
                count = int(min(count, self._affordable_jobs(own)))
            for part in np.array_split(indices, count):
                yield list(chain(*in_sweeps(part.tolist(), rows, circuits, count)))

    def weights(self, rows: Sequence[Row], circuits: CircuitMaker) -> list[float]:
        """IBM's limit is on seconds. A circuit's length is taken to grow with its scale factor."""
        tariff = self.tariff
        if not (rows and tariff and comes_from(self.device, "qiskit_ibm_runtime")):
            return super().weights(rows, circuits)
        scale_factors = np.maximum([row.variant.scale_factor for row in rows], 1)
        shots = np.array([row.shots or self.own_shots or USUAL_SHOTS for row in rows])
        room, length = _SURE_SHARE * job_seconds(self.device), _LONGEST_CIRCUIT
        if shots @ (tariff.per_shot + scale_factors * length) > room:
            own = [row for row in rows if row.instance.role is Role.TARGET] or rows
            whole = [row for row in own if row.variant.scale_factor >= 1] or own
            row = min(whole, key=lambda row: row.variant.scale_factor)
            scale_factor = max(row.variant.scale_factor, 1)
            length = np.nan_to_num(self.length_of(row, circuits)) / scale_factor
        return (shots * (tariff.per_shot + scale_factors * length) / room).tolist()

    def _affordable_jobs(self, rows: Sequence[Row]) -> float:
        """Where each job costs device time, that matters more than our memory."""
        if not ((tariff := self.tariff) and tariff.per_job):
            return np.inf
        seconds = tariff.per_shot * sum(row.shots or self.usual_shots for row in rows)
        return 1 + _SHARE_FOR_JOBS * seconds / tariff.per_job

    def sendable(self, row: Row, circuits: CircuitMaker) -> Any:
        return circuits.build(row)

    def _pubs(self, rows: Sequence[Row], circuits: CircuitMaker) -> Iterator[tuple[Any, Sweep]]:
        """Each sweep with its circuit, which has a parameter for each column of values."""
        _write_skeletons(rows, circuits)
        for sweep in sweeps(rows, circuits):
            swept = circuits.parameterized.get(circuits.skeleton(sweep.row))
            yield swept if sweep.values.size else self.sendable(sweep.row, circuits), sweep


class SamplerDriver(_PrimitiveDriver):
    measures = True
    batch_shots = IBM_SHOTS

    def check(self, rows: Sequence[Row], circuits: CircuitMaker, has_budget: bool) -> None:
        super().check(rows, circuits, has_budget)
        assert isinstance(circuits.source, QiskitSource)
        if circuits.source.measured.keys() - circuits.source.bit_homes.keys():
            raise ValueError("A sampler reports only registers. Put every classical bit in one.")
        if comes_from(self.device, "qiskit_ibm_runtime") and circuits.layering:
            room = IBM_INSTRUCTIONS // (_INSTRUCTIONS_PER_MOMENT * circuits.longest_depth)
            self.batch_room = min(self.batch_room, room)

    def programs(self, rows: Sequence[Row], circuits: CircuitMaker) -> list[Any]:
        """Given bare arrays, Qiskit would ask every parameter for its name, which takes seconds."""
        pubs = []
        for circuit, sweep in self._pubs(rows, circuits):
            values = {_names(sweep.values.shape[1]): sweep.values} if sweep.values.size else None
            pubs.append((circuit, values and BindingsArray(values)))
        return pubs

    def submit(self, programs: list[Any], shots: int | None) -> Any:
        with stopping_after(self.device, self.most_seconds):
            return self.device.run(programs, shots=shots)

    def split(self, returned: Any) -> list[Any]:
        results = []
        for outcome in returned:
            names, arrays = list(outcome.data), [bits.array for bits in outcome.data.values()]
            sets = zip(*(array.reshape(-1, *array.shape[-2:]) for array in arrays), strict=True)
            results += [Registers(dict(zip(names, own, strict=True))) for own in sets]
        return results


class EstimatorDriver(_PrimitiveDriver):
    def check(self, rows: Sequence[Row], circuits: CircuitMaker, has_budget: bool) -> None:
        super().check(rows, circuits, has_budget)
        if active := [name for name in self.mitigations if has_budget or "measure" not in name]:
            warn(
                f"The estimator mitigates too ({', '.join(active)}). The fit corrects what is "
                "left, but the estimator spends shots of its own, which shots= does not count. "
                "Set its options.resilience_level = 0 to turn that off."
            )

    def programs(self, rows: Sequence[Row], circuits: CircuitMaker) -> list[Any]:
        pubs = []
        for circuit, sweep in self._pubs(rows, circuits):
            bare = without_measurements(circuit) if circuits.source.measured else circuit
            operators = _operators(sweep.row, circuits)
            pubs.append((bare, operators, _values(sweep.values[:, None, :])))
        return pubs

    def submit(self, programs: list[Any], shots: int | None) -> Any:
        # Estimators take ⌈1/precision²⌉ shots, so stay just under the whole number.
        precision = None if shots is None else (shots * (1 - 1e-12)) ** -0.5
        with stopping_after(self.device, self.most_seconds):
            return self.device.run(programs, precision=precision)

    def split(self, returned: Any) -> list[Any]:
        results = []
        for outcome in returned:
            values, errors = (np.atleast_2d(outcome.data[name]) for name in ("evs", "stds"))
            if not errors.any():  # StatevectorEstimator adds noise, and does not report it
                errors = errors + (outcome.metadata.get("target_precision") or 0.0)
            for value, error in zip(values, errors, strict=True):
                results.append(Reading(value, True, error**2 if np.isfinite(error).all() else None))
        return results


@without_garbage_collection()
def _write_skeletons(rows: Sequence[Row], circuits: CircuitMaker) -> None:
    """Fills in ``circuits.parameterized``. They share their symbols, which saves much memory."""
    alike = {circuits.skeleton(row): row for row in rows if circuits.can_sweep}
    sizes = {key: symbols_of(row, circuits).count for key, row in alike.items()}
    missing = [key for key in alike if sizes[key] and key not in circuits.parameterized]
    vector = copy.deepcopy(_NO_SYMBOLS)
    vector.resize(max(map(sizes.__getitem__, missing), default=0))
    symbols = np.fromiter([*vector, None], object, len(vector) + 1)
    for key in sorted(missing, key=sizes.__getitem__, reverse=True):  # the others fill its gaps
        assert isinstance(circuits.source, QiskitSource)
        circuit, angles, places = symbols_of(alike[key], circuits).parameterized(circuits)
        written = circuits.source.parameterized(circuit, angles, symbols[places])
        circuits.parameterized[key] = written


@without_garbage_collection()
def _jobs_for(rows: Sequence[Row], circuits: CircuitMaker) -> int:
    """How many jobs it takes to keep these rows' circuits and angles within their memory."""
    sizes = [(circuits.skeleton(row), symbols_of(row, circuits).count) for row in rows]
    room = max(_JOB_BYTES - _BYTES_PER_SYMBOL * sum(dict(sizes).values()), _JOB_BYTES / 4)
    return int(np.clip(np.ceil(8 * sum(size for _, size in sizes) / room), 1, len(rows)))


@lru_cache(maxsize=8)
def _all_names(count: int) -> tuple[str, ...]:
    """``_names`` asks only for powers of two, so that sweeps of any size share their strings."""
    return tuple(f"{_NO_SYMBOLS.name}[{index}]" for index in range(count))


def _names(count: int) -> tuple[str, ...]:
    """The names of the first ``count`` symbols."""
    return _all_names(1 << count.bit_length())[:count]


def _values(angles: Array) -> Array | None:
    return angles if angles.size else None


def _operators(row: Row, circuits: CircuitMaker) -> list[SparsePauliOp]:
    assert circuits.observables is not None
    operators, width = [], circuits.source.template.num_qubits
    for index in circuits.terms(row):
        qubits, letters = zip(*circuits.observables.terms[index], strict=True)
        operators.append(SparsePauliOp.from_sparse_list([("".join(letters), qubits, 1.0)], width))
    return operators
