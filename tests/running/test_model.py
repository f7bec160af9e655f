import numpy as np
import pytest
from support import (
    HAMILTONIAN,
    Depolarizing,
    exact,
    fold_global,
    layered,
    sampled_counts,
    untouchable,
)

import vncdr
from vncdr.records._batch import Role


def moved(step):
    circuit = layered()
    circuit.data = [i.replace(params=[p + step for p in i.params]) for i in circuit.data]
    return circuit


def trained(executor=None, **options):
    executor = executor or Depolarizing(HAMILTONIAN)
    options = {"random_state": 0, "full_output": True, **options}
    return vncdr.execute_with_vncdr(layered(), executor, HAMILTONIAN, **options).model


def test_a_further_circuit_costs_its_scale_factors_and_two_checks(tmp_path):
    trained(num_twirls=0).save(tmp_path / "model.json")
    model, device = vncdr.TrainedModel.load(tmp_path / "model.json"), Depolarizing(HAMILTONIAN)
    assert model.execute(moved(0.1), device) == pytest.approx(exact(moved(0.1), HAMILTONIAN))
    assert len(device.seen) == 3 + 2


def test_a_further_circuit_is_twirled_and_needs_no_training():
    first, device = Depolarizing(HAMILTONIAN), Depolarizing(HAMILTONIAN)
    value = trained(first).execute(moved(0.1), device)
    assert value == pytest.approx(exact(moved(0.1), HAMILTONIAN))
    assert 3 + 2 < len(device.seen) < 0.75 * len(first.seen)


@pytest.mark.parametrize(
    ("circuit", "code"), [(moved(0.6), "angles_moved"), (layered(layers=3), "skeleton_differs")]
)
def test_warns_when_the_circuit_is_too_different(circuit, code):
    with pytest.warns(vncdr.MitigationWarning):
        result = trained().execute(circuit, Depolarizing(HAMILTONIAN), full_output=True)
    assert code in result.diagnostics


@pytest.mark.parametrize("shots", [None, 50_000])
def test_a_budget_carries_over(shots):
    rng = np.random.default_rng(0)

    def executor(circuit, shots) -> dict:
        return sampled_counts(circuit, shots, rng)

    model = trained(executor, shots=600_000, num_twirls=16, scale_factors=[1, 3, 5])
    result = model.execute(moved(0.1), executor, shots=shots, random_state=0, full_output=True)
    plan = model._training.plan
    own = plan.batch.of(Role.TARGET).values()
    assert result.shots == pytest.approx(shots or sum(job.shots for job in own), rel=0.05)
    assert abs(result.value - exact(moved(0.1), HAMILTONIAN)) < 4 * result.stderr < 0.1


def test_your_own_scaling_must_be_passed_again(tmp_path):
    trained(scale_noise=fold_global, num_training_circuits=5).save(tmp_path / "model.json")
    with pytest.raises(ValueError, match="scale_noise"):
        vncdr.TrainedModel.load(tmp_path / "model.json")
    model = vncdr.TrainedModel.load(tmp_path / "model.json", scale_noise=fold_global)
    value = model.execute(moved(0.1), Depolarizing(HAMILTONIAN))
    assert value == pytest.approx(exact(moved(0.1), HAMILTONIAN))


def test_bad_calls_never_reach_the_device():
    with pytest.raises(TypeError, match="no option of a trained model"):
        trained().execute(layered(), untouchable, scale_factors=[1])
    with pytest.raises(ValueError, match="outside this circuit"):
        trained().execute(layered(2), untouchable)
