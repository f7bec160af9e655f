"""What is known of the noise before a run, and the layers and levels that suit it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vncdr.circuits._device_facts import DeviceFacts
from vncdr.circuits._layering import Layering
from vncdr.execution._driver import USUAL_SHOTS
from vncdr.inference._design import Design, Rate, Setting, best_design, design_for
from vncdr.training._group_training import gates_met
from vncdr.training._target import Target
from vncdr.variants._waiting import TWO_QUBIT_LOSS, Timing, layering_for

#: With nothing else to go by, the error of a two-qubit gate lies between these.
_LEAST_ERROR, _MOST_ERROR = 0.001, 0.02
#: A target's rate differs from that of its heavy paths by about this share.
RATE_SPREAD = 0.35
#: Paths that meet equally many gates still differ in their rates by about this share.
_UNEVEN_GATES = 0.22
#: Levels above 5 stay within this many dresses in a circuit, or writing them would take too long.
_MOST_DRESSES = 30_000
#: With no budget, a run is taken to have this many circuits of the usual shots.
_USUAL_CIRCUITS = 200


@dataclass(frozen=True, eq=False)
class Outlook:
    """The device's calibration comes first, then the user's ``error_rate``, then a wide range.

    Attributes:
        target: The circuit and what is measured.
        facts: The device's calibration, if there is one.
        error_rate: The user's rough error of a two-qubit gate, if given.
        seed: Draws the paths that stand for the target.
    """

    target: Target
    facts: DeviceFacts | None
    error_rate: float | None
    seed: int

    @cached_property
    def layering(self) -> Layering:
        return layering_for(self.target.template, self.target.support, self.facts)

    @property
    def is_known(self) -> bool:
        return bool(self.facts or self.error_rate)

    @cached_property
    def gate_loss(self) -> float:
        """What a path loses for each two-qubit gate that it meets, all other noise included."""
        if self._timing:
            return self._timing.error_rate(self.layering)
        return TWO_QUBIT_LOSS * (self.error_rate or float(np.sqrt(_LEAST_ERROR * _MOST_ERROR)))

    @cached_property
    def rate(self) -> Rate:
        # The ends of the range lie one and a half standard deviations out.
        sigma = 0.0 if self.is_known else np.log(_MOST_ERROR / _LEAST_ERROR) / 3
        return Rate(self._paths[0] * self.gate_loss, float(np.hypot(sigma, RATE_SPREAD)))

    def design(
        self,
        shots: float | None,
        levels: tuple[float, ...] | None,
        rate: Rate,
        most_levels: int = 4,
    ) -> Design:
        """The design for this many shots on each group. ``levels`` are the user's, if any."""
        shots, slowdown = shots or _USUAL_CIRCUITS * USUAL_SHOTS, 0.0
        if self._timing and (seconds := self._timing.circuit_seconds):
            slowdown = seconds / (seconds + self._timing.facts.shot_seconds)
        setting = Setting(shots, slowdown, self.layering.gates_per_qubit, self._paths[1])
        if levels:
            return design_for(levels, rate, setting)
        highest = _MOST_DRESSES / self.layering.dressed.sum()
        return best_design(rate, setting, highest, most_levels)

    @cached_property
    def _paths(self) -> tuple[float, float]:
        """The two-qubit gates that a heavy path meets, and the relative spread of the rates."""
        mean, deviation = gates_met(self.target, np.random.default_rng(self.seed))
        return max(mean, 1), float(np.hypot(deviation / max(mean, 1), _UNEVEN_GATES))

    @cached_property
    def _timing(self) -> Timing | None:
        facts = self.facts
        return Timing(self.target.template, self.layering.layers, facts) if facts else None
