"""Seeds every test and doctest, and leaves out what cannot be imported without Mitiq."""

import itertools
import os
from functools import wraps
from importlib.util import find_spec

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests already run one to a core

NEED_MITIQ = [
    "src/vncdr/factory.py",
    *(
        f"src/vncdr/frontends/_{name}.py"
        for name in ("adapter", "braket", "conversion", "converted", "programs")
    ),
    "tests/frontends/test_converted.py",
    "tests/test_mitiq_suite.py",
    "tests/test_stacking.py",
]
collect_ignore = [] if find_spec("mitiq") else NEED_MITIQ


@pytest.fixture(autouse=True)
def repeatable(monkeypatch):
    """Draws without a seed still differ from each other, but not from one test run to the next."""
    import numpy as np

    seeds, default_rng = itertools.count(1000), np.random.default_rng
    monkeypatch.setattr(
        np.random,
        "default_rng",
        lambda seed=None: default_rng(next(seeds) if seed is None else seed),
    )
    np.random.seed(0)  # Cirq and Mitiq fall back on NumPy's global generator
    if not find_spec("qiskit_aer"):
        return
    from qiskit_aer import AerSimulator

    run = AerSimulator.run

    @wraps(run)  # the driver is chosen by the module of this method
    def seeded_run(backend, *arguments, **options):
        if options.get("seed_simulator") is None and backend.options.seed_simulator is None:
            options["seed_simulator"] = 10**6 * next(seeds)  # Aer counts on from it for each shot
        return run(backend, *arguments, **options)

    monkeypatch.setattr(AerSimulator, "run", seeded_run)
