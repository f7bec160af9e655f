"""Signs, before the device is used, that a call may not measure what its author meant.

Each function yields (code, message) for what it finds.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from vncdr.circuits._template import Template
from vncdr.execution._compilers import Compiler
from vncdr.frontends._source import Source
from vncdr.planning._plan import Plan


def idle_qubits(source: Source, plan: Plan) -> Iterator[tuple[str, str]]:
    """An observable whose value is exact, and that acts on a qubit which no gate touches."""
    observables, template = plan.observables, source.template
    if observables is None:
        return
    active = set(template.active_qubits)
    is_exact = ~((observables.weights != 0) @ np.isnan(plan.known))
    terms = np.flatnonzero(observables.weights[is_exact].any(axis=0))
    if idle := sorted({qubit for t in terms for qubit, _ in observables.terms[t]} - active):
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


def compiled_again(source: Source, compiler: Compiler) -> Iterator[tuple[str, str]]:
    """An executor that compiles, where barriers cannot keep the skeleton."""
    if not compiler.name:
        return
    risk = source.compiler_risk(compiler.skips_tags)
    if not risk and compiler.routes and source.layout is None and not _is_lines(source.template):
        risk = (
            "This circuit may need routing, and the swaps are then neither scaled nor the same in "
            "every circuit. Transpile it once, pass the result, and run each circuit as it is."
        )
    if risk:
        message = (
            f"The executor calls {compiler.name}, which can change the training circuits unlike "
            f"the target, so that the value is biased. {risk}"
        )
        yield "executor_compiles", message


def _is_lines(template: Template) -> bool:
    """Whether the two-qubit gates join the qubits in open chains, which fit on any device."""
    neighbours: dict[int, set[int]] = defaultdict(set)
    for kind, qubits in zip(template.kinds, template.qubits, strict=True):
        if kind.is_gate and len(qubits) == 2:
            neighbours[qubits[0]].add(qubits[1])
            neighbours[qubits[1]].add(qubits[0])
    if any(len(others) > 2 for others in neighbours.values()):
        return False
    ends = [qubit for qubit, others in neighbours.items() if len(others) == 1]
    for end in ends:  # peels each chain from its end, which leaves only rings
        for other in neighbours.pop(end, ()):
            neighbours[other].discard(end)
            ends.append(other)
    return not any(neighbours.values())
