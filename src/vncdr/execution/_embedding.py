"""Finds where a graph of qubits lies best on a device, by beam search."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np

from vncdr._typing import Array

#: So many partial layouts are kept at each step.
_WIDTH = 2000


def best_embedding(
    of_qubits: Mapping[int, Array], gates: Mapping[tuple[int, int], int], of_gates: Array
) -> dict[int, int] | None:
    """Each qubit → the device's qubit with which the losses add up least; None if none is found.

    Args:
        of_qubits: Each qubit → its loss on each of the device's.
        gates: Each pair that needs a coupler → how often its loss counts.
        of_gates: The device's qubits × its qubits: that loss, or infinity without a coupler.
    """
    neighbours: dict[int, dict[int, float]] = defaultdict(dict)
    for (a, b), count in gates.items():
        neighbours[a][b] = neighbours[b][a] = max(count, 1e-9)
    layouts: Array = np.zeros((1, 0), int)
    losses: Array = np.zeros(1)
    columns: dict[int, int] = {}
    for qubit in _in_order(of_qubits, neighbours):
        totals = losses[:, None] + of_qubits[qubit]
        for other in neighbours[qubit].keys() & columns.keys():
            totals += neighbours[qubit][other] * of_gates[layouts[:, columns[other]]]
        np.put_along_axis(totals, layouts, np.inf, axis=1)
        rows, places = np.nonzero(np.isfinite(totals))
        kept = np.argsort(totals[rows, places], kind="stable")[:_WIDTH]
        if not len(kept):
            return None
        layouts = np.column_stack([layouts[rows[kept]], places[kept]])
        losses, columns[qubit] = totals[rows[kept], places[kept]], len(columns)
    return dict(zip(columns, layouts[0].tolist(), strict=True))


def _in_order(qubits: Iterable[int], neighbours: Mapping[int, Mapping[int, float]]) -> list[int]:
    """Breadth first from an end of each connected part, so that loops close early."""
    found: dict[int, None] = {}
    for start in sorted(qubits, key=lambda qubit: len(neighbours[qubit]) or np.inf):
        queue = [] if start in found else [start]
        for qubit in queue:  # which grows
            found[qubit] = None
            queue += [own for own in neighbours[qubit] if own not in found and own not in queue]
    return list(found)
