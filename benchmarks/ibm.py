"""Our error beside those of IBM's own tools, run locally on a calibrated fake backend.

IBM's estimator runs on Aer, and we run on ``NoisyDevice.from_backend``, which has the same noise.
All get the same total shots. PEA and PEC spend a share of theirs on IBM's noise learning, which
runs on Aer too; IBM's calibration of the readout is not counted against it.
"""

import argparse
import warnings
from itertools import product
from typing import Any

import numpy as np
from _deep import WORKLOADS, instance
from _harness import Bench, covers, in_parallel, print_table
from qiskit import transpile
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import Estimator, Executor
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from qiskit_noise_learning.protocols import prepare_vanilla_program, process_vanilla_result

from vncdr.benchmarks import NoisyDevice

#: Aer takes minutes for each value on more qubits than this backend's five.
QUBITS, SHOTS, NOISE_FACTORS = 4, 10**6, 3
#: The learning's share of the shots, its twirls of each circuit, and its repeats of each layer.
LEARNING_SHARE, LEARNING_TWIRLS, LEARNING_DEPTHS = 0.2, 8, (0, 2, 8, 16)
#: PEC multiplies its twirls by its overhead. It removes only as much noise as that allows.
PEC_OVERHEAD, PEC_TWIRLS = 100, 10
#: Our counts are drawn this many times. IBM's tools take too long to run more than once.
DRAWS = 6
METHODS = ("unmitigated", "ours", "IBM, resilience level 2", "IBM, PEA", "IBM, PEC")


def estimator_for(simulator: Any, method: str, shots: int) -> Estimator:
    estimator = Estimator(mode=simulator)
    options = estimator.options
    options.simulator.layer_noise_model = []  # Aer has the noise already
    if method == "pec":
        options.resilience.pec_mitigation = True
        options.resilience.pec.max_overhead = PEC_OVERHEAD
        options.twirling.num_randomizations = PEC_TWIRLS
        options.default_shots = shots // PEC_OVERHEAD
        return estimator
    options.resilience_level, options.default_shots = 2, shots // NOISE_FACTORS
    if method == "pea":
        options.resilience.zne.amplifier = "pea"
    return estimator


def learned(layers: list[Any], simulator: Any, backend: Any) -> list[Any]:
    """The noise of each layer, by the learning protocol of ``qiskit-noise-learning``."""
    sizes = {"num_randomizations": LEARNING_TWIRLS, "fragment_depths": LEARNING_DEPTHS}
    program = prepare_vanilla_program(backend, layers, **sizes)
    program.shots = int(LEARNING_SHARE * SHOTS) // sum(item.size() for item in program.items)
    executor = Executor(mode=simulator)
    executor.options.simulator.layer_noise_model = []
    return process_vanilla_result(executor.run(program).result())[0]


def ibm_values(circuit: Any, observable: Any, backend: Any) -> list[float]:
    """PEA and PEC box a circuit alike, so one learning serves both, and each is charged for it."""
    simulator = AerSimulator.from_backend(backend, method="density_matrix", max_parallel_threads=1)
    pubs, left = [(circuit, observable)], int((1 - LEARNING_SHARE) * SHOTS)
    estimators = [estimator_for(simulator, method, left) for method in ("pea", "pec")]
    noise = learned(estimators[0].find_unique_layers(pubs), simulator, backend)
    for estimator in estimators:
        layers = estimator.find_unique_layers(pubs)
        estimator.options.resilience.layer_noise_model = list(zip(layers, noise, strict=True))
    estimators.insert(0, estimator_for(simulator, "folding", SHOTS))
    return [float(estimator.run(pubs).result()[0].data.evs) for estimator in estimators]


def routed(workload: str, seed: int) -> Bench:
    backend, (logical, observable) = FakeManilaV2(), instance(workload, seed, QUBITS)
    circuit = transpile(logical, backend, seed_transpiler=0)
    device = NoisyDevice.from_backend(backend)
    return Bench(circuit, observable.apply_layout(circuit.layout), device, seed)


def measure(case: tuple[str, int]) -> list[float]:
    """The squared error of each method, and then the share of our intervals that cover."""
    bench = routed(*case)
    plan = bench.piloted(True, shots=SHOTS, random_state=case[1])
    draws = [bench.run_with_counts(plan) for _ in range(DRAWS)]
    covered = np.mean([covers(r, bench.exact) for r in draws])
    with warnings.catch_warnings(action="ignore"):
        theirs = ibm_values(bench.circuit, bench.observable, FakeManilaV2())
    errors = np.array([[ours.unmitigated, ours.value, *theirs] for ours in draws]) - bench.exact
    return [*np.mean(errors**2, axis=0), covered]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", type=int, default=8, help="of each workload")
    parser.add_argument("--first-seed", type=int, default=38000)
    args = parser.parse_args()
    cases = list(product(WORKLOADS, range(args.first_seed, args.first_seed + args.instances)))
    found = np.reshape(in_parallel(measure, cases), (len(WORKLOADS), args.instances, -1))
    rms, covered = np.sqrt(found[..., :-1].mean(axis=1)), found[..., -1].mean(axis=1)
    rows = [
        [workload, *row, f"{share:.0%}"]
        for workload, row, share in zip(WORKLOADS, rms.tolist(), covered, strict=True)
    ]
    rows.append(["geometric mean", *np.exp(np.log(rms).mean(axis=0)).tolist(), ""])
    print_table(f"RMS error at {SHOTS:,} shots", ["workload", *METHODS, "ours covered"], rows)


if __name__ == "__main__":
    main()
