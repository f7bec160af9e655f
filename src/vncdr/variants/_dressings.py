"""What the dressings of a layered circuit hold, and what its gates do to a twirl.

A Pauli operator is a number here: bit 0 for X and bit 1 for Z. So 3 is Y, and a product is ``^``.
"""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import stim

from vncdr._typing import Array
from vncdr.circuits._circuit import QUARTER, Circuit, Kind, clifford_kind, split_angles
from vncdr.circuits._layering import Layering
from vncdr.variants._euler import Runs, euler_angles, multiply, rotations, with_first_angle
from vncdr.variants._layer_search import busy_qubits, is_bit_flip

_PAIRS = [first + second for first in "IXZY" for second in "IXZY"]
#: The angles of recent circuits are kept for their other twirls, up to this many dressings (10 MB).
_KEPT_DRESSINGS = 100_000


class Gates(NamedTuple):
    """The two-qubit gates, in the order of their layers and moments.

    Attributes:
        kinds: What each does.
        layers: Its layer.
        dressings: 2 × gates: the latest dressing of each of its qubits.
        rules: Gates × whether it stands for its inverse × the 16 pairs of Pauli operators ahead
            of it: the pair after it, plus 16 if its angle must change sign.
        parameters: The parameter of its angle, or −1.
        is_bounded: Whether that angle may not change sign.
    """

    kinds: list[Kind]
    layers: Array
    dressings: Array
    rules: Array
    parameters: Array
    is_bounded: Array


