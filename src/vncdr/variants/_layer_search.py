"""Sorts a circuit's two-qubit gates into layers."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import stim

from vncdr._typing import Array
from vncdr.circuits._circuit import Circuit, Kind
from vncdr.circuits._layering import Layering

Layers = list[list[list[int]]]
#: Two operations on a qubit may share a layer if their numbers add up to no more than a gate's.
_DELAY, _DIAGONAL, _GATE, _WALL = range(4)


def can_fold(template: Circuit) -> bool:
    """Whether each two-qubit gate is its inverse up to Pauli gates."""
    kinds = {k for k, on in zip(template.kinds, template.qubits, strict=True) if len(on) == 2}
    return all(_is_pauli(kind.undo**2) for kind in kinds if kind.undo is not None)


def find_layers(template: Circuit) -> Layers:
    """Each gate as late as it can be, so that qubits stay in |0⟩ for long.

    Diagonal Clifford gates with only Z rotations and bit flips between them can share a layer, and
    then need no dressing between them. They do so if that makes the circuit shorter. A circuit of
    one-qubit gates has one empty layer, whose folds repeat the dressings at the ends.
    """
    found = [_layers(template, joins) or [[]] for joins in (False, True)]
    return min(found, key=lambda layers: len(layers) + sum(map(len, layers)))


def dress(template: Circuit, layers: Layers, support: Sequence[int], period: Array) -> Layering:
    """Dresses each gate, and a waiting qubit q at once and then every ``period[q]`` layers.

    Waiting is not twirled while a qubit is still |0⟩, nor once it can no longer reach the support.
    """
    busy = busy_qubits(template, layers)
    times, reach = np.arange(len(layers))[:, None], reaches(template, layers, support)
    latest = np.maximum.accumulate(np.where(busy, times, -1))
    is_due = (latest >= 0) & ((times - latest - 1) % period == 0) & (times <= reach)
    return Layering(layers, busy | is_due, twirls_pulses=True)


def busy_qubits(template: Circuit, layers: Sequence[Sequence[Sequence[int]]]) -> Array:
    """Layers × qubits: whether the layer acts on the qubit."""
    busy = np.zeros((len(layers), template.num_qubits), bool)
    for row, layer in zip(busy, layers, strict=True):
        row[[q for moment in layer for index in moment for q in template.qubits[index]]] = True
    return busy


def reaches(
    template: Circuit, layers: Sequence[Sequence[Sequence[int]]], support: Sequence[int]
) -> Array:
    """For each qubit, the last layer ahead of which noise on it can reach the support; else −1."""
    reach = dict.fromkeys(support, len(layers))
    for time in reversed(range(len(layers))):
        for index in (index for moment in reversed(layers[time]) for index in moment):
            if not reach.keys().isdisjoint(qubits := template.qubits[index]):
                for qubit in qubits:
                    reach.setdefault(qubit, time)
    return np.array([reach.get(qubit, -1) for qubit in range(template.num_qubits)])


@lru_cache(maxsize=1024)
def is_bit_flip(kind: Kind) -> bool:
    """Whether a one-qubit gate is X up to a phase gate."""
    return kind.undo is not None and kind.undo.z_output(0) == stim.PauliString("-Z")


def _layers(template: Circuit, joins: bool) -> Layers:
    """Counts layers from the end. An operation joins the next one's layer if the two commute."""
    active, found = set(template.active_qubits), list[list[int]]()
    # For each qubit: its layer so far, and the least commuting operation from there on.
    taken, later = [-1] * template.num_qubits, [_WALL] * template.num_qubits
    # Beside delays, bit flips are the user's echoes, which must stay in their places.
    passes_flips = joins and not any(kind.name == "delay" for kind in set(template.kinds))
    for index in reversed(range(len(template.kinds))):
        kind, qubits = template.kinds[index], template.occupied(index)
        if kind.name == "barrier":
            latest = max(map(taken.__getitem__, qubits), default=-1)
            for qubit in qubits:
                taken[qubit], later[qubit] = latest, _WALL
        elif kind.is_gate and len(qubits) == 1:
            [qubit] = qubits
            passes = kind.is_phase or (passes_flips and is_bit_flip(kind))
            later[qubit] = max(later[qubit], _DIAGONAL) if passes else _WALL
        elif kind.is_gate or (kind.name == "delay" and active.issuperset(qubits)):
            own = (
                _DELAY if not kind.is_gate else _DIAGONAL if joins and _is_diagonal(kind) else _GATE
            )
            place = max(taken[qubit] + (later[qubit] + own > _GATE) for qubit in qubits)
            if place == len(found):
                found.append([])
            found[place].append(index)
            for qubit in qubits:
                later[qubit] = max(later[qubit], own) if taken[qubit] == place else own
                taken[qubit] = place
    return [_moments(template, layer[::-1]) for layer in reversed(found)]


def _moments(template: Circuit, layer: list[int]) -> list[list[int]]:
    """Each operation goes in the first moment in which its qubits are free."""
    moments: list[tuple[list[int], set[int]]] = []
    for index in layer:
        qubits = template.occupied(index)
        free = next((moment for moment in moments if moment[1].isdisjoint(qubits)), None)
        if free is None:
            moments.append(free := ([], set()))
        free[0].append(index)
        free[1].update(qubits)
    return [indices for indices, _ in moments]


@lru_cache(maxsize=1024)
def _is_diagonal(kind: Kind) -> bool:
    phases = stim.PauliString("ZI"), stim.PauliString("IZ")
    return kind.undo is not None and all(kind.undo(phase) == phase for phase in phases)


def _is_pauli(tableau: stim.Tableau) -> bool:
    try:
        tableau.to_pauli_string()
    except ValueError:
        return False
    return True
