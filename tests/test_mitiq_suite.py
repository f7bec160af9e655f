"""Runs the CDR tests that Mitiq installs, with our functions in place of its own."""

import os
import subprocess
import sys
from pathlib import Path

import mitiq.cdr


def test_mitiqs_own_suite_passes_against_our_functions(tmp_path):
    suite = Path(mitiq.cdr.__file__).parent / "tests" / "test_cdr.py"
    # Mitiq runs every case in seven frameworks. ``nox -s framework`` has the other five.
    frameworks = os.environ.get("VNCDR_FRAMEWORKS", "cirq qiskit").split()
    absent = sorted(set(mitiq.SUPPORTED_PROGRAM_TYPES.keys()) - set(frameworks))
    code = f"""
import sys, mitiq.cdr, pytest, vncdr
mitiq.cdr.execute_with_cdr = vncdr.execute_with_vncdr
mitiq.cdr.mitigate_executor = vncdr.mitigate_executor
mitiq.cdr.cdr_decorator = vncdr.vncdr_decorator
sys.exit(pytest.main([{str(suite)!r}, "-q", "-p", "no:cacheprovider", "-W", "ignore", "--tb=short",
                      "-k", {" and ".join(f"not {name}" for name in absent)!r}]))
"""
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[-4000:]
