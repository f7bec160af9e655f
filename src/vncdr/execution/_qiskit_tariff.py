"""The seconds that a Qiskit backend counts for a run."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction

from vncdr.circuits._device_facts import SECONDS
from vncdr.execution._driver import Tariff
from vncdr.frontends._qiskit_properties import repetition_delay
from vncdr.frontends._source import comes_from

#: IBM's guide to workload usage counts about this long to load a job.
_IBM_JOB_SECONDS = 2.0
#: IBM's repetition delay, for a backend that does not state its own.
_IBM_DELAY = 250e-6


def tariff_of(backend: Any, primitive: Any) -> Tariff:
    """IBM's rule holds for its devices, and for any backend that states a delay as they do."""
    execution = getattr(getattr(primitive, "options", None), "execution", None)
    delays = [
        getattr(execution, "rep_delay", None),
        repetition_delay(backend),
        _IBM_DELAY if comes_from(backend, "qiskit_ibm_runtime") else None,
    ]
    for delay in delays:
        if isinstance(delay, int | float):
            return Tariff(_IBM_JOB_SECONDS, delay)
    return Tariff(left_out=f"{backend.name} states no pause between shots")


def length_of(circuit: QuantumCircuit, target: Any, is_measured: bool = True) -> float:
    """The seconds of one shot, if each gate starts as soon as it can; NaN if some are not stated.

    An estimator measures by itself. Qiskit's own estimate takes no boxes, and no delay in µs.
    """
    ends = np.zeros(circuit.num_qubits).tolist()
    _schedule(circuit, range(circuit.num_qubits), ends, target, {})
    if not is_measured:
        ends = [end and end + _stated(target, "measure", (q,)) for q, end in enumerate(ends)]
    return float(np.max(ends))


def _schedule(
    circuit: QuantumCircuit, qubits: Sequence[int], ends: list[float], target: Any, known: dict
) -> None:
    """Moves on the time at which each physical qubit is free."""
    places = dict(zip(circuit.qubits, qubits, strict=True))
    for step in circuit.data:
        name, on = step.name, tuple(map(places.__getitem__, step.qubits))
        if (name, on) not in known or name == "delay":
            known[name, on] = stated_seconds(step, on, target)
        if np.isnan(seconds := known[name, on]):
            ends[:] = [seconds] * len(ends)
            return
        _wait_for_all(on, ends, seconds)
        if name == "box":
            _schedule(step.operation.body, on, ends, target, known)
            _wait_for_all(on, ends, 0.0)


def _wait_for_all(qubits: Sequence[int], ends: list[float], seconds: float) -> None:
    end = max(map(ends.__getitem__, qubits), default=0.0) + seconds
    for qubit in qubits:
        ends[qubit] = end


def stated_seconds(step: CircuitInstruction, qubits: tuple[int, ...], target: Any) -> float:
    """How long an instruction takes on these physical qubits; NaN if that is not stated."""
    if step.name == "delay":
        return _delay_of(step.operation, target)
    return 0.0 if step.name in ("barrier", "box") else _stated(target, step.name, qubits)


def _stated(target: Any, name: str, qubits: tuple[int, ...]) -> float:
    """A Z rotation takes no time, even where the target does not say so."""
    listed = target.get(name, {})
    seconds = getattr(listed.get(qubits) or listed.get(None), "duration", None)
    return seconds if seconds is not None else 0.0 if name in ("rz", "global_phase") else np.nan


def _delay_of(delay: Any, target: Any) -> float:
    unit = target.dt if delay.unit == "dt" else SECONDS.get(delay.unit)
    return float(delay.duration) * unit if unit and not delay.is_parameterized() else np.nan
