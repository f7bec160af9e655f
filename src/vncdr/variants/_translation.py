"""The pass that translates a circuit into a device's native gates."""

from collections.abc import Iterator, Sequence
from math import pi, remainder

import numpy as np

from vncdr._jit import kernel, subroutine
from vncdr._typing import Array
from vncdr.circuits._circuit import CLIFFORD_TOLERANCE, Circuit
from vncdr.circuits._gate_set import GateSet
from vncdr.variants._moves import with_moves
from vncdr.variants._steps import PASSED_BY_PHASES, Step, circuit_of, steps_of

#: Z rotations are added up in whole multiples of this, so that no rounding builds up.
_UNIT = pi / 2**42
#: How a native angle comes from its step's angle θ: 0, θ, |θ|, or π where θ is negative. The last
#: two rules are for the frame: one empties it into an RZ gate, and one adds θ and has no gate.
_NOTHING, _ANGLE, _SIZE, _SIGN, _FLUSH, _TURN = range(6)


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
        rules: list[int] = []
        self.circuit = circuit_of(list(self._native(steps, rules)), given)
        #: In time order: a step, a rule, a qubit, and the sign with which its frame is added.
        self._rules = np.array(rules, np.int64).reshape(-1, 4)

    def __call__(self, angles: Array) -> Array:
        """The native circuit's angles."""
        found, width = np.empty(len(self.circuit.angles)), self.circuit.num_qubits
        own = angles, self._parameters, self._fixed, self._rules
        totals, lasts = np.zeros(width, np.int64), np.full(width, -1)
        if not self._has_rz:
            _sum_phases(*own, totals, lasts)
        _set_angles(*own, totals, lasts, np.zeros(width, np.int64), found)
        return found

    def follows(self, is_free: Array) -> Array:
        """Which native parameters may change, if only these parameters of the given circuit do."""
        steps, rules, _, signs = self._rules[self._rules[:, 1] != _TURN].T
        of_steps = np.append(is_free, False)[self._parameters]
        return (of_steps[steps] & (rules != _NOTHING)) | ((signs != 0) & is_free.any())

    def _native(self, steps: Sequence[Step], rules: list[int]) -> Iterator[Step]:
        """The native gates, with stand-ins for angles. The ``rules`` for those go in the list."""
        gate_set, pulse = self._gate_set, self._gate_set.pulse
        has_ms, has_zz = "ms" in gate_set.two_qubit, "zz" in gate_set.two_qubit
        pending: dict[int, None] = {}

        def flush(qubits: Sequence[int], place: int) -> Iterator[Step]:
            for qubit in (qubit for qubit in qubits if self._has_rz and qubit in pending):
                rules.extend((place, _FLUSH, qubit, 1))
                del pending[qubit]
                yield steps[place].beside("rz", qubit, 0.0)

        for place, step in enumerate(steps):
            name, qubits, angles, origin, _ = step
            if pulse.has_axis and name == "rz":
                rules += place, _TURN, qubits[0], 0
                pending[qubits[0]] = None
            elif pulse.has_axis and name == "rx":
                pending[qubits[0]], axis = None, (place, _SIGN, qubits[0], -1)
                if pulse.has_angle:
                    rules += place, _SIZE, 0, 0, *axis
                    yield Step("r", qubits, (0.0, 0.0), origin)
                    continue
                is_half = abs(remainder(angles[0], 2 * pi)) > 2
                name = "gpi" if is_half and "gpi" in gate_set.one_qubit else "gpi2"
                count = 1 + (is_half and name == "gpi2")
                rules += axis * count
                yield from [Step(name, qubits, (0.0,), origin)] * count
            elif name == "rxx" and has_ms:
                rules += place, _SIGN, qubits[0], -1, place, _NOTHING, qubits[1], -1
                rules += place, _SIZE, 0, 0
                yield Step("ms", qubits, (0.0,) * 3, origin)
            else:
                yield from flush(qubits, place) if name not in PASSED_BY_PHASES else ()
                rules += (place, _ANGLE, 0, 0) * len(angles)
                yield step._replace(name="zz") if name == "rzz" and has_zz else step
        yield from flush(list(pending), len(steps) - 1)


@kernel
def _sum_phases(
    angles: Array, parameters: Array, fixed: Array, rules: Array, totals: Array, lasts: Array
) -> None:
    """Finds the sum of each qubit's Z rotations, and the step of its last half turn."""
    for i in range(len(rules)):
        step, rule, qubit = rules[i, 0], rules[i, 1], rules[i, 2]
        angle = fixed[step] if parameters[step] < 0 else angles[parameters[step]]
        if rule == _TURN:
            totals[qubit] += np.int64(np.rint(angle / _UNIT))
        elif rule == _SIGN and abs(_centred(angle - pi)) <= CLIFFORD_TOLERANCE:
            lasts[qubit] = step


@kernel
def _set_angles(
    angles: Array,
    parameters: Array,
    fixed: Array,
    rules: Array,
    totals: Array,
    lasts: Array,
    frames: Array,
    found: Array,
) -> None:
    """Follows the rules. ``totals`` are the Z rotations that a device without RZ has no gate for.

    A qubit's last half turn can take those, and the circuit then keeps its unitary. A qubit without
    one starts with the opposite rotation, which does nothing to |0⟩.
    """
    place = 0
    for i in range(len(rules)):
        step, rule, qubit, sign = rules[i, 0], rules[i, 1], rules[i, 2], rules[i, 3]
        angle = fixed[step] if parameters[step] < 0 else angles[parameters[step]]
        if rule == _TURN:
            frames[qubit] += np.int64(np.rint(angle / _UNIT))
            continue
        angle = _centred(angle)
        own = angle if rule == _ANGLE else abs(angle) if rule == _SIZE else 0.0
        own += pi if rule == _SIGN and angle < 0 else 0.0
        if sign:
            frame = frames[qubit] - totals[qubit] * (1 + np.sign(step - lasts[qubit])) // 2
            own = _centred(own + sign * frame * _UNIT)
        if rule == _FLUSH:
            frames[qubit] = 0
        found[place], place = own + 0.0, place + 1


def _with_half_turns(steps: Sequence[Step]) -> Iterator[Step]:
    """Two of them go ahead of each qubit's first Z rotation, for ``_set_angles``."""
    done = set()
    for step in steps:
        if step.name == "rz" and step.qubits not in done:
            done.add(step.qubits)
            yield from [step.beside("rx", step.qubits[0], pi)] * 2
        yield step


@subroutine
def _centred(angle: float) -> float:
    """Shifts an angle by whole turns to between −π and π."""
    return angle - 2 * pi * np.rint(angle / (2 * pi))
