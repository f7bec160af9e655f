"""What an estimator makes of a run's columns. An observable is a linear function of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from vncdr._typing import Array
from vncdr.inference._joint_errors import Errors
from vncdr.inference._student import freedom

#: The correlation of errors that are likely to move all terms together.
IN_STEP = 0.9


class Sources(NamedTuple):
    """Independent errors, by where they come from. The first two fall as the shots grow."""

    target: Errors
    training: Errors
    model: Errors

    @classmethod
    def none(cls, columns: int) -> "Sources":
        return cls(*[Errors(np.zeros(columns))] * 3)

    def variances(self, weights: Any) -> Array:
        """Sources × sums."""
        return np.array([own.variances(weights) for own in self])

    def of_columns(self, columns: Array) -> "Sources":
        return Sources(*(own.of_columns(columns) for own in self))

    def covariance(self, weights: Any) -> Array:
        """That of sparse sums. Of complex ones, it is the mean of error × conjugate error."""
        total = np.zeros((weights.shape[0],) * 2, weights.dtype)
        for own in self:
            own.add_covariance(weights, total)
        for row in range(len(total)):
            total[row, row:] = total[row:, row].conj()
        return total


@dataclass(frozen=True, eq=False)
class Belief:
    """The corrected value of each column, and their joint errors.

    Attributes:
        method: Names the estimator.
        values: One for each column.
        errors: Their errors.
        samples: The degrees of freedom of the target's errors, and of the others.
        coefficients: Columns × scale factors: the weight of each noisy value.
        covariance: The covariance of all coefficients; empty if they are many.
        held_out: Training circuits × columns, each corrected by what the others showed.
        untrained: The columns that no training circuit says anything about.
        is_shifted: The columns whose fit has a constant.
        findings: The code of a diagnostic that only the estimator can make → whether it holds, for
            all observables or for each.
    """

    method: str
    values: Array
    errors: Sources
    samples: tuple[float, float]
    coefficients: Array
    covariance: Array
    held_out: Array
    untrained: Array
    is_shifted: Array
    findings: Mapping[str, Array | bool] = field(default_factory=dict)

    def variances(self, weights: Array) -> Array:
        return self.errors.variances(weights).sum(axis=0)

    def variance(self, weights: Array) -> float:
        return float(self.variances(weights[None])[0])

    def freedom(self, weights: Array) -> int:
        return freedom_of(self.errors.variances(weights[None])[:, 0], self.samples)

    def widened(self, **added: Errors) -> "Belief":
        """With further errors, each under the name of its source."""
        sums = {name: getattr(self.errors, name) + own for name, own in added.items()}
        return replace(self, errors=self.errors._replace(**sums))

    def with_findings(self, **findings: Array | bool) -> "Belief":
        merged = {code: own | self.findings.get(code, False) for code, own in findings.items()}
        return replace(self, findings={**self.findings, **merged})


def freedom_of(variances: Array, samples: tuple[float, float]) -> int:
    """The degrees of freedom of a sum that has these variances from the ``Sources``."""
    if not np.isfinite(total := variances.sum()):
        return 1
    return freedom(total, (variances[0], samples[0]), (total - variances[0], samples[1]))
