"""Gives each delay a length that a backend takes: whole time steps, and no stretch."""

import math
from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Delay
from qiskit.circuit.classical import expr

from vncdr.circuits._device_facts import SECONDS
from vncdr.execution._qiskit_tariff import stated_seconds
from vncdr.frontends._qiskit_editing import filled
from vncdr.frontends._qiskit_rewriting import rewritten

#: A length in microseconds, as each variable → its factor. None is the variable 1.
Linear = Counter[Any]
_MICROSECOND = 1e-6


def has_open_delays(circuit: QuantumCircuit, target: Any) -> bool:
    """Whether a delay has a stretch, or is in seconds where the target counts time steps."""

    def is_open(step: CircuitInstruction) -> bool:
        if step.name == "box":
            return any(map(is_open, step.operation.body.data))
        unit = step.operation.unit if step.name == "delay" else "dt"
        return unit == "expr" or (unit != "dt" and bool(target.dt) and not step.is_parameterized())

    return any(map(is_open, circuit.data))


def with_aligned_delays(circuit: QuantumCircuit, target: Any) -> QuantumCircuit:
    """Each fixed delay rounded to the nearest length on which the target's pulses can start."""

    def steps(flat: QuantumCircuit) -> Iterator[CircuitInstruction]:
        for step in flat.data:
            is_fixed = step.name == "delay" and isinstance(step.params[0], int | float)
            if is_fixed and target.dt:
                length = _microseconds(step.params[0], step.operation.unit, target)
                step = CircuitInstruction(_delay(length, target, round), step.qubits)
            yield step

    return rewritten(circuit, steps)


def with_stretches_resolved(circuit: QuantumCircuit, target: Any) -> QuantumCircuit:
    """Gives a transpiled circuit's stretches the lengths that fill its shortest schedule."""
    if not has_open_delays(circuit, target):
        return circuit
    resolved = rewritten(circuit, partial(_resolved, target=target))
    return filled(resolved.copy_empty_like(vars_mode="drop"), resolved.data)


def _resolved(flat: QuantumCircuit, target: Any) -> Iterator[CircuitInstruction]:
    lengths = {
        place: _linear(step.params[0], target)
        for place, step in enumerate(flat.data)
        if step.name == "delay" and step.operation.unit == "expr"
    }
    values = _stretches(flat, lengths, target)
    for place, step in enumerate(flat.data):
        if place in lengths:
            length = sum(factor * values[name] for name, factor in lengths[place].items())
            step = CircuitInstruction(_delay(length + 1e-9, target, math.floor), step.qubits)
        yield step


def _stretches(flat: QuantumCircuit, delays: dict[int, Linear], target: Any) -> dict[Any, float]:
    """A linear program in the stretches, and in the start of each operation on several qubits."""
    from scipy.optimize import linprog
    from scipy.sparse import coo_array

    ends, at_most = [Linear() for _ in flat.qubits], [_scaled(own, -1) for own in delays.values()]
    for place, step in enumerate(flat.data):
        on = tuple(flat.find_bit(qubit).index for qubit in step.qubits)
        if len(on) > 1:
            at_most += [Linear({**ends[qubit], place: -1}) for qubit in on]
        seconds = np.nan_to_num(stated_seconds(step, on, target))
        for qubit in on:
            ends[qubit] = Linear({place: 1}) if len(on) > 1 else ends[qubit]
            ends[qubit].update(delays.get(place, {None: seconds / _MICROSECOND}))
    at_most += [Linear({**end, "end": -1}) for end in ends]
    # No delay may grow at the price of a later end.
    costs = Linear({"end": 2.0 * len(ends)})
    for length in delays.values():
        costs.subtract(length)
    names = dict.fromkeys(name for own in at_most for name in own if name is not None)
    columns = {name: column for column, name in enumerate(names)}
    factors, *places = zip(
        *(
            (f, r, columns[n])
            for r, own in enumerate(at_most)
            for n, f in own.items()
            if n in names
        ),
        strict=True,
    )
    matrix = coo_array((factors, tuple(places)), (len(at_most), len(names)))
    found = linprog([costs[name] for name in names], matrix, [-own[None] for own in at_most])
    if not found.success:
        raise ValueError("No value of the circuit's stretches keeps all its delays at 0 or more.")
    return {None: 1.0, **dict(zip(names, found.x.tolist(), strict=True))}


def _linear(length: Any, target: Any) -> Linear:
    if isinstance(length, expr.Stretch):
        return Linear({length: 1})
    if isinstance(length, expr.Cast):
        return _linear(length.operand, target)
    if isinstance(length, expr.Value):
        own = length.value
        is_time = hasattr(own, "unit")
        return Linear({None: _microseconds(own.value(), own.unit(), target) if is_time else own})
    left, right = _linear(length.left, target), _linear(length.right, target)
    if length.op.name in ("ADD", "SUB"):
        left.update(_scaled(right, 1 if length.op.name == "ADD" else -1))
        return left
    if right.keys() == {None}:
        return _scaled(left, right[None] if length.op.name == "MUL" else 1 / right[None])
    if left.keys() == {None} and length.op.name == "MUL":
        return _scaled(right, left[None])
    raise ValueError(f"A delay is not linear in its stretches: {length}. Give it a fixed length.")


def _scaled(length: Linear, factor: float) -> Linear:
    return Linear({name: own * factor for name, own in length.items()})


def _microseconds(length: float, unit: str, target: Any) -> float:
    return length * ((target.dt or 0.0) if unit == "dt" else SECONDS[unit]) / _MICROSECOND


def _delay(microseconds: float, target: Any, rounded: Any) -> Delay:
    if not target.dt:
        return Delay(max(microseconds, 0.0), "us")
    step = math.lcm(target.pulse_alignment, target.acquire_alignment)
    return Delay(step * max(rounded(microseconds * _MICROSECOND / target.dt / step), 0))
