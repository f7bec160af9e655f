"""What is known of the noise before a run, and the scale factors and shares that suit it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._device_facts import DeviceFacts
from vncdr.circuits._layering import Layering
from vncdr.circuits._paths import Paths
from vncdr.inference._design import ErrorModel, LogNormal
from vncdr.inference._features import READOUT_LOSS
from vncdr.inference._prior import ANGLE_SPREAD, CORRELATION, USUAL_SPREAD, USUAL_VALUE, Prior
from vncdr.training._target import Target
from vncdr.variants._waiting import TWO_QUBIT_LOSS, Timing

#: With nothing else to go by, the error of a two-qubit gate lies between these.
_LEAST_ERROR, _MOST_ERROR = 0.001, 0.02
#: Only the odd scale factors fold every layer alike. The lowest even ones are for a fast decay.
_SCALE_FACTORS = (1, 2, 3, 4, 5, 7, 9, 11, 13, 15, 19, 23, 27, 31)
#: With fewer layers than this, an even scale factor is just the mean of the odd ones beside it.
_LAYERS_FOR_EVEN = 2
#: Scale factors above the first number stay within the second of dressings, or writing them takes
#: too long.
_ALWAYS_OFFERED, _MOST_DRESSINGS = 5, 30_000
#: No scale factor adds more than this loss. Beyond it, a value says more of the slowest paths than
#: of y.
FARTHEST_LOSS = 2.0
#: For each shot of the target above scale factor 1, this share goes to training circuits at all
#: scale factors. They measure the true noise of each, and the spread of the paths' rates.
CHECK_SHARE = 0.12
#: The share of the checks on a device that heats up.
_HEATED_SHARE = 0.5
#: For each shot of the readout, training at scale factor 1 gets at least this share. Only the gap
#: between those two shows a device whose first gates have another noise than its later ones.
_FIRST_CHECK_SHARE = 0.6


@dataclass(frozen=True, eq=False)
class Outlook:
    """The terms of a run, and the noise that they are expected to meet.

    Attributes:
        target: The circuit and what is measured.
        paths: The target's paths, if the run makes use of them.
        groups: The group of each term; all 0 where one circuit gives all terms.
        layering: The circuit's layers, if the scale factors fold those.
        facts: The device's calibration, if there is one.
        error_rate: The error rate of a two-qubit gate, if the user gave it.
        measured: The ``gate_loss``, if a pilot has shown it.
        only_delays_decay: Whether any other waiting is free, as it is on Aer.
        heating: The heating that a pilot showed; see ``PilotNoise``.
    """

    target: Target
    paths: Paths | None
    groups: Array
    layering: Layering | None = None
    facts: DeviceFacts | None = None
    error_rate: float | None = None
    measured: LogNormal | None = None
    only_delays_decay: bool = False
    heating: float = 0.0

    @cached_property
    def gate_loss(self) -> LogNormal:
        """What a path loses for each two-qubit gate that it meets, all other noise included."""
        if self.measured:
            return self.measured
        if self._timing and self.layering:
            return LogNormal(self._timing.error_rate(self.layering, self.only_delays_decay), 0.0)
        if self.error_rate:
            return LogNormal(TWO_QUBIT_LOSS * self.error_rate, 0.0)
        # The ends of the range lie one and a half standard deviations out.
        middle = float(np.sqrt(_LEAST_ERROR * _MOST_ERROR))
        return LogNormal(TWO_QUBIT_LOSS * middle, float(np.log(_MOST_ERROR / _LEAST_ERROR)) / 3)

    def after_pilot(self, group: int, loss: float, stderr: float, heating: float) -> "Outlook":
        """The outlook once a group's training circuits have been left with exp(−loss)."""
        gates = self._mean_gates(self.groups[self.terms] == group)
        measured = self.gate_loss.updated(loss / gates, stderr / gates)
        return replace(self, measured=measured, heating=heating)

    def best_scale_factors(
        self, shots: float, count: int, has_budget: bool, highest: float = np.inf
    ) -> tuple[float, ...]:
        """High scale factors take long to run, which only a budget of shots is worth."""
        assert self.layering is not None
        rate = self._mean_gates() * self.gate_loss.median
        scale_factors = np.array(_SCALE_FACTORS)
        is_near = rate * (self._heated(scale_factors) - 1) <= FARTHEST_LOSS
        is_offered = (
            is_near & (scale_factors * self.layering.dressed.sum() <= _MOST_DRESSINGS) & has_budget
        )
        has_even = len(self.layering.layers) >= _LAYERS_FOR_EVEN
        offered = scale_factors[
            (is_offered | (scale_factors <= _ALWAYS_OFFERED))
            & ((scale_factors % 2 == 1) | has_even)
        ]
        offered = offered[offered <= max(highest, offered[1])]
        return self.error_model(offered.tolist()).best_scale_factors(
            shots, min(count, len(offered))
        )

    def shares(self, scale_factors: Sequence[float], shots: float) -> Array:
        """Roles × groups × scale factors of the shots.

        The roles are the target, training and readout.
        """
        target, training, readout = np.hsplit(
            self.error_model(scale_factors).shares(shots), [-2, -1]
        )
        higher, first = target[:, 1:].sum(axis=1, keepdims=True), np.eye(1, len(scale_factors))
        # Where no circuit shows the readout, training must, with as many shots as those scale
        # factors.
        checks = (
            higher
            * (self._check_share(max(scale_factors)) if self.layering else 1)
            / len(scale_factors)
        )
        if not self.layering:  # twirls by angles may leave errors in any group
            training = training + CHECK_SHARE * target[:, :1]
        shows_readout = bool(self.layering) and len(scale_factors) > 1
        training = np.maximum(training, _FIRST_CHECK_SHARE * readout * shows_readout)
        shares = np.array([target, checks + training * first, readout * first * shows_readout])
        return shares / shares.sum()

    def _check_share(self, scale_factor: float) -> float:
        """Where heating changes the noise much, only training circuits can measure that noise."""
        return CHECK_SHARE + (_HEATED_SHARE - CHECK_SHARE) * min(
            4 * abs(self.heating) * scale_factor, 1
        )

    def _heated(self, scale_factors: Array) -> Array:
        """The noise that these scale factors really have."""
        return scale_factors + max(self.heating, 0) * scale_factors * (scale_factors - 1)

    def _mean_gates(self, is_counted: Array | bool = True) -> float:
        """How many two-qubit gates a path of these terms meets."""
        return float(np.average(self._gates, weights=self._weights * is_counted + 1e-100))

    def error_model(self, scale_factors: Sequence[float]) -> ErrorModel:
        paths, observables, ones = self.paths, self.target.observables, np.ones(len(self.terms))
        widths = [len(observables.terms[term]) for term in self.terms] if observables else ones
        squares = paths.expected_squares(USUAL_VALUE) if paths else USUAL_VALUE**2 * ones
        left_out = paths.left_out if paths else ones
        prior = Prior(
            scale_factors=self._heated(offered := np.array(scale_factors, float)),
            angle_spread=ANGLE_SPREAD * bool(len(self.target.template.entangling_parameters)),
            gains=np.exp(-READOUT_LOSS * np.outer(widths, np.ones(len(scale_factors)))),
            rates=self._gates * self.gate_loss.median,
            spreads=USUAL_SPREAD * ones,
            rests=paths.rests if paths else ones,
            # A sample of very many paths is too rough to plan by, so those count as usual.
            squares=(1 - left_out) * squares + left_out * USUAL_VALUE**2,
        )
        return ErrorModel(
            offered,
            prior,
            # A term with very many paths may have any size, so it is taken to be half way to 1.
            values=np.maximum(np.sqrt(squares), left_out / 2),
            weights=self._weights,
            groups=self.groups[self.terms],
            count=self.groups.max() + 1,
            sigma=float(np.hypot(self.gate_loss.sigma, USUAL_SPREAD)),
            slowdown=self._slowdown,
            folded_gates=self.layering.folded_gates if self.layering else None,
            correlation=CORRELATION * (observables is None or observables.has_sums),
        )

    @cached_property
    def terms(self) -> Array:
        """The terms that an angle affects. An unknown observable counts as one."""
        if self.paths:  # those of a stored plan may be more than we would find now
            return self.paths.terms
        is_live = np.isnan(self.target.known_values)
        return np.flatnonzero(is_live) if self.target.observables else np.zeros(1, int)

    @cached_property
    def _weights(self) -> Array:
        observables = self.target.observables
        return observables.importance[self.terms] if observables else np.ones(1)

    @cached_property
    def _gates(self) -> Array:
        """For each term. A path that is not known is taken to keep to one qubit or two."""
        gates: Array = np.full(len(self.terms), 1.5 * self.target.gates_per_qubit)
        if paths := self.paths:
            gates = paths.by_term(paths.chances * paths.gates)
        return np.maximum(gates, 1)

    @cached_property
    def _timing(self) -> Timing | None:
        layering, facts = self.layering, self.facts
        return Timing(self.target.template, layering.layers, facts) if facts and layering else None

    @property
    def _slowdown(self) -> float:
        seconds = self._timing.circuit_seconds if self._timing else 0.0
        return seconds / (seconds + self.facts.shot_seconds) if seconds and self.facts else 0.0
