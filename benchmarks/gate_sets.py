"""The error in each vendor's gates, beside that of the same circuit in RZ, √X and CZ.

Every gate set meets the same device, on which each pulse and each two-qubit gate has one error rate
whatever its name and angle. Each instance has its own angles, device and training set.
"""

import argparse
import warnings
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from _harness import in_parallel, print_table
from qiskit import QuantumCircuit, transpile

import vncdr
from vncdr.benchmarks import NoisyDevice, kicked_ising, pauli_sum
from vncdr.benchmarks._device import model_of
from vncdr.circuits import _gate_set as sets
from vncdr.frontends._read import read

QUBITS, DRAWS = 4, 8
WORKLOADS = ("quench", "kicked", "ansatz")
#: Name → the gates to transpile to, and the gate set in which those are then written.
GATE_SETS = {
    "RZ, √X, CZ": ("rz sx x cz", replace(sets.IBM, two_qubit=("cz",))),
    "IBM, ECR": ("rz sx x ecr", replace(sets.IBM, two_qubit=("ecr",))),
    "IBM, fractional": ("rz sx x rx cz rzz", replace(sets.IBM_FRACTIONAL, is_bounded=True)),
    "IQM, Google": ("u cz", replace(sets.IQM, two_qubit=("cz",))),
    "IonQ, MS": ("rz sx x rxx", replace(sets.IONQ, two_qubit=("ms",))),
    "IonQ, ZZ": ("rz sx x rzz", replace(sets.IONQ, two_qubit=("zz",))),
    "Quantinuum": ("u rzz", replace(sets.QUANTINUUM, two_qubit=("rzz",))),
    "Rigetti, CZ": ("rz sx x cz", replace(sets.RIGETTI, two_qubit=("cz",))),
    "Rigetti, iSWAP": ("rz sx x iswap", replace(sets.RIGETTI, two_qubit=("iswap",))),
}


def logical(workload: str, seed: int) -> Any:
    rng, edges = np.random.default_rng(seed), [(0, 1), (2, 3), (1, 2)]
    if workload != "ansatz":
        coupling = rng.uniform(-0.6, -0.4) if workload == "quench" else np.pi / 2
        return kicked_ising(edges, rng.uniform(0.4, 0.7), 5, theta_j=coupling, framework="qiskit")
    circuit = QuantumCircuit(QUBITS)
    for _ in range(4):
        for qubit in range(QUBITS):
            circuit.ry(rng.normal(0, 0.3), qubit)
        circuit.cx(range(QUBITS - 1), range(1, QUBITS))
    return circuit


def count_pulses(circuit: Any) -> int:
    free = ("rz", "barrier", "measure")
    return sum(len(step.qubits) == 1 and step.name not in free for step in circuit.data)


def measure(case: tuple[str, str, int, int]) -> Any:
    """Draws × (error, the interval's half-width, unfolded pulses over the circuit's own)."""
    name, workload, seed, shots = case
    warnings.simplefilter("ignore")
    (basis, gate_set), given = GATE_SETS[name], logical(workload, seed)
    chain = [[q, q + 1] for q in range(QUBITS - 1)]
    settings = {"coupling_map": chain + [pair[::-1] for pair in chain], "seed_transpiler": 0}
    routed = transpile(given, basis_gates=basis.split(), initial_layout=range(QUBITS), **settings)
    circuit = read(routed).in_gate_set(gate_set).circuit()
    observable = pauli_sum([("Z", (q,), 1 / QUBITS) for q in range(QUBITS)], QUBITS, "qiskit")
    moved, wanted = observable.apply_layout(routed.layout), _exact(given, observable)
    options = {"shots": shots, "error_rate": 0.008, "random_state": seed, "measure": True}
    experiment = vncdr.construct_circuits(circuit, moved, **options)
    device, rng = model_of(NoisyDevice.uneven(0.008, seed)), np.random.default_rng(seed)
    templates = (read(sent).template for sent in experiment.circuits)
    order, keys = list(range(QUBITS))[::-1], [f"{k:0{QUBITS}b}" for k in range(2**QUBITS)]
    chances = [device.chances(own, order, own.angles[None]).ravel() for own in templates]
    ratio, found = count_pulses(experiment.circuits[0]) / count_pulses(circuit), []
    for _ in range(DRAWS):
        drawn = rng.multinomial(experiment.shots, chances).tolist()
        counts = [dict(zip(keys, own, strict=True)) for own in drawn]
        result = vncdr.combine_results(experiment, counts)
        found.append((result.value - wanted, result.interval()[1] - result.value, ratio))
    return found


def _exact(circuit: Any, observable: Any) -> float:
    return NoisyDevice(p1=0, p2=0, time1=0, time2=0).expectation(circuit, observable)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", type=int, default=6, help="of each workload")
    parser.add_argument("--first-seed", type=int, default=41000)
    parser.add_argument("--shots", type=int, default=10**5)
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.instances)
    cases = list(product(GATE_SETS, WORKLOADS, seeds, [args.shots]))
    found = np.reshape(in_parallel(measure, cases), (len(GATE_SETS), len(WORKLOADS), -1, 3))
    errors, halves, pulses = np.moveaxis(found, -1, 0)
    rms = np.sqrt((errors**2).mean(axis=2))
    rows = [
        [name, *rms[k], *rms[k] / rms[0], (abs(errors[k]) <= halves[k]).mean(), pulses[k].max()]
        for k, name in enumerate(GATE_SETS)
    ]
    header = ["gates", *WORKLOADS, *(f"{w} over CZ" for w in WORKLOADS), "covered", "most pulses"]
    print_table(f"RMS errors at {args.shots:,} shots", header, rows)


if __name__ == "__main__":
    main()
