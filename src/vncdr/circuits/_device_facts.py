"""What a device's calibration says of its gates and qubits."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}


class Stated(NamedTuple):
    """The average error of an operation, and the seconds that it takes; 0 where not stated."""

    error: float = 0.0
    seconds: float = 0.0


@dataclass(frozen=True, eq=False)
class DeviceFacts:
    """Pairs of qubits have the lower one first.

    Attributes:
        gates: Pair → its two-qubit gate.
        pulses: Qubit → its √X gate, or the pulse that it has in its place.
        decays: Qubit → the share of a Pauli operator that a second of waiting takes, on average.
        static_zz: Pair → its ZZ rate, in hertz.
        shot_seconds: What a shot takes beside its gates: the readout and the pause after it.
        tick: The seconds that a delay must be a multiple of; 0 if there are no delays or X gates.
        steps_per_tick: The device's own time steps in that.
        shortest_delay: In ticks.
        step_seconds: How long one of the device's time steps is; 0 if it does not say.
        misreads: Qubit → the chance that its bit is read wrongly.
    """

    gates: Mapping[tuple[int, int], Stated]
    pulses: Mapping[int, Stated]
    decays: Mapping[int, float]
    static_zz: Mapping[tuple[int, int], float]
    shot_seconds: float
    tick: float = 0.0
    steps_per_tick: int = 1
    shortest_delay: int = 1
    step_seconds: float = 0.0
    misreads: Mapping[int, float] = field(default_factory=dict)

    def seconds_of(self, length: float, unit: str) -> float:
        """The duration of a delay in seconds; 0 if its unit is not known."""
        return length * (self.step_seconds if unit == "dt" else SECONDS.get(unit, 0.0))
