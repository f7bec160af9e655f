"""A circuit as layers of two-qubit gates, with a one-qubit gate ahead of each.

That one-qubit gate is a *dress*. It holds all of the circuit's own one-qubit gates at its place,
and a twirl. It takes the same pulses at any angles, so an inserted layer has the noise of the layer
that it repeats.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from vncdr._typing import Array


@dataclass(frozen=True, eq=False)
class Layering:
    """Where a template's gates run, and where its qubits are dressed and echoed.

    Attributes:
        layers: For each layer, its moments; for each of those, the template's two-qubit gates and
            delays that run side by side. All operations of a layer commute.
        dressed: Layers × qubits: whether a dress comes first. One does before a qubit's first
            layer, and serves until the next. One more ends the circuit on each qubit that has
            any gate.
        echoes: Layer → (qubit, and three delays in the device's time steps) for each qubit that
            waits with an X gate between each two of those delays.
        thinned_to: If dresses were left out to save pulses: for each qubit, the last layer that
            a dress has to serve while it waits. The ends then have no pulses that do nothing.
    """

    layers: Sequence[Sequence[Sequence[int]]]
    dressed: Array
    echoes: Mapping[int, Sequence[Sequence[int]]] = field(default_factory=dict)
    thinned_to: Sequence[int] | None = None

    @property
    def gates_per_qubit(self) -> float:
        """How many of the layers' operations a dressed qubit meets, on average."""
        count = sum(len(moment) for layer in self.layers for moment in layer)
        return 2 * count / int(self.dressed.any(axis=0).sum())


class Moment(NamedTuple):
    """Operations of one kind that run side by side, for a front end to write.

    Attributes:
        name: ``"own"`` for operations of the template. Otherwise ``"rz"``, ``"sx"``, ``"x"``,
            ``"phased_xz"``, ``"delay"``, or one ``"barrier"`` across all of the qubits.
        items: Their indices in the template, or their qubits; for delays, (qubit, time steps).
    """

    name: str
    items: Sequence[Any]
