import numpy as np
import pytest

import vncdr

pytest.importorskip("pytket.extensions.quantinuum")
from native import OBSERVABLE, chances, drawn, entanglers, is_right, logical, pulses
from pytket.extensions.qiskit import qiskit_to_tk, tk_to_qiskit
from pytket.extensions.quantinuum import QuantinuumAPIOffline, QuantinuumBackend


def test_a_circuit_from_their_compiler_stays_valid_for_the_device():
    device = QuantinuumBackend("H2-1", api_handler=QuantinuumAPIOffline())
    compiled = device.get_compiled_circuit(qiskit_to_tk(logical()), optimisation_level=1)
    native, sent, rng = tk_to_qiskit(compiled), [], np.random.default_rng(0)

    def executor(circuit, shots) -> dict:
        assert device.valid_circuit(qiskit_to_tk(circuit))
        sent.append(circuit)
        return drawn(chances(circuit), shots, rng)

    options = {"shots": 10**6, "max_circuits": 80, "random_state": 0, "full_output": True}
    result = vncdr.execute_with_vncdr(native, executor, OBSERVABLE, **options)
    assert is_right(result, logical(), 0.02)
    assert entanglers(sent[0]) == entanglers(native)
    assert pulses(sent[0]) <= 4 * pulses(native)
