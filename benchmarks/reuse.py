"""A trained model on a device that has changed, beside a new training run on that device."""

import argparse
import warnings
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from _harness import in_parallel, print_table
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

import vncdr
from vncdr.benchmarks import NoisyDevice, quench, trotter, xxz


def near_reference(angle: float) -> tuple[Any, Any]:
    """Small angles and many measurement groups, as in a molecule."""
    circuit, rng = QuantumCircuit(4), np.random.default_rng(0)
    circuit.x([0, 1])
    for _ in range(3):
        circuit.ry(angle, range(4))
        circuit.cz([0, 2, 1], [1, 3, 2])
    labels = ["".join(rng.choice(list("IXYZ"), 4)) for _ in range(24)]
    labels += ["ZIII", "IZII", "IIZI", "IIIZ", "ZZII", "IZZI", "IIZZ"]
    return circuit, SparsePauliOp(labels, np.append(rng.normal(0, 0.05, 24), rng.normal(0, 0.4, 7)))


#: Name → the factors on the readout's errors and on the gates'.
CHANGES = {
    "none": (1, 1),
    "readout × 1.2": (1.2, 1),
    "readout × 2": (2, 1),
    "readout × 5": (5, 1),
    "gates × 1.2": (1, 1.2),
    "gates × 2": (1, 2),
    "both × 0.5": (0.5, 0.5),
}
#: Name → the circuit and observable at a distance from the trained angles, and the options.
RUNS = {
    "counts, 10⁶ shots": (lambda d: trotter(0.4 + d, -0.7, num_qubits=4), {"shots": 10**6}),
    "counts, 10⁵ shots, quench": (
        lambda d: quench(num_qubits=4, steps=4),
        {"shots": 10**5},
    ),
    "sums, 10⁶ shots, xxz": (lambda d: xxz(num_qubits=4, steps=2), {"shots": 10**6}),
    "counts, 10⁶ shots, many groups": (lambda d: near_reference(0.1 + d), {"shots": 10**6}),
    "exact values": (lambda d: trotter(0.4 + d, -0.7, num_qubits=4), {}),
}


def executor_for(name: str, device: NoisyDevice, observable: Any, seed: int) -> Any:
    if name.startswith("counts"):
        return device.counts_executor(seed=seed)
    terms = device.executor(observable, seed=seed)
    if name.startswith("exact"):
        return terms
    weights = observable.coeffs.real
    return lambda circuit, shots: float(terms(circuit, shots) @ weights)


def measure(case: tuple[str, int]) -> list[list[float]]:
    """Changes × (error, standard error, half-width, whether it was named, retrained error…)."""
    (name, seed), found = case, []
    workload, options = RUNS[name]
    warnings.simplefilter("ignore", vncdr.MitigationWarning)
    rng = np.random.default_rng(seed)
    before = NoisyDevice(p2=rng.uniform(0.003, 0.015), readout=tuple(rng.uniform(0.005, 0.02, 2)))
    (trained, observable), (circuit, _) = workload(0), workload(0.03)
    exact = vncdr.NearCliffordSimulator(observable)(circuit)
    run = partial(vncdr.execute_with_vncdr, observable=observable, full_output=True, **options)
    model = run(trained, executor_for(name, before, observable, seed), random_state=seed).model
    for number, (readout, gates) in enumerate(CHANGES.values(), 1):
        errors = {"p1": gates * before.p1, "p2": gates * before.p2}
        now = replace(before, readout=tuple(readout * np.array(before.readout)), **errors)
        executor, own = executor_for(name, now, observable, seed + 100 * number), seed + number
        reused = model.execute(circuit, executor, random_state=own, full_output=True, **options)
        fresh = run(circuit, executor, random_state=own)
        is_named = "device_drifted" in reused.diagnostics
        half = reused.interval()[1] - reused.value
        found.append(
            [reused.value - exact, reused.stderr, half, is_named, fresh.value - exact, fresh.stderr]
        )
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--devices", type=int, default=12)
    seeds = range(41000, 41000 + parser.parse_args().devices)
    found = np.array(in_parallel(measure, list(product(RUNS, seeds))))
    for name, own in zip(RUNS, found.reshape(len(RUNS), len(seeds), len(CHANGES), -1), strict=True):
        rows = []
        for change, (error, stderr, half, named, fresh, of_fresh) in zip(
            CHANGES, own.transpose(1, 2, 0), strict=True
        ):
            rms = [float(np.sqrt(np.mean(x**2))) for x in (error, stderr, fresh, of_fresh)]
            shares = [f"{np.mean(x):.0%}" for x in (np.abs(error) <= half, named)]
            rows.append([change, *rms[:2], float(np.abs(error / stderr).max()), *shares, *rms[2:]])
        header = ["change", "error", "stderr", "worst, in stderrs", "covered", "named"]
        print_table(name, [*header, "error, retrained", "stderr, retrained"], rows)


if __name__ == "__main__":
    main()