class Dressings:
    """The dressings at scale factor 1, by qubit and then by layer.

    The last ones have a layer of their own.

    Attributes:
        template: The circuit.
        layering: Its layers.
        qubits: The qubit of each dressing.
        layers: The layer that it comes ahead of.
        spans: How many layers it serves: those up to its last gate, those until the next dressing
            for a wait, and 0 for the last.
        gates: The two-qubit gates.
        opening: The resets that come before all layers.
        closing: The measurements that follow them, and the delays of idle qubits.
    """

    def __init__(self, template: Circuit, layering: Layering) -> None:
        self.template, self.layering = template, layering
        is_active = np.isin(np.arange(template.num_qubits), template.active_qubits)
        self.qubits, self.layers = np.nonzero(np.vstack([layering.dressed, is_active]).T)
        places = np.full((len(layering.layers) + 1, template.num_qubits), -1)
        places[self.layers, self.qubits] = range(len(self.qubits))
        self._places = np.maximum.accumulate(places)  # a dressing serves until the next
        self._known: dict[bytes, Array] = {}
        self.gates = self._two_qubit_gates()
        self.spans = np.maximum(np.diff(self.layers, append=0), 0)
        self.spans[own := self.gates.dressings] = 1
        np.maximum.at(self.spans, own, self.gates.layers - self.layers[own] + 1)
        self.opening, self.closing = self._passive("reset"), self._passive("measure", "delay")
        self._turns, self._turns_back = self._passing_turns()

    def angles(self, angles: Array) -> Array:
        """Dressings × 2 × 2 × 3: the Euler angles of the circuit's own gates, at these angles.

        The second and the third index are whether the dressing before and this one are *turned*:
        they then end in a quarter turn that passes through the next gate, and the next dressing
        undoes it. That evens out the gate's noise between the two other axes, which folding would
        weigh unlike scale factor 1.
        """
        if (key := angles.tobytes()) not in self._known:
            if len(self._known) * len(self.qubits) > _KEPT_DRESSINGS:
                del self._known[next(iter(self._known))]
            self._known[key] = self.angles_of(self._runs.products(angles))
        return self._known[key]

    def angles_of(self, gates: Array) -> Array:
        """The Euler angles of any one-qubit gates, given as 2 × dressings."""
        gates = multiply(gates[..., None], self._turns_back)
        angles = euler_angles(multiply(self._turns[:, :, None], gates[..., None]))
        if not self.layering.twirls_pulses:
            return angles
        # A pulse's error then has one axis, whether the state is turned or not.
        return with_first_angle(angles, -2 * np.angle(self._turns_back[0])[..., None])

    def alone(self, layer: int) -> "Dressings":
        """The dressings of a circuit that has only this layer, and no one-qubit gates."""
        if len(self.layering.layers) == 1:
            return self
        layers = [self.layering.layers[layer]]
        return Dressings(
            self.template, Layering(layers, busy_qubits(self.template, layers), twirls_pulses=True)
        )

    @cached_property
    def at_quarter_turns(self) -> Array:
        """Angles at which every free rotation is a quarter turn."""
        return np.where(self.template.non_clifford, QUARTER, self.template.angles)

    def carried_back(self, qubit: int, letter: str) -> stim.PauliString:
        """What a letter was ahead of all two-qubit gates, with the angles ``at_quarter_turns``."""
        string = stim.PauliString(self.template.num_qubits)
        string[qubit] = letter
        return self._undoing(string)

    @cached_property
    def _undoing(self) -> stim.Tableau:
        gates, found = self.gates, stim.Tableau(self.template.num_qubits)
        turns = np.append(split_angles(self.at_quarter_turns)[0], 0)[gates.parameters].tolist()
        for kind, qubits, own in zip(
            gates.kinds, self.qubits[gates.dressings].T.tolist(), turns, strict=True
        ):
            found.prepend(kind.undo or _quarter_turns(kind.axes[0], own), qubits)
        return found

    @cached_property
    def _runs(self) -> Runs:
        return Runs(self.template, *self._own_gates())

    def _passing_turns(self) -> tuple[Array, Array]:
        """2 × dressings × whether turned: each quarter turn, and what undoes the one before."""
        found = [passing(kind, side) for side in (0, 1) for kind in self.gates.kinds]
        letters, own_signs = (np.array([own[place] for own in found]) for place in (0, 1))
        dressings = self.gates.dressings.ravel()
        axes, signs = np.full(len(self.qubits), "Z"), np.zeros(len(self.qubits))
        axes[dressings], signs[dressings] = letters, 1
        # A turn must pass all gates that its dressing serves.
        np.multiply.at(signs, dressings, own_signs * (letters == axes[dressings]))
        angles = np.outer(signs, [0, QUARTER])
        back = np.roll(rotations(axes[:, None], -angles), 1, axis=1)
        return rotations(axes[:, None], np.abs(angles)), back

    def _passive(self, *names: str) -> list[list[int]]:
        """The operations with these names that are in no layer, in their order."""
        template, moments, taken = self.template, list[list[int]]([[]]), set[int]()
        active = set(template.active_qubits)
        for index in (index for index, kind in enumerate(template.kinds) if kind.name in names):
            qubits = template.qubits[index]
            if template.kinds[index].name == "delay" and active.issuperset(qubits):
                continue
            if not taken.isdisjoint(qubits):
                moments, taken = [*moments, []], set()
            moments[-1].append(index)
            taken.update(qubits)
        return moments

    def _own_gates(self) -> tuple[list[list[int]], Array]:
        """For each dressing, its one-qubit gates, and whether a Z gate comes ahead of them.

        A gate goes in the first dressing after its qubit's latest layer. A bit flip may thereby
        pass further diagonal gates of that layer, each of which makes a Z gate of it as well.
        """
        template, layers = self.template, enumerate(self.layering.layers)
        layer_of = {index: time for time, layer in layers for moment in layer for index in moment}
        upcoming = np.searchsorted(self.qubits, np.arange(template.num_qubits)).tolist()
        runs: list[list[int]] = [[] for _ in self.qubits]
        places, is_flipped, has_z = self._places.tolist(), [False] * len(runs), [False] * len(runs)
        for index, (kind, qubits) in enumerate(zip(template.kinds, template.qubits, strict=True)):
            if index in layer_of:
                for qubit in qubits:
                    upcoming[qubit] = places[layer_of[index]][qubit] + 1
                for side in (s for s, qubit in enumerate(qubits) if is_flipped[upcoming[qubit]]):
                    for qubit, gains_z in zip(qubits, _kicked(kind, side), strict=True):
                        has_z[upcoming[qubit]] ^= gains_z
            elif kind.is_gate:
                runs[dress := upcoming[qubits[0]]].append(index)
                is_flipped[dress] ^= is_bit_flip(kind)
        return runs, np.array(has_z)

    def _two_qubit_gates(self) -> Gates:
        template = self.template
        found = [
            (time, index, *template.qubits[index])
            for time, layer in enumerate(self.layering.layers)
            for moment in layer
            for index in moment
            if template.kinds[index].is_gate
        ]
        layers, indices, *qubits = np.array(found, int).reshape(-1, 4).T
        kinds = [template.kinds[index] for index in indices.tolist()]
        parameters = np.where(
            [bool(k.axes) for k in kinds], np.take(template.first_parameters, indices), -1
        )
        is_free = np.append(template.non_clifford, False)[parameters]
        turns = np.where(is_free, -1, np.append(split_angles(template.angles)[0], 0)[parameters])
        rules = np.array(list(map(_rule, kinds, turns.tolist())), np.uint8).reshape(-1, 2, 16)
        is_bounded = is_free & np.isin(parameters, template.unsigned)
        return Gates(kinds, layers, self._places[layers, qubits], rules, parameters, is_bounded)


