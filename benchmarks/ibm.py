"""Our error beside that of IBM's estimator, run locally on a calibrated fake backend.

IBM's estimator runs on Aer, and we run on ``NoisyDevice.from_backend``, which has the same noise.
Both get the same total shots; IBM's calibration of the readout is not counted against it.
"""

import argparse
import warnings
from itertools import product
from typing import Any

import numpy as np
from _harness import in_parallel, print_table
from deep import WORKLOADS, instance
from qiskit import transpile
from qiskit.quantum_info import Pauli, PauliLindbladMap, Statevector
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import Estimator
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import vncdr
from vncdr.benchmarks import NoisyDevice
from vncdr.benchmarks._noise import BackendNoise
from vncdr.circuits._template import Kind

#: Aer takes minutes for each value on more qubits than this backend's five.
QUBITS, SHOTS, NOISE_FACTORS = 4, 10**6, 3
METHODS = ("unmitigated", "ours", "IBM, resilience level 2", "IBM, PEA")


def ibm_value(circuit: Any, observable: Any, backend: Any, uses_pea: bool) -> float:
    simulator = AerSimulator.from_backend(backend, method="density_matrix", max_parallel_threads=1)
    estimator = Estimator(mode=simulator)
    estimator.options.resilience_level = 2
    estimator.options.default_shots = SHOTS // NOISE_FACTORS
    if uses_pea:
        resilience = estimator.options.resilience
        resilience.zne.amplifier = "pea"
        estimator.options.simulator.layer_noise_model = []  # Aer has the noise already
        layers = estimator.find_unique_layers([(circuit, observable)])
        resilience.layer_noise_model = [(box, layer_noise(box, circuit, backend)) for box in layers]
    return float(estimator.run([(circuit, observable)]).result()[0].data.evs)


def layer_noise(box: Any, circuit: Any, backend: Any) -> PauliLindbladMap:
    """What IBM's noise learner, which does not run locally, would find with endless shots."""
    noise, body = BackendNoise(backend), box.operation.body
    physical = [circuit.find_bit(qubit).index for qubit in box.qubits]
    labels = ["".join(letters) for letters in product("IXYZ", repeat=2)][1:]
    flips = [[Pauli(a).anticommutes(Pauli(b)) for b in labels] for a in labels]
    terms = []
    for gate in (step for step in body.data if len(step.qubits) == 2):
        pair = tuple(physical[body.find_bit(qubit).index] for qubit in gate.qubits)
        # Each qubit of a layer also gets two √X gates, which hold the twirl.
        singles = [np.diag(noise.after(Kind("sx"), (qubit,), 1)) ** 2 for qubit in pair]
        kept = np.diag(noise.after(Kind(gate.name), pair, 1)) * np.kron(*singles)
        rates = np.maximum(np.linalg.solve(flips, -np.log(kept[1:]) / 2), 0)
        places = [sorted(physical).index(qubit) for qubit in pair]
        terms += [(label, places, rate) for label, rate in zip(labels, rates, strict=True)]
    return PauliLindbladMap.from_sparse_list(terms, len(physical))


def measure(case: tuple[str, int]) -> list[float]:
    """The error of each method."""
    backend, (logical, observable) = FakeManilaV2(), instance(*case, QUBITS)
    exact = Statevector(logical).expectation_value(observable).real
    circuit = transpile(logical, backend, seed_transpiler=0)
    observable = observable.apply_layout(circuit.layout)
    executor = NoisyDevice.from_backend(backend).counts_executor(seed=case[1])
    with warnings.catch_warnings(action="ignore"):
        ours = vncdr.execute_with_vncdr(
            circuit, executor, observable, shots=SHOTS, random_state=case[1], full_output=True
        )
        theirs = [ibm_value(circuit, observable, backend, uses_pea) for uses_pea in (False, True)]
    return [value - exact for value in (ours.unmitigated, ours.value, *theirs)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", type=int, default=4, help="of each workload")
    parser.add_argument("--first-seed", type=int, default=8000)
    args = parser.parse_args()
    cases = list(product(WORKLOADS, range(args.first_seed, args.first_seed + args.instances)))
    errors = np.reshape(in_parallel(measure, cases), (len(WORKLOADS), -1, len(METHODS)))
    rms = np.sqrt((errors**2).mean(axis=1))
    rows = [[workload, *row] for workload, row in zip(WORKLOADS, rms.tolist(), strict=True)]
    rows.append(["geometric mean", *np.exp(np.log(rms).mean(axis=0)).tolist()])
    print_table(f"RMS error at {SHOTS:,} shots", ["workload", *METHODS], rows)


if __name__ == "__main__":
    main()
