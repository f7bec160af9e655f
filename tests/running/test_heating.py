"""A device whose gates get noisier along a circuit is followed, and not folded too far."""

import pytest
from faulty import MIDDLE, Faulty, assert_right, chain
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


def test_all_three_faults_at_once():
    device = Faulty(ERRORS["heats"], pulse_error=0.01, start=(0.02, 0.01, 0.015))
    result = vncdr.execute_with_vncdr(CIRCUIT, device.counts, MIDDLE, **OPTIONS)
    assert_right(result, exact(CIRCUIT, MIDDLE), 0.006)