@lru_cache(maxsize=1024)
def _rule(kind: Kind, turns: int) -> Array:
    """One gate's ``Gates.rules``. A rotation has ``turns`` quarter turns, or −1 if it is free.

    A free rotation is inverted by its angle. A Clifford gate G stays as it is, so that it stays
    native: G = G²·G†, and G² is a Pauli operator, which joins the twirl.
    """
    pairs = list(map(stim.PauliString, _PAIRS))
    if kind.axes and turns < 0:
        negated = np.array([not pair.commutes(stim.PauliString(kind.axes[0])) for pair in pairs])
        return (np.arange(16) + 16 * np.array([negated, ~negated])).astype(np.uint8)
    undo = kind.undo or _quarter_turns(kind.axes[0], turns)
    after = np.array([_number(undo.inverse()(pair)) for pair in pairs], np.uint8)
    return np.array([after, after ^ _number((undo**2).to_pauli_string())])


@lru_cache(maxsize=1024)
def passing(kind: Kind, side: int) -> tuple[str, int]:
    """The axis of the rotations on one qubit that pass through a gate, and their sign after it."""
    if kind.axes:
        return kind.axes[0][side], 1
    assert kind.undo is not None
    for letter in "ZXY":
        pauli = stim.PauliString("I" + letter if side else letter + "I")
        if (image := kind.undo(pauli)) in (pauli, -pauli):
            return letter, int(image.sign.real)
    return "Z", 0


@lru_cache(maxsize=1024)
def _kicked(kind: Kind, side: int) -> tuple[bool, bool]:
    """Whether each qubit of a diagonal gate gains a Z, when an X on one side passes the gate."""
    assert kind.undo is not None
    first, second = kind.undo.x_output(side).to_numpy()[1].tolist()
    return first, second


@lru_cache(maxsize=1024)
def _quarter_turns(axis: str, turns: int) -> stim.Tableau:
    pauli, half = stim.PauliString(axis).to_unitary_matrix(endian="big"), turns * QUARTER / 2
    kind = clifford_kind(axis, np.cos(half) * np.eye(4) - 1j * np.sin(half) * pauli.astype(complex))
    assert kind is not None and kind.undo is not None
    return kind.undo


def _number(pair: stim.PauliString) -> int:
    return _PAIRS.index("IXYZ"[pair[0]] + "IXYZ"[pair[1]])
