import numpy as np
import pytest
from support import HAMILTONIAN, Depolarizing, angles, exact, layered, non_clifford, untouchable

import vncdr


def simulator(circuit):
    return exact(circuit, HAMILTONIAN)


def test_the_observable_may_come_third_with_a_simulator_beside_it():
    device = Depolarizing(HAMILTONIAN)
    value = vncdr.execute_with_vncdr(
        layered(), device, HAMILTONIAN, simulator=simulator, fraction_non_clifford=0.5
    )
    assert value == pytest.approx(simulator(layered()))
    assert sorted(map(non_clifford, device.seen)) == [9] * 10 + [18]


def test_a_custom_fit_function():
    def cubic(noisy, parameters):
        return parameters[0] * noisy[0] ** 3 + parameters[1]

    options = {"fit_function": cubic, "num_fit_parameters": 2, "fraction_non_clifford": 0.5}
    value = vncdr.execute_with_vncdr(
        layered(), lambda c: np.cbrt(simulator(c) / 2 - 0.1), simulator=simulator, **options
    )
    assert value == pytest.approx(simulator(layered()))


@pytest.mark.parametrize("name", ["select", "replace"])
def test_sigma_has_an_effect(name):
    def mean_move(sigma):
        options = {f"method_{name}": "gaussian", f"sigma_{name}": sigma, "random_state": 0}
        circuits = vncdr.generate_training_circuits(layered(), 50, 0.7, **options)
        return np.mean([1 - np.cos(angles(c) - angles(layered())) for c in circuits])

    assert mean_move(0.1) < 0.7 * mean_move(10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fraction_non_clifford": 1.5}, "from 0 to 1"),
        ({"fraction_non_clifford": 0.5, "num_non_clifford": 3}, "same thing"),
        ({"method_select": "closest"}, "method_select must be"),
        ({"sigma_replace": 0}, "above 0"),
        ({"fit_function": max, "num_fit_parameters": 11}, "Too few"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        vncdr.execute_with_vncdr(layered(), untouchable, HAMILTONIAN, **options)
