"""Exact values by clifft, which reads Stim's text with rotations added. It needs Python 3.12."""

import math
from typing import Any

import clifft

_GATES = {"sx": "SQRT_X", "x": "X", "h": "H", "cx": "CX", "cz": "CZ"}
_QUARTER_TURNS = (None, "S", "Z", "S_DAG")


def as_text(circuit: Any, observable: Any) -> str:
    """Clifford angles are written as Clifford gates, which clifft takes fastest."""
    numbers, lines = {qubit: str(place) for place, qubit in enumerate(circuit.qubits)}, []
    for step in circuit.data:
        name = _GATES.get(step.name) or _rotation(*step.params)
        if name:
            lines.append(f"{name} {' '.join([numbers[qubit] for qubit in step.qubits])}")
    for letters, qubits, _ in observable.to_sparse_list():
        lines.append("EXP_VAL " + "*".join(map("{}{}".format, letters, qubits)))
    return "\n".join(lines)


def _rotation(angle: float) -> str | None:
    turns = round(2 * angle / math.pi)
    is_clifford = abs(angle - turns * math.pi / 2) < 1e-13
    return _QUARTER_TURNS[turns % 4] if is_clifford else f"R_Z({angle / math.pi!r})"


def from_texts(texts: list[str], observable: Any, **options: Any) -> list[float]:
    runs = [clifft.sample(clifft.compile(text, **options), 1) for text in texts]
    return [run.exp_vals[0] @ observable.coeffs.real for run in runs]


def from_circuits(circuits: list[Any], observable: Any, **options: Any) -> list[float]:
    return from_texts([as_text(c, observable) for c in circuits], observable, **options)
