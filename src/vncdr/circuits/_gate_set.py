"""The gates that devices take as they are. Gates have Qiskit's names here, in every framework."""

from collections.abc import Set
from dataclasses import dataclass, replace
from typing import NamedTuple


class Pulse(NamedTuple):
    """How a device writes exp(−iθ(X cos φ + Y sin φ)/2).

    Attributes:
        has_angle: Whether θ is a parameter. Otherwise only quarter and half turns exist.
        has_axis: Whether φ is a parameter. Z rotations then need no gate: they turn later axes.
        half_turn: The gate for θ = π, if that is another one.
    """

    has_angle: bool
    has_axis: bool
    half_turn: str | None = None


#: A gate set's pulse is the first of these that it has. "rx90" is RX at multiples of π/2.
PULSES = {
    "phased_xz": Pulse(has_angle=True, has_axis=True),
    "r": Pulse(has_angle=True, has_axis=True),
    "rx": Pulse(has_angle=True, has_axis=False),
    "gpi2": Pulse(has_angle=False, has_axis=True, half_turn="gpi"),
    "rx90": Pulse(has_angle=False, has_axis=False),
    "sx": Pulse(has_angle=False, has_axis=False, half_turn="x"),
}


@dataclass(frozen=True)
class GateSet:
    """The gates in which a run's circuits are written.

    Attributes:
        one_qubit: The one-qubit gates that we may write.
        two_qubit: The two-qubit gates of the user's circuit.
        is_bounded: Whether ZZ rotations take only angles in [0, π/2].
        any_start: Whether circuits must keep their unitary, and not only what they make of |0…0⟩.
    """

    one_qubit: tuple[str, ...]
    two_qubit: tuple[str, ...] = ()
    is_bounded: bool = False
    any_start: bool = False

    def __post_init__(self) -> None:
        if PULSES.keys().isdisjoint(self.one_qubit):
            raise ValueError(f"the gates {self.one_qubit} have no pulse among them")

    @property
    def pulse_name(self) -> str:
        return next(name for name in PULSES if name in self.one_qubit)

    @property
    def pulse(self) -> Pulse:
        return PULSES[self.pulse_name]


IBM = GateSet(("rz", "sx", "x"), ("cx", "cz", "ecr", "rzz"))
RIGETTI = GateSet(("rx90", "rz"), ("cz", "iswap"))
IBM_FRACTIONAL = GateSet(("rx", "rz", "sx", "x"), IBM.two_qubit)
#: No vendor's, but a backend or a verbatim box may state it.
ROTATIONS = GateSet(("rx", "rz"), ("cx", "cz", "iswap", "rxx", "rzz"))
IQM = GateSet(("r",), ("cz", "move", "rzz"))
QUANTINUUM = GateSet(("r", "rz"), ("cz", "rxx", "rzz"))
IONQ = GateSet(("gpi", "gpi2"), ("ms", "rzz", "zz"), is_bounded=True)
GOOGLE = GateSet(("phased_xz", "rz"), ("cz",))
#: A circuit is in the first of these that has all of its gates.
GATE_SETS = (IBM, RIGETTI, IBM_FRACTIONAL, ROTATIONS, IQM, QUANTINUUM, IONQ, GOOGLE)
TWO_QUBIT_GATES = {name for gate_set in GATE_SETS for name in gate_set.two_qubit}


def gate_set_of(used: Set[str], offered: Set[str] | None = None) -> GateSet | None:
    """The gate set of a circuit with these gates, or None if it is in none.

    If a device states the gates that it has, only sets that it has in full are considered. A set
    with Z rotations then takes whichever two-qubit gates the device does.
    """
    if offered is None and used.isdisjoint({*PULSES, "gpi", "x"}):
        return None
    for gate_set in GATE_SETS:
        known = _implied({*gate_set.one_qubit, *gate_set.two_qubit})
        if offered is not None and "rz" in gate_set.one_qubit:
            known |= TWO_QUBIT_GATES - {"move", "ms", "zz"}
        if used <= known and (offered is None or _implied(offered) >= set(gate_set.one_qubit)):
            return for_circuit(gate_set, used)
    return None


def for_circuit(gate_set: GateSet, used: Set[str]) -> GateSet:
    """Narrows the gate set's two-qubit gates to the ones in ``used``."""
    return replace(gate_set, two_qubit=tuple(sorted(used & TWO_QUBIT_GATES)))


def _implied(names: Set[str]) -> set[str]:
    return {*names, "rx90"} if "rx" in names else set(names)
