"""A table of corrected values with their joint errors. Every answer is a weighted sum of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from vncdr._typing import Array
from vncdr.inference._belief import Sources
from vncdr.inference._data import Data
from vncdr.inference._joint_errors import Errors, in_step
from vncdr.inference._methods import Inference


class Details(NamedTuple):
    """What a ``Result`` shows beside its value. Each array has the columns on its first axis.

    Attributes:
        is_live: Whether an angle affects the column.
        is_measured: Whether a circuit measured it. One that is always 0 may be in no group.
        is_further: Whether it borrows from the followed terms.
        noisy: × scale factors: the target's values.
        variances: Their noise.
        coefficients: Their weights.
        linear: The part of the value that those two give.
        training_exact: × training circuits.
        training_predicted: The same, by a fit that did not see the circuit.
        training_noisy: × training circuits × scale factors.
        curves: The ``decay_curves``; empty if no decay was fitted.
    """

    is_live: Array
    is_measured: Array
    is_further: Array
    noisy: Array
    variances: Array
    coefficients: Array
    linear: Array
    training_exact: Array
    training_predicted: Array
    training_noisy: Array
    curves: Array

    def summed(self, weights: Any) -> "Details":
        """Those of some sums. A flag holds for a sum if it does for one of its columns."""

        def of_sums(own: Array, factors: Any) -> Array:
            found = factors @ own.reshape(len(own), own[0].size)
            return found.reshape(weights.shape[0], *own.shape[1:])

        flags = (of_sums(1.0 * own, abs(weights)) > 0 for own in self[:3])
        found = Details(*flags, *(of_sums(own, weights) for own in self[3:]))
        return found._replace(variances=of_sums(self.variances, abs(weights) ** 2))


@dataclass(frozen=True, eq=False)
class Estimates:
    """The value of each column, their errors, and their details."""

    values: Array
    errors: Sources
    details: Details

    @classmethod
    def of(cls, inference: Inference, measured: Data, constant: float = 0.0) -> "Estimates":
        """``measured`` has the target as it was before a correction for drift.

        ``constant`` is one in the observable that we guessed. The user knows of none, so the linear
        part has it.
        """
        belief, by_decay, estimators = inference.belief, inference.by_decay, inference.estimators
        data, noisy = estimators.linear_fit.data, estimators.noisy(measured).T
        has_curves = by_decay and len(data.scale_factors) > 1
        details = Details(
            data.live,
            np.full(len(noisy), True) if data.groups is None else data.groups >= 0,
            data.live & bool(inference.lead),
            noisy,
            by_decay.decay.noise.means.variances if by_decay else 0 * noisy,
            belief.coefficients,
            (belief.coefficients * (noisy + constant)).sum(axis=1) - constant,
            data.exact.T,
            np.where(data.live, np.nan_to_num(belief.held_out), data.exact).T,
            data.training.values.transpose(2, 0, 1),
            by_decay.curves if by_decay and has_curves else np.zeros((len(noisy), 0)),
        )
        errors = map(Errors.in_single_precision, belief.errors) if data.per_term else belief.errors
        return cls(belief.values, Sources(*errors), details)

    @classmethod
    def constant(cls, values: Array, like: "Estimates | None" = None) -> "Estimates":
        """Exact columns that no circuit measured. Without ``like``, the run had no circuits."""
        shapes = [(), (), (), (0,), (0,), (0,), (), (0,), (0,), (0, 0), (0,)]
        shapes = [own.shape[1:] for own in like.details] if like else shapes
        filled = Details(*(np.multiply.outer(values, np.ones(shape)) for shape in shapes))
        no, zeros = np.zeros(len(values), bool), 0 * filled.noisy
        details = Details(no, no, no, filled.noisy, zeros, zeros, 0 * values, *filled[7:])
        return cls(values, Sources.none(len(values)), details)

    @classmethod
    def stacked(cls, parts: Sequence["Estimates"]) -> "Estimates":
        return cls(
            np.concatenate([part.values for part in parts]),
            Sources(*map(Errors.stacked, zip(*(part.errors for part in parts), strict=True))),
            Details(*map(np.concatenate, zip(*(part.details for part in parts), strict=True))),
        )


class Blend(NamedTuple):
    """How the rounds of a precision are joined. Their noise is independent, and all else is not.

    Attributes:
        shares: Each round's weight, which is the same for all columns.
        factors: Those of ``in_step``, for the rounds' errors that more shots would not lower.
    """

    shares: Array
    factors: Array

    @classmethod
    def of(cls, variances: Array) -> "Blend":
        """From rounds × ``Sources`` × observables. Each observable counts alike."""
        variances = variances.clip(0, 1e200)
        relative = (variances / (variances.sum(axis=1).min(axis=0) + 1e-100)).sum(axis=2)
        precisions = 1 / (relative.sum(axis=1) + 1e-100)
        shares = precisions / precisions.sum()
        return cls(shares, in_step(shares * np.sqrt(relative[:, 2])))

    def joined(self, rounds: Sequence[Estimates]) -> Estimates:
        """With the details of the round that has the largest share."""
        if len(rounds) == 1:
            return rounds[0]
        best, errors = rounds[int(self.shares.argmax())], Sources.none(len(rounds[0].values))
        for number, (own, share, factor) in enumerate(zip(rounds, *self, strict=True)):
            each = zip(errors, own.errors, (share, share, share * factor), strict=True)
            errors = Sources(*(total + new.times(x, f"{number} ") for total, new, x in each))
        values = best.values + self.shares @ [own.values - best.values for own in rounds]
        return Estimates(values, errors, best.details)
