"""Mitiq, which is installed with vncdr only on the versions of Python that it supports."""

import sys
from importlib.util import find_spec


def has_mitiq() -> bool:
    return find_spec("mitiq") is not None


def require_mitiq(what: str) -> None:
    """Raises an error that names ``what`` needs Mitiq, unless it is installed."""
    if has_mitiq():
        return
    fix = "Install it with pip install mitiq."
    if sys.version_info >= (3, 13):
        fix = "Mitiq 1.1 supports Python only up to 3.12, so install vncdr in Python 3.11 or 3.12."
    raise ImportError(f"{what} needs Mitiq, which is not installed. {fix}")
