"""What a device's calibration says of its gates and qubits."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple


class Stated(NamedTuple):
    """The average error of an operation, and the seconds that it takes; 0 where not stated."""

    error: float = 0.0
    seconds: float = 0.0


@dataclass(frozen=True, eq=False)
class DeviceFacts:
    """Pairs of qubits have the lower one first.

    Attributes:
        gates: Pair → its two-qubit gate.
        pulses: Qubit → its √X gate.
        decays: Qubit → the share of a Pauli operator that a second of waiting takes, on average.
        static_zz: Pair → its ZZ rate, in hertz.
        shot_seconds: What a shot takes beside its gates: the readout and the pause after it.
        tick: The seconds that a delay must be a multiple of; 0 if there are no delays or X gates.
        steps_per_tick: The device's own time steps in that.
        shortest_delay: In ticks.
    """

    gates: Mapping[tuple[int, int], Stated]
    pulses: Mapping[int, Stated]
    decays: Mapping[int, float]
    static_zz: Mapping[tuple[int, int], float]
    shot_seconds: float
    tick: float = 0.0
    steps_per_tick: int = 1
    shortest_delay: int = 1
