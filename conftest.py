"""Leaves out what cannot even be imported where Mitiq is not installed."""

from importlib.util import find_spec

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
