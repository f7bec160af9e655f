"""A device whose gates get noisier along a circuit is followed, and not folded too far."""

import pytest
from faulty import MIDDLE, Faulty, SideBySide, assert_right, chain, side_by_side
from qiskit.quantum_info import SparseObservable, Statevector
from support import exact

import vncdr

OPTIONS = {"shots": 4 * 10**6, "max_circuits": 200, "random_state": 0, "full_output": True}
CIRCUIT = chain(0.5, -0.9, 3)
ERRORS = {
    "steady": lambda gate, earlier: 0.004,
    "heats": lambda gate, earlier: 0.004 * (1 + 0.02 * earlier),
    "levels off": lambda gate, earlier: 0.004 * (2 - 0.98**earlier),
    "cools": lambda gate, earlier: 0.004 * (1 + 0.98**earlier) / 2,
}


def mitigated(name, **options):
    return vncdr.execute_with_vncdr(
        CIRCUIT, Faulty(ERRORS[name]).counts, MIDDLE, **OPTIONS | options
    )


@pytest.mark.parametrize("name", ["heats", "levels off", "cools"])
@pytest.mark.parametrize("options", [{}, {"error_rate": 0.004}], ids=["pilot", "no pilot"])
def test_the_true_scale_factors_are_learned(name, options):
    assert_right(mitigated(name, **options), exact(CIRCUIT, MIDDLE), 0.006)


def test_a_pilot_that_shows_heating_lowers_the_highest_scale_factor():
    assert mitigated("heats").scale_factors[-1] < 0.7 * mitigated("steady").scale_factors[-1]


def test_hundreds_of_terms_in_a_circuit_do_not_hide_the_heating():
    block, device = chain(0.2, -0.9, 2), SideBySide(lambda _, earlier: 0.016 * (1 + 0.02 * earlier))
    options = OPTIONS | {"shots": 300_000, "max_circuits": 100, "error_rate": 0.016}
    result = vncdr.execute_with_vncdr(
        side_by_side(*[block] * 6), device.counts, SparseObservable("0" * 18), **options
    )
    assert_right(result, Statevector(block).probabilities()[0] ** 6, 0.015)
    fit = result._run.evidence.best._followed[0].by_decay.decay.fit.calibration.fit
    # The 8·s gates of a block have the mean error 0.016 · (0.99 + 0.08·s).
    assert fit.heating == pytest.approx(0.08 / 1.07, abs=0.015)


def test_all_three_faults_at_once():
    device = Faulty(ERRORS["heats"], pulse_error=0.01, start=(0.02, 0.01, 0.015))
    result = vncdr.execute_with_vncdr(CIRCUIT, device.counts, MIDDLE, **OPTIONS)
    assert_right(result, exact(CIRCUIT, MIDDLE), 0.006)
