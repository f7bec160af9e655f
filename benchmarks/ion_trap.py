"""A few thousand shots in a few dozen circuits, beside no mitigation and Mitiq's ZNE at equal cost.

The cost is that of IonQ's Forte on Braket, so a rival spends what it saves in tasks on more shots.
Ours run in IonQ's native gates. The rivals keep the circuit's own, which have fewer pulses.
"""

import argparse
import warnings
from dataclasses import replace
from itertools import product
from typing import Any

import cirq
import numpy as np
from _harness import in_parallel, print_table
from mitiq import zne
from qiskit import QuantumCircuit
from qiskit_ionq import ZZGate

import vncdr
from vncdr.benchmarks import NoisyDevice, pauli_sum
from vncdr.benchmarks._device import model_of
from vncdr.circuits._gate_set import IONQ
from vncdr.frontends._read import read

QUBITS, DRAWS, TASK_PRICE, SHOT_PRICE = 6, 8, 0.30, 0.08
WORKLOADS, ERRORS = ("quench", "kicked", "ansatz"), (0.004, 0.012)
#: Circuits, and the shots of each.
BUDGETS = ((24, 100), (36, 100), (48, 150))
#: Name → the factory, and how it folds. The first is Mitiq's default.
FACTORIES = {
    "Richardson": (zne.RichardsonFactory([1, 2, 3]), zne.scaling.fold_gates_at_random),
    "linear": (zne.LinearFactory([1, 3]), zne.scaling.fold_global),
    "exponential": (zne.ExpFactory([1, 3, 5], asymptote=0.0), zne.scaling.fold_global),
}
MEAN_Z = pauli_sum([("Z", (q,), 1 / QUBITS) for q in range(QUBITS)], QUBITS, "qiskit")
KEYS = [f"{k:0{QUBITS}b}"[::-1] for k in range(2**QUBITS)]


def logical(workload: str, seed: int) -> tuple[cirq.Circuit, QuantumCircuit]:
    """Steps of RX on each qubit and RZZ along a ring. Mitiq folds Cirq's circuit as it is."""
    rng, qubits = np.random.default_rng(seed), cirq.LineQubit.range(QUBITS)
    edges = [(q, (q + 1) % QUBITS) for start in (0, 1) for q in range(start, QUBITS, 2)]
    coupling = rng.uniform(0.4, 0.6) if workload == "quench" else np.pi / 2
    steps = np.full((6, 2, QUBITS), [[rng.uniform(0.3, 0.6)], [coupling]])
    if workload == "ansatz":
        steps = np.stack([rng.normal(0, 0.3, (4, QUBITS)), rng.uniform(0.3, 1.5, (4, QUBITS))], 1)
    in_cirq, in_qiskit = cirq.Circuit(), QuantumCircuit(QUBITS)
    for fields, couplings in steps:
        for qubit, angle in enumerate(fields):
            in_cirq.append(cirq.rx(angle)(qubits[qubit]))
            in_qiskit.rx(angle, qubit)
        for (a, b), angle in zip(edges, couplings, strict=True):
            in_cirq.append(cirq.ZZ(qubits[a], qubits[b]) ** (angle / np.pi))
            in_qiskit.rzz(angle, a, b)
    return in_cirq, in_qiskit


def measure(case: tuple[tuple[int, int], str, float, int]) -> Any:
    """Draws × (our error, our interval's half-width, the raw error, that of each factory)."""
    (count, each), workload, error, seed = case
    warnings.simplefilter("ignore")
    (circuit, in_qiskit), rng = logical(workload, seed), np.random.default_rng(seed)
    device = model_of(NoisyDevice.uneven(error, seed))
    wanted = NoisyDevice(p1=0, p2=0, time1=0, time2=0).expectation(in_qiskit, MEAN_Z)

    def chances(sent: Any) -> Any:
        template = read(sent).template
        return device.chances(template, list(range(QUBITS)), template.angles[None]).ravel()

    def sampled(own: Any, tasks: int) -> float:
        shots = int((count * (TASK_PRICE + each * SHOT_PRICE) / tasks - TASK_PRICE) / SHOT_PRICE)
        return (
            rng.multinomial(shots, own) @ [1 - 2 * key.count("1") / QUBITS for key in KEYS] / shots
        )

    native = read(in_qiskit).in_gate_set(replace(IONQ, two_qubit=("zz",))).circuit()
    assert any(isinstance(step.operation, ZZGate) for step in native.data)
    options = {"shots": count * each, "shots_per_circuit": each, "error_rate": error}
    experiment = vncdr.construct_circuits(
        native, MEAN_Z, measure=True, random_state=seed, **options
    )
    ours, raw, found = list(map(chances, experiment.circuits)), chances(circuit), []
    folded = {}
    for name, (factory, fold) in FACTORIES.items():
        seeded = {"seed": seed} if fold is zne.scaling.fold_gates_at_random else {}
        folded[name] = {s: chances(fold(circuit, s, **seeded)) for s in factory._scale_factors}
    for _ in range(DRAWS):
        drawn = rng.multinomial(experiment.shots, ours).tolist()
        result = vncdr.combine_results(experiment, [dict(zip(KEYS, d, strict=True)) for d in drawn])
        rivals = [sampled(raw, 1)]
        for name, (factory, _) in FACTORIES.items():
            values = {
                scale_factor: sampled(own, len(folded[name]))
                for scale_factor, own in folded[name].items()
            }
            rivals.append(factory.run_classical(values.__getitem__).reduce())
        half = result.interval()[1] - result.value
        found.append([result.value - wanted, half, *np.subtract(rivals, wanted)])
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", type=int, default=6, help="of each workload and device")
    parser.add_argument("--first-seed", type=int, default=71000)
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.instances)
    found = in_parallel(measure, list(product(BUDGETS, WORKLOADS, ERRORS, seeds)))
    cells = np.reshape(found, (len(BUDGETS), len(WORKLOADS) * len(ERRORS), -1, 3 + len(FACTORIES)))
    rivals, rows = ["unmitigated", *FACTORIES], []
    for (count, each), own in zip(BUDGETS, cells, strict=True):
        rms = np.sqrt((own**2).mean(axis=1))
        ratios, covered = rms[:, :1] / rms[:, 2:], (abs(own[..., 0]) <= own[..., 1]).mean()
        names = [f"{w} at {e:g}" for w, e in product(WORKLOADS, ERRORS)]
        table = [[name, *row[:1], *row[2:]] for name, row in zip(names, rms, strict=True)]
        print_table(f"RMS errors with {count} × {each} shots", ["cell", "vncdr", *rivals], table)
        means, worst = np.exp(np.log(ratios).mean(axis=0)), ratios.max(axis=0)
        cost = f"${count * (TASK_PRICE + each * SHOT_PRICE):.0f}"
        rows.append(
            [f"{count} × {each}", cost, *map("{:.2f} ({:.2f})".format, means, worst), covered]
        )
    header = ["circuits × shots", "cost", *rivals, "95% interval covers"]
    print_table("Our RMS error over each rival's (worst cell)", header, rows)


if __name__ == "__main__":
    main()
