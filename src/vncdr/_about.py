"""Versions, for bug reports."""

import platform
from importlib import metadata

from vncdr._jit import num_threads

_PACKAGES = (
    "vncdr", "mitiq", "cirq-core", "qiskit", "qiskit-aer", "qiskit-ibm-runtime", "stim", "numba",
    "numpy", "scipy",
)  # fmt: skip


def about() -> None:
    """Prints the versions and the platform. Paste the output into a bug report.

    >>> about()  # doctest: +ELLIPSIS
    vncdr ...
    """
    rows = [(name, _version(name)) for name in _PACKAGES]
    rows += [("Python", platform.python_version()), ("platform", platform.platform())]
    for name, text in [*rows, ("threads", str(num_threads()))]:
        print(f"{name:<19} {text}")


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"
