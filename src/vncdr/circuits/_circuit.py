"""Our own circuit, in no framework: Clifford gates, Pauli rotations, delays and measurements."""

import hashlib
from array import array
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate
from operator import attrgetter

import numpy as np
import stim

from vncdr._typing import Array

QUARTER = np.pi / 2
#: An angle this close to a multiple of π/2 is simulated as that multiple.
ROUNDOFF = 1e-13
#: An angle this close to one is no candidate for substitution: QASM files carry few digits.
CLIFFORD_TOLERANCE = 1e-7
#: Qiskit's transpiler rounds an angle within 10⁻⁴ of a Clifford one, but none that is this far.
NUDGE = 1e-3


@dataclass(frozen=True, eq=False)
class Kind:
    """What an operation does, apart from its qubits and angles.

    A Clifford gate has ``undo``, the tableau of its inverse. A rotation has ``axes``: it applies
    exp(−iθP/2) for each Pauli string P in turn, one parameter each, and the axes read the same in
    both directions. Barriers, delays, resets and measurements have neither. A Qiskit delay has its
    ``duration``, as a number and a unit. A vendor's gate, which only the translation to native
    gates makes, has just the number of its ``native_parameters``.
    """

    name: str
    axes: tuple[str, ...] = ()
    undo: stim.Tableau | None = None
    duration: tuple[float, str] | None = None
    native_parameters: int = 0

    @cached_property
    def num_parameters(self) -> int:
        return len(self.axes) + self.native_parameters

    @cached_property
    def inverse(self) -> "Kind":
        """The kind of a Clifford gate's inverse; this kind if the gate is self-inverse."""
        assert self.undo is not None
        gate = self.undo.inverse()
        return self if gate == self.undo else Kind(f"{self.name} inverse", undo=gate)

    @property
    def is_gate(self) -> bool:
        return bool(self.axes) or self.undo is not None

    @cached_property
    def is_phase(self) -> bool:
        """Whether this is a one-qubit Z rotation, which hardware applies in software."""
        if self.undo is None:
            return self.axes == ("Z",)
        return len(self.undo) == 1 and self.undo.z_output(0) == stim.PauliString("Z")


