"""Errors and warnings that users catch by name."""

import sys
import warnings
from pathlib import Path


class MitigationWarning(UserWarning):
    """The value may be less trustworthy than it looks; the message says why.

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", MitigationWarning)  # stop instead of warning
    """


class SimulationTooLargeError(ValueError):
    """A simulation would pass its memory cap; the message says what to lower.

    >>> issubclass(SimulationTooLargeError, ValueError)
    True
    """


def warn(message: str) -> None:
    """Warns at the first frame outside this package."""
    package, frame, depth = str(Path(__file__).parent), sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, MitigationWarning, stacklevel=depth)
