"""A run on a paid device is kept on disk, also where the user names no checkpoint."""

import os
import stat

import pytest
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from queued import QueuedSampler, Service
from support import HAMILTONIAN, exact, files_limited_to, layered, seeded

import vncdr

OPTIONS = {"shots": 30_000, "max_circuits": 40, "full_output": True}


def call(service, circuit=None, **options):
    sampler = QueuedSampler(service)
    return vncdr.execute_with_vncdr(circuit or layered(), sampler, HAMILTONIAN, **OPTIONS | options)


def assert_right(result):
    assert abs(result.value - exact(layered(), HAMILTONIAN)) < 4 * result.stderr < 0.4


def test_the_same_call_resumes_an_unfinished_run_and_never_a_finished_one(
    tmp_path, data_folder, caplog
):
    service = Service(tmp_path, job0="interrupt")
    with pytest.raises(KeyboardInterrupt) as caught:
        call(service, random_state=0)
    [path] = data_folder.iterdir()
    assert str(path) in caplog.text
    assert f"kept in {path}" in caught.value.__notes__[0]
    assert_right(result := call(service, random_state=0))
    assert service.shots_paid() == result.shots
    call(service, random_state=0)
    assert service.shots_paid() == 2 * result.shots
    assert len(list(data_folder.iterdir())) == 2


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_only_the_user_can_read_it(tmp_path, data_folder):
    call(Service(tmp_path), random_state=0)
    assert [stat.S_IMODE(p.stat().st_mode) for p in (data_folder, *data_folder.iterdir())] == [
        0o700,
        0o600,
    ]


def test_another_call_leaves_an_unfinished_run_for_its_own(tmp_path):
    service = Service(tmp_path, job0="offline")
    with pytest.raises(ConnectionError):
        call(service, random_state=0)
    other = call(service, layered(seed=1), random_state=0)
    assert other.shots + call(service, random_state=0).shots == service.shots_paid()


def test_going_on_from_partial_results_finishes_the_file_too(tmp_path):
    service = Service(tmp_path, job0="offline")
    with pytest.raises(ConnectionError) as caught:
        call(service, random_state=0)
    result = call(service, checkpoint=caught.value.partial_results, random_state=0)
    call(service, random_state=0)
    assert service.shots_paid() == 2 * result.shots


def test_nothing_is_kept_if_that_is_off_or_the_device_is_simulated(tmp_path, data_folder):
    call(Service(tmp_path), checkpoint=False, random_state=0)
    vncdr.execute_with_vncdr(
        layered(), seeded(FakeManilaV2()), HAMILTONIAN, **OPTIONS, random_state=0
    )
    assert not data_folder.exists()


def test_a_folder_that_cannot_be_made_costs_a_warning_and_no_result(tmp_path, data_folder):
    data_folder.parent.write_text("in the way")
    with pytest.warns(vncdr.MitigationWarning, match="not all kept on disk"):
        assert_right(call(Service(tmp_path), random_state=0))


def test_a_disk_that_fills_costs_a_warning_and_no_result(tmp_path):
    with (
        pytest.warns(vncdr.MitigationWarning, match="not all kept on disk"),
        files_limited_to(55_000),
    ):
        assert_right(call(Service(tmp_path), random_state=0))


def test_a_new_estimator_resumes_a_sweep_and_then_pays_anew(tmp_path):
    service, ansatz = Service(tmp_path, job0="interrupt"), QuantumCircuit(2)
    ansatz.ry(Parameter("t"), [0, 1])
    ansatz.cx(0, 1)

    def sweep():
        estimator = vncdr.Estimator(
            QueuedSampler(service), shots=20_000, max_circuits=40, random_state=0
        )
        return estimator.run([(ansatz, "ZZ", [[0.5], [0.55]])]).result()[0].metadata["shots"]

    with pytest.raises(KeyboardInterrupt):
        sweep()
    assert sweep() == service.shots_paid()
    assert 2 * sweep() == service.shots_paid()
