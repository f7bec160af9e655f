"""Checks, each in an environment of its own. ``nox -l`` lists them."""

import shutil
import sys
from pathlib import Path

import nox

nox.options.sessions = ["lint", f"tests-{sys.version_info.major}.{sys.version_info.minor}"]
nox.options.default_venv_backend = "uv|virtualenv"
ROOT = Path(__file__).parent
PYTHONS = ["3.11", "3.12", "3.13"]

#: What Mitiq's converter for each framework imports.
FRAMEWORKS = {
    "braket": ["mitiq[braket]"],
    "openqasm": ["mitiq", "qiskit", "qiskit-aer", "qiskit-qasm3-import", "ply"],
    "pyquil": ["mitiq[pyquil]"],
    # Qibo reads OpenQASM 2 with the openqasm3 parser, which refuses it from 1.0.2 on.
    "qibo": ["mitiq[qibo]", "qiskit", "qiskit-aer", "ply", "openqasm3<1.0.2"],
    # Not mitiq[pennylane], whose old IBM runtime pulls in a release that no longer builds.
    "pennylane": [
        "pennylane>=0.44.1,<0.46",
        "pennylane-qiskit",
        "ibm-platform-services>=0.66",
        "ply",
    ],
}
#: Most other tests use IBM's runtime or Qiskit's algorithms, which need a newer Qiskit.
LOWEST_TESTS = [
    "tests/execution/test_executors.py",
    "tests/frontends/test_cirq.py",
    "tests/frontends/test_qiskit_editing.py",
    "tests/running/test_checkpoint.py",
    "tests/simulation",
    "tests/storage/test_format_7.py",
    "tests/storage/test_native_files.py",
    "tests/storage/test_untrusted_files.py",
    "tests/test_api.py",
    "tests/training",
]
VENDORS = {
    "braket": ["qiskit-braket-provider", "cirq-ionq"],
    "google": ["cirq-google"],
    "ionq": ["qiskit-ionq", "cirq-ionq"],
    "iqm": ["iqm-client[qiskit,cirq]>=36"],
    "quantinuum": ["pytket-quantinuum", "pytket-qiskit"],
}


@nox.session(python=PYTHONS)
def tests(session: nox.Session) -> None:
    """The tests, with the docstrings, the manual's snippets and the examples."""
    session.install("-e", ".[test]")
    session.run("pytest", "-n", "auto", *session.posargs)


@nox.session(python=PYTHONS[0], venv_backend="uv")
def lowest(session: nox.Session) -> None:
    """The oldest release that we allow of each dependency, on the tests that need no others."""
    session.install("--resolution", "lowest-direct", ".[qiskit]")
    session.install("pytest", "pytest-xdist", "hypothesis")
    session.run("pytest", "-n", "auto", *LOWEST_TESTS, *session.posargs)


@nox.session
def lint(session: nox.Session) -> None:
    """ruff on everything, and mypy on the source."""
    session.install("-e", ".[qiskit,lint]")
    session.run("ruff", "check", ".")
    session.run("ruff", "format", "--check", ".")
    session.run("mypy")


@nox.session
@nox.parametrize("name", list(FRAMEWORKS), ids=list(FRAMEWORKS))
def framework(session: nox.Session, name: str) -> None:
    """One converted framework: our tests of it, and Mitiq's CDR tests in it."""
    session.install(".", "pytest", "hypothesis", *FRAMEWORKS[name])
    if name != "openqasm":  # which we read ourselves
        session.run("pytest", "tests/frontends/test_converted.py", "-k", name)
    session.run("pytest", "tests/test_mitiq_suite.py", env={"VNCDR_FRAMEWORKS": name})


@nox.session
@nox.parametrize("name", list(VENDORS), ids=list(VENDORS))
def vendor(session: nox.Session, name: str) -> None:
    """One vendor's own client and validation, with a local stand-in for its service."""
    session.install("-e", ".[qiskit]", "pytest", "pytest-xdist", "hypothesis", *VENDORS[name])
    session.run("pytest", "-q", "-n", "auto", f"tests/vendors/test_{name}.py")


@nox.session
def docs(session: nox.Session) -> None:
    """Builds the manual into site/."""
    session.install("-e", ".[docs]")
    session.run("mkdocs", "build", "--strict")


@nox.session
def pages(session: nox.Session) -> None:
    """Writes the snippets' output into the manual, and the tutorials' pictures and notebooks."""
    session.install("-e", ".[test,docs]")
    session.run("python", "tools/pages.py", *session.posargs, env={"MPLBACKEND": "Agg"})


@nox.session(python=PYTHONS)
@nox.parametrize("origin", ["wheel", "git"], ids=["wheel", "git"])
def package(session: nox.Session, origin: str) -> None:
    """The quick start outside the checkout, from a wheel or a git URL, with Cirq alone."""
    scratch = Path(session.create_tmp()).resolve()
    session.install("pip")
    wanted = f"git+{ROOT.resolve().as_uri()}"
    if origin == "wheel":
        session.run("python", "-m", "pip", "wheel", "-q", "--no-deps", "-w", str(scratch), ".")
        wanted = str(next(scratch.glob("vncdr-*.whl")))
    session.run("python", "-m", "pip", "install", "-q", wanted)
    shutil.copy(ROOT / "examples" / "quick_start.py", scratch)
    session.chdir(scratch)
    session.run("python", "-c", "import importlib.util as u; assert not u.find_spec('qiskit')")
    session.run("python", "quick_start.py")