@dataclass(frozen=True, eq=False)
class Circuit:
    """Operations in time order, with a parameter for each angle.

    A reader makes one of the user's circuit, the *template*. Passes make others from that, whose
    parameters are bound to input values or to fixed angles. A writer turns any of them into a
    circuit of the user's framework.

    Attributes:
        num_qubits: The width, idle qubits included.
        kinds: The kind of each operation.
        qubits: The qubit indices of each operation.
        angles: The angle in each parameter; for a template, the user's.
        bounded: The parameters that the device accepts only in [0, π/2].
        resonators: Operation → the resonator through which that CZ runs, as an index that no gate
            acts on. The gate's second qubit is the one that is moved there.
        bits: Operation → the classical bit that each of its qubits is measured into.
        moments: The operations that run side by side; None if the framework does not say.
        origins: For each operation, the template's that it copies or stands beside, or else −1.
            A writer takes labels and tags from there. None in a template.
        bindings: For each parameter, 2p if it is bound to the input value p, 2p + 1 if to its
            negative, and −1 if its angle is fixed. None if parameter i is bound to value i.
    """

    num_qubits: int
    kinds: Sequence[Kind]
    qubits: Sequence[tuple[int, ...]]
    angles: Array
    bounded: Sequence[int] = field(default=())
    resonators: Mapping[int, int] = field(default_factory=dict)
    bits: Mapping[int, tuple[int, ...]] = field(default_factory=dict)
    moments: Sequence[range] | None = None
    origins: Sequence[int] | None = None
    bindings: Array | None = None

    def __post_init__(self) -> None:
        for parameter in np.flatnonzero(~np.isfinite(self.angles))[:1]:
            index = self.parameter_ops[parameter]
            raise ValueError(
                f"Gate {index} ({self.kinds[index].name} on qubits {self.qubits[index]}) has the "
                f"angle {self.angles[parameter]}. Every angle must be a finite number."
            )

    @cached_property
    def first_parameters(self) -> Sequence[int]:
        """Operation i holds the parameters from entry i up to entry i + 1."""
        return array("q", accumulate(map(attrgetter("num_parameters"), self.kinds), initial=0))

    @cached_property
    def parameter_ops(self) -> Array:
        """The operation that holds each parameter."""
        return np.repeat(np.arange(len(self.kinds)), np.diff(self.first_parameters))

    @cached_property
    def active_qubits(self) -> list[int]:
        """The qubits that some gate acts on."""
        pairs = zip(self.kinds, self.qubits, strict=True)
        return sorted({qubit for kind, qubits in set(pairs) if kind.is_gate for qubit in qubits})

    @cached_property
    def cones(self) -> dict[frozenset[int], Sequence[int]]:
        """The first and the latest result of ``causal_cone``, which many planning steps ask for."""
        return {}

    @property
    def origin_of(self) -> Sequence[int]:
        return range(len(self.kinds)) if self.origins is None else self.origins

    @cached_property
    def binding_of(self) -> Array:
        return 2 * np.arange(len(self.angles)) if self.bindings is None else self.bindings

    def bind(self, values: Array) -> Array:
        """The angle of each parameter, for these input values."""
        if self.bindings is None or not len(values):
            return values if self.bindings is None else self.angles
        return np.where(self.bindings < 0, self.angles, signed(values, self.bindings))

    def split_at(self, indices: Iterable[int]) -> Sequence[range]:
        """The moments. Without any, runs of operations in which each of these stands alone."""
        if self.moments is not None:
            return self.moments
        ends = sorted({0, len(self.kinds)}.union(*((index, index + 1) for index in indices)))
        return list(map(range, ends, ends[1:]))

    @cached_property
    def non_clifford(self) -> Array:
        """A mask of the parameters whose angle is no multiple of π/2."""
        return np.abs(split_angles(self.angles)[1]) > CLIFFORD_TOLERANCE

    @cached_property
    def axes(self) -> Array:
        """The Pauli string of each parameter."""
        return np.array([axis for kind in self.kinds for axis in kind.axes], dtype="U2")

    @cached_property
    def adjustable(self) -> Array:
        """The parameters that we may set: a Clifford angle on a physical gate is a native gate."""
        return self.non_clifford | (self.axes == "Z")

    @cached_property
    def unsigned(self) -> list[int]:
        """The bounded parameters that cannot be negated.

        An MS gate does that with one of its axes.
        """
        return [parameter for parameter in self.bounded if self.axes[parameter] != "XX"]

    @cached_property
    def is_entangling(self) -> Array:
        """A mask of the parameters of two-qubit rotations."""
        return np.char.str_len(self.axes) == 2

    @cached_property
    def entangling_parameters(self) -> Array:
        """The parameters of two-qubit rotations that training circuits set to Clifford angles."""
        return np.flatnonzero(self.non_clifford & self.is_entangling)

    def occupied(self, index: int) -> tuple[int, ...]:
        """The qubits of an operation, and its resonator if it has one."""
        qubits = self.qubits[index]
        return (*qubits, self.resonators[index]) if index in self.resonators else qubits

    def nudged(self, angles: Array) -> Array:
        """Moves the bounded parameters a little nearer to π/4, which keeps them in any bounds."""
        moved, parameters = angles.copy(), self.entangling_parameters
        moved[parameters] += np.copysign(NUDGE, QUARTER / 2 - angles[parameters])
        return moved

    @cached_property
    def skeleton(self) -> str:
        """A digest of everything but the angles."""
        gates = [(kind.name, qubits) for kind, qubits in zip(self.kinds, self.qubits, strict=True)]
        return hashlib.sha256(repr((self.num_qubits, gates)).encode()).hexdigest()


def signed(values: Array, bindings: Array) -> Array:
    """The angles that entries of ``Circuit.bindings`` stand for."""
    found = values.take(bindings >> 1, axis=-1)
    return np.multiply(found, 1.0 - 2.0 * (bindings & 1), out=found)


def split_angles(angles: Array) -> tuple[Array, Array]:
    """Writes θ = nπ/2 + δ and returns n in 0…3 and δ in [−π/4, π/4]."""
    angles = np.asarray(angles, dtype=float)
    large = np.abs(angles) > 100
    if large.any():  # sin and cos reduce exactly, where subtracting turns would not
        angles = np.where(large, np.arctan2(np.sin(angles), np.cos(angles)), angles)
    turns = np.rint(angles / QUARTER)
    rest = angles - turns * QUARTER
    return turns.astype(np.int64) & 3, np.where(np.abs(rest) < ROUNDOFF, 0.0, rest)


def clifford_angles(turns: Array) -> Array:
    """The angle in (−π, π] of a number of quarter turns."""
    return (((np.asarray(turns) + 1) & 3) - 1) * QUARTER


def wrap(angles: Array) -> Array:
    """Shifts angles by whole turns into [−π, π)."""
    return (angles + np.pi) % (2 * np.pi) - np.pi


def clifford_kind(name: str, unitary: Array) -> Kind | None:
    """The kind of a gate with this big-endian matrix, or None if it is not Clifford."""
    try:
        tableau = stim.Tableau.from_unitary_matrix(unitary, endian="big")
    except ValueError:
        return None
    # stim accepts matrices that are only roughly Clifford, and answers in single precision.
    rough = tableau.to_unitary_matrix(endian="big").astype(complex)
    exact = np.round(rough / rough.flat[np.abs(rough).argmax()])
    exact /= np.linalg.norm(exact[:, 0])
    phase = np.vdot(exact, unitary) / len(unitary)
    if np.abs(exact * phase - unitary).max() > 1e-12:
        return None
    return Kind(name, undo=tableau.inverse())
