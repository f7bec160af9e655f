"""The pass that translates a circuit into a device's native gates."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from math import pi

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._circuit import CLIFFORD_TOLERANCE, Circuit
from vncdr.circuits._gate_set import GateSet
from vncdr.variants._moves import with_moves
from vncdr.variants._steps import PASSED_BY_PHASES, Step, circuit_of, steps_of

#: Z rotations are added up in whole multiples of this, so that no rounding builds up.
_UNIT = pi / 2**42
#: How a native angle comes from its step's angle θ: 0, θ, |θ|, or π where θ is negative.
_NOTHING, _ANGLE, _SIZE, _SIGN = range(4)


class Translation:
    """A circuit in native gates, and its angles for any angles of the given one.

    Where a pulse has an axis, a Z rotation takes no gate. It turns the axes of its qubit's later
    pulses, whose sum is the qubit's *frame*. A gate that no frame passes gets an RZ ahead of it.

    Attributes:
        circuit: The native operations.
    """

    def __init__(self, given: Circuit, gate_set: GateSet) -> None:
        steps = list(steps_of(given))
        steps = list(_with_half_turns(steps)) if gate_set.any_start else steps
        steps = with_moves(steps, given.resonators)
        self._gate_set, self._has_rz = gate_set, "rz" in gate_set.one_qubit
        self._fixed = np.array([step.angles[0] if step.angles else 0.0 for step in steps])
        self._parameters = np.array([step.parameter for step in steps], np.int64)
        self._qubits = np.array([(*step.qubits, 0)[0] for step in steps], np.int64)
        names = np.array([step.name for step in steps], str)
        self._pulses = np.flatnonzero(names == "rx")
        phases = np.flatnonzero((names == "rz") & gate_set.pulse.has_axis)
        #: The Z rotations by qubit and then by time, and where each qubit's start.
        self._phases = phases[np.argsort(self._qubits[phases], kind="stable")]
        self._starts = np.searchsorted(self._qubits[self._phases], range(given.num_qubits + 1))
        #: For each native parameter: its step, how it follows from that, and a qubit with the range
        #: of its Z rotations whose sum is added with a sign.
        self._rules: list[tuple[int, int, int, int, int, int]] = []
        self.circuit = circuit_of(list(self._native(steps)), given)
        self._table = np.array(self._rules, np.int64).reshape(-1, 6).T.copy()
        self._rules = []

    def __call__(self, angles: Array) -> Array:
        """The native circuit's angles."""
        of_steps = np.where(
            self._parameters < 0, self._fixed, np.append(angles, 0)[self._parameters]
        )
        steps, rules, qubits, first, last, signs = self._table
        sums = np.append(0, np.cumsum(np.rint(of_steps[self._phases] / _UNIT).astype(np.int64)))
        start, own = self._starts[qubits], _centred(of_steps[steps])
        frames = sums[start + last] - sums[start + first]
        if not self._has_rz:
            frames -= self._left_over(of_steps, np.diff(sums[self._starts]))
        found = own * (rules == _ANGLE) + np.abs(own) * (rules == _SIZE)
        found += pi * ((own < 0) & (rules == _SIGN))
        return np.where(signs == 0, found, _centred(found + signs * frames * _UNIT)) + 0.0

    def follows(self, is_free: Array) -> Array:
        """Which native parameters may change, if only these parameters of the given circuit do."""
        steps, rules, *_, signs = self._table
        of_steps = np.append(is_free, False)[self._parameters]
        return (of_steps[steps] & (rules != _NOTHING)) | ((signs != 0) & is_free.any())

    def _left_over(self, of_steps: Array, totals: Array) -> Array:
        """Where a device without RZ puts the sum of a qubit's Z rotations.

        Its last half turn can take that, and the circuit then keeps its unitary. A qubit without
        one starts with the opposite rotation, which does nothing to |0⟩.
        """
        halves = self._pulses[np.abs(_centred(of_steps[self._pulses] - pi)) <= CLIFFORD_TOLERANCE]
        lasts, (steps, _, qubits, *_) = np.full(len(totals), -1), self._table
        np.maximum.at(lasts, self._qubits[halves], halves)
        return totals[qubits] * (1 + np.sign(steps - lasts[qubits])) // 2

    def _native(self, steps: Sequence[Step]) -> Iterator[Step]:
        gate_set, has_ms = self._gate_set, "ms" in self._gate_set.two_qubit
        counts = defaultdict[int, int](int)
        flushed = defaultdict[int, int](int)
        pulse = gate_set.pulse

        def gate(name: str, step: Step, *rules: tuple[int, int, int]) -> Step:
            """A rule is (how it follows from the step's angle, a qubit, the sign of its frame)."""
            self._rules += [(place, own, q, flushed[q], counts[q], sign) for own, q, sign in rules]
            return Step(name, step.qubits, (0.0,) * len(rules), step.origin)

        def flush(qubits: Sequence[int]) -> Iterator[Step]:
            for qubit in (qubit for qubit in qubits if self._has_rz and qubit in pending):
                yield gate("rz", step.beside("rz", qubit), (_NOTHING, qubit, 1))
                flushed[qubit] = counts[qubit]
                del pending[qubit]

        pending: dict[int, None] = {}
        for place, step in enumerate(steps):  # noqa: B007
            name, qubits = step.name, step.qubits
            if not pulse.has_axis:
                yield gate(name, step, *[(_ANGLE, 0, 0)] * len(step.angles))
            elif name == "rz":
                counts[qubits[0]] += 1
                pending[qubits[0]] = None
            elif name == "rx":
                pending[qubits[0]], axis = None, (_SIGN, qubits[0], -1)
                if pulse.has_angle:
                    yield gate("r", step, (_SIZE, 0, 0), axis)
                elif abs(_centred(step.angles[0])) < 2:
                    yield gate("gpi2", step, axis)
                elif "gpi" in gate_set.one_qubit:
                    yield gate("gpi", step, axis)
                else:
                    yield from (gate("gpi2", step, axis), gate("gpi2", step, axis))
            elif name == "rxx" and has_ms:
                axes = (_SIGN, qubits[0], -1), (_NOTHING, qubits[1], -1)
                yield gate("ms", step, *axes, (_SIZE, 0, 0))
            else:
                yield from flush(qubits) if name not in PASSED_BY_PHASES else ()
                name = "zz" if name == "rzz" and "zz" in gate_set.two_qubit else name
                yield gate(name, step, *[(_ANGLE, 0, 0)] * len(step.angles))
        yield from flush(list(pending))


def _with_half_turns(steps: Sequence[Step]) -> Iterator[Step]:
    """Two of them go ahead of each qubit's first Z rotation, for ``Translation._left_over``."""
    done = set()
    for step in steps:
        if step.name == "rz" and step.qubits not in done:
            done.add(step.qubits)
            yield from [step.beside("rx", step.qubits[0], pi)] * 2
        yield step


def _centred(angles: Array | float) -> Array:
    """Shifts angles by whole turns to between −π and π."""
    return angles - 2 * pi * np.rint(angles / (2 * pi))
