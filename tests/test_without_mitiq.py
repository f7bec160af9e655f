"""On Python 3.13, Mitiq is not installed."""

import sys

import pytest
from support import HAMILTONIAN, Depolarizing, exact, layered, untouchable

import vncdr


@pytest.fixture(autouse=True)
def no_mitiq(monkeypatch):
    for name in ["mitiq", *(name for name in sys.modules if name.startswith("mitiq."))]:
        monkeypatch.setitem(sys.modules, name, None)


def test_the_factory_says_what_it_needs():
    with pytest.raises(ImportError, match="VnCDRFactory needs Mitiq"):
        vncdr.VnCDRFactory([1, 3])


def test_a_converted_framework_says_what_it_needs():
    circuit = type("Circuit", (), {"__module__": "braket.circuits"})()
    with pytest.raises(ImportError, match="braket needs Mitiq"):
        vncdr.execute_with_vncdr(circuit, untouchable, HAMILTONIAN)
    with pytest.raises(TypeError, match="circuit has type list"):
        vncdr.execute_with_vncdr([], untouchable, HAMILTONIAN)


@pytest.mark.parametrize(
    "options",
    [{"fraction_non_clifford": 0.3}, {"fit_function": lambda x, p: p @ x, "num_fit_parameters": 1}],
)
def test_mitiqs_options_work_without_it(options):
    device = Depolarizing(HAMILTONIAN)
    value = vncdr.execute_with_vncdr(layered(), device, HAMILTONIAN, random_state=0, **options)
    assert value == pytest.approx(exact(layered(), HAMILTONIAN))
