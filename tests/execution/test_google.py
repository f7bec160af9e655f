"""Google's virtual devices. ``nox -s google`` installs them."""

import cirq
import pytest

import vncdr

google = pytest.importorskip("cirq_google")
pytestmark = pytest.mark.filterwarnings("ignore::vncdr.MitigationWarning")
SMALL = {"num_training_circuits": 6, "num_twirls": 4, "random_state": 0, "full_output": True}


def processor(name):
    factory = google.engine.virtual_engine_factory
    template = factory.MOST_RECENT_TEMPLATES[name]
    return factory.create_noiseless_virtual_engine_from_templates(name, template).get_processor(
        name
    )


def workload(device, gate):
    a, b = sorted(map(sorted, device.get_device().metadata.qubit_pairs))[20]
    circuit = cirq.Circuit([cirq.X(a) ** x, cirq.Y(b) ** x, gate(a, b)] for x in (0.2, 0.3, 0.4))
    observable = cirq.Z(a) * cirq.Z(b) + cirq.X(a)
    state = circuit.final_state_vector()
    return circuit, observable, observable.expectation_from_state_vector(state, {a: 0, b: 1}).real


@pytest.mark.parametrize("gate", [google.SYC, cirq.SQRT_ISWAP, cirq.SQRT_ISWAP_INV], ids=str)
def test_webers_own_gates_become_gates_that_it_accepts(gate):
    weber = processor("weber")
    circuit, observable, wanted = workload(weber, gate)
    result = vncdr.execute_with_vncdr(
        circuit, weber.get_sampler(), observable, shots=10**5, **SMALL
    )
    assert abs(result.value - wanted) < 4 * result.stderr < 0.4


def test_a_gate_without_a_copy_on_the_device_is_refused_before_the_run():
    willow = processor("willow_pink")
    circuit, observable, _ = workload(willow, cirq.CZ**0.3)
    with pytest.raises(ValueError, match="Near-Clifford copies must share"):
        vncdr.execute_with_vncdr(circuit, willow.get_sampler(), observable, **SMALL)
    assert not willow._programs


def test_a_large_budget_stays_within_willows_limit_on_repetitions():
    willow = processor("willow_pink")
    circuit, observable, wanted = workload(willow, cirq.CZ)
    options = SMALL | {"shots": 2 * 10**7, "scale_factors": [1]}
    result = vncdr.execute_with_vncdr(circuit, willow.get_sampler(), observable, **options)
    assert abs(result.value - wanted) < 4 * result.stderr < 0.01
    assert 1.9e7 < result.shots <= 2e7
