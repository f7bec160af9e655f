"""Signs, before the device is used, that a call may not measure what its author meant.

Each function yields (code, message) for what it finds.
"""

from collections.abc import Iterator

import numpy as np

from vncdr.frontends._source import Source
from vncdr.records._plan import Plan


def idle_qubits(source: Source, plan: Plan) -> Iterator[tuple[str, str]]:
    """An observable whose value is exact, on qubits that a transpiler has added to the circuit.

    A circuit may have lost its layout, in a file. Then that is taken to be so where it is in IBM's
    gates, leaves most qubits idle, and has no gate on any qubit of the observable.
    """
    observables, template = plan.observables, source.template
    if observables is None or source.original is not None:
        return
    active = set(template.active_qubits)
    if source.layout is None:
        is_sparse = source.seems_transpiled and 2 * len(active) < template.num_qubits
        if not (is_sparse and active.isdisjoint(observables.support)):
            return
    is_exact = ~((observables.weights != 0) @ np.isnan(plan.known))
    terms = np.flatnonzero(observables.weights[is_exact].any(axis=0))
    measured = {qubit for t in terms for qubit, _ in observables.terms[t]}
    if idle := sorted(measured.difference(active, source.layout or ())):
        message = (
            f"No gate touches the qubits {idle}, which stay idle in |0⟩, and the value of an "
            "observable on them is returned as exact. If the circuit was transpiled, pass "
            "observable.apply_layout(circuit.layout)."
        )
        yield "idle_qubits", message


def lost_phases(source: Source, plan: Plan) -> Iterator[tuple[str, str]]:
    """X or Y on a qubit whose last Z rotation a compiler may have dropped."""
    if plan.observables is None or not source.measured:
        return
    turned = {qubit for term in plan.observables.terms for qubit, letter in term if letter != "Z"}
    if qubits := sorted(turned.intersection(source.droppable_phases())):
        message = (
            f"The observable has X or Y on the qubits {qubits}, and the circuit seems to have been "
            "measured before it was transpiled. A transpiler drops the RZ and CZ gates ahead of a "
            "measurement, which changes such terms. Transpile the circuit without measurements, "
            "and leave them out."
        )
        yield "measured_before_transpiling", message
