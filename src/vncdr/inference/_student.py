"""Student's t distribution: the heavy tails of our priors, and the width of an interval."""

import numpy as np

from vncdr import _checks
from vncdr._typing import Array

#: The degrees of freedom of every prior that the data must be able to overrule.
TAILS = 4
#: No part of an error is known better than from this many samples.
_MOST_FREEDOM = 30


def student_log_density(deviations: Array) -> Array:
    """Up to a constant."""
    return -(TAILS + 1) / 2 * np.log1p(deviations**2 / TAILS)


def freedom(variance: float, *parts: tuple[float, float]) -> int:
    """The degrees of freedom of a variance, some parts of which rest on few samples.

    Each part is (its variance, its samples). This is the Welch-Satterthwaite equation.
    """
    shares = sum((part / (variance + 1e-300)) ** 2 / max(samples, 1) for part, samples in parts)
    return int(np.clip(1 / (shares + 1e-9), 1, _MOST_FREEDOM))


def half_width(stderr: float, freedom: int, level: float) -> float:
    """Half the range that holds the exact value with the probability ``level``."""
    from scipy.special import stdtrit

    if not 0 < _checks.real("level", level, 0, 1) < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
    return float(stdtrit(freedom, (1 + level) / 2)) * stderr
