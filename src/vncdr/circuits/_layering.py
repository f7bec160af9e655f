"""A circuit as layers of two-qubit gates, with a one-qubit gate ahead of each.

That one-qubit gate is a *dressing*. It holds all of the circuit's own one-qubit gates at its place,
and a twirl. It takes the same pulses at any angles, so an inserted layer has the noise of the layer
that it repeats.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from vncdr._typing import Array


@dataclass(frozen=True, eq=False)
class Layering:
    """Where a template's gates run, and where its qubits are dressed and dynamically decoupled.

    Attributes:
        layers: For each layer, its moments; for each of those, the template's two-qubit gates and
            delays that run side by side. All operations of a layer commute.
        dressed: Layers × qubits: whether a dressing comes first. One does before a qubit's first
            layer, and serves until the next. One more ends the circuit on each qubit that has
            any gate.
        decoupling: Layer → (qubit, and three delays in the device's time steps) for each qubit that
            waits with an X gate between each two of those delays.
        is_thinned: Whether pulses are saved. The ends then have none that do nothing.
        has_stays: Whether a qubit stays in a resonator through several layers, with no dressing.
        twirls_pulses: Whether every dressing is two quarter turns, and idle pulses have both signs.
            Plans of format version 6 lack that.
    """

    layers: Sequence[Sequence[Sequence[int]]]
    dressed: Array
    decoupling: Mapping[int, Sequence[Sequence[int]]] = field(default_factory=dict)
    is_thinned: bool = False
    has_stays: bool = False
    twirls_pulses: bool = False

    @property
    def gates_per_qubit(self) -> float:
        """How many of the layers' operations a dressed qubit meets, on average."""
        count = sum(len(moment) for layer in self.layers for moment in layer)
        return 2 * count / int(self.dressed.any(axis=0).sum()) if count else 1.0

    @property
    def folded_gates(self) -> float:
        """Over how many gates the noise that folding leaves unscaled is spread.

        The coherent errors of a stay add up otherwise once it is folded, at any depth.
        """
        return 1 if self.has_stays else self.gates_per_qubit
