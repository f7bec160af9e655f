"""Packages that may be missing or too old, and the errors that say so."""

import sys
from importlib import import_module, metadata
from importlib.util import find_spec


def has_mitiq() -> bool:
    return find_spec("mitiq") is not None


def has_qiskit() -> bool:
    """Whether a version that we can use is installed. Finding out does not import it."""
    try:
        return int(metadata.version("qiskit").split(".")[0]) >= 2
    except metadata.PackageNotFoundError:
        return False


def require_mitiq(what: str) -> None:
    """Raises an error that names ``what`` needs Mitiq, unless it is installed."""
    if has_mitiq():
        return
    fix = "Install it with pip install mitiq."
    if sys.version_info >= (3, 13):
        fix = "Mitiq 1.1 supports Python only up to 3.12, so install vncdr in Python 3.11 or 3.12."
    raise ImportError(f"{what} needs Mitiq, which is not installed. {fix}")


def require_qiskit(what: str) -> None:
    """Raises an error that names ``what`` needs Qiskit, unless it is there and new enough."""
    fix = 'Install it with pip install --upgrade "qiskit>=2.1".'
    try:
        version = import_module("qiskit").__version__
    except ImportError as error:
        raise ImportError(f"{what} needs Qiskit, which is not installed. {fix}") from error
    if int(version.split(".")[0]) < 2:
        raise ImportError(f"{what} needs Qiskit 2.1 or later, and {version} is installed. {fix}")
