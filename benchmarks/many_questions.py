"""Our own time and memory for all ZZ pairs of 127 qubits, and for bit strings of 100 qubits.

Each case runs in a fresh process, at 10⁶ shots and 5 steps of the kicked Ising circuit. The time
counts planning, writing the circuits one by one, and all analysis. Holding all circuits at once
takes Qiskit another 750 MB. The device is a stand-in whose time does not count: it rounds each
circuit's angles, and flips bits at a rate that follows the scale factor.
"""

import argparse
import json
import sys
import time
import warnings
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from subprocess import check_output
from typing import Any

import numpy as np
from _harness import native, print_table
from _memory import peak_megabytes
from qiskit.quantum_info import SparseObservable

import vncdr
from vncdr.benchmarks import kicked_ising, pauli_sum
from vncdr.records._batch import Role
from vncdr.records._parities import Bits, pack
from vncdr.running._experiment import parts_of
from vncdr.simulation._stabilizer import StabilizerOutcomes

CASES = {
    "named": "8,001 ZZ pairs named beforehand, and their covariance",
    "later": "a run for the mean Z, reanalyzed for those pairs and their covariance",
    "projector": "a return probability on 100 qubits",
    "distribution": "a distribution on 100 qubits",
}
MISREAD, PER_SCALE_FACTOR = 0.005, 0.005


def device(experiment: vncdr.Experiment) -> list[Bits]:
    (plan, circuits), rng, spans = parts_of(experiment), np.random.default_rng(0), {}
    template, found = circuits.source.template, []
    width, factors = template.num_qubits, plan.observables.basis(0)
    for own, shots in plan.batch:
        if (key := own.angles.tobytes()) not in spans:
            spans[key] = StabilizerOutcomes(replace(template, angles=own.angles), factors).span()
        first, changes = spans[key]
        ideal = first ^ (rng.integers(2, size=(shots, len(changes))) @ changes % 2).astype(np.uint8)
        ideal ^= np.array([letter in "XY" for letter in own.flips or "I" * width])
        if own.role in (Role.READOUT, Role.PREPARATION):
            ideal[:] = (np.frombuffer(own.variant.frames, np.uint8)[:width] > 0) * (
                own.role is Role.READOUT
            )
        rate = MISREAD + PER_SCALE_FACTOR * own.variant.scale_factor
        noisy = ideal ^ (rng.random(ideal.shape) < rate)
        found.append(Bits(pack(noisy), None, {qubit: qubit for qubit in range(width)}))
    return found


def circuit_of(folder: Path, width: int, kick: float) -> Any:
    edges = np.loadtxt(folder / "eagle" / "edges.txt", int, delimiter=",").tolist()
    circuit = kicked_ising([tuple(e) for e in edges if max(e) < width], kick, 5, framework="qiskit")
    return native(circuit).measure_all(inplace=False)


def measure(folder: Path, case: str, width: int) -> float:
    circuit = circuit_of(folder, width, 0.6 if case in ("named", "later") else 0.12)
    pairs = [
        pauli_sum([("ZZ", own, 1.0)], width, "qiskit") for own in combinations(range(width), 2)
    ]
    mean = pauli_sum([("Z", (qubit,), 1 / width) for qubit in range(width)], width, "qiskit")
    asked = {"named": pairs, "later": mean, "projector": SparseObservable("0" * width)}.get(case)
    start = time.perf_counter()
    experiment = vncdr.construct_circuits(
        circuit, asked, shots=10**6, error_rate=0.002, random_state=0
    )
    plan, circuits = parts_of(experiment)
    for row in plan.batch:
        circuits.build(row)
    planning, returned = time.perf_counter() - start, device(experiment)
    start = time.perf_counter()
    found = vncdr.combine_results(experiment, returned)
    if case in ("named", "later"):
        vncdr.covariance(found if case == "named" else found.reanalyze(pairs))
    elif case == "distribution":
        found.probabilities()
    return planning + time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="as for overhead.py")
    parser.add_argument("--case", choices=CASES, help="runs this one, and prints its figures")
    args = parser.parse_args()
    if args.case:
        warnings.simplefilter("ignore")
        measure(args.folder, args.case, 12)  # which loads the kernels
        seconds = measure(args.folder, args.case, 127 if args.case in ("named", "later") else 100)
        print(json.dumps([seconds, peak_megabytes()]))
        return
    command = [sys.executable, __file__, str(args.folder), "--case"]
    table = [[name, *json.loads(check_output([*command, case]))] for case, name in CASES.items()]
    print_table("Many questions at 1,000,000 shots", ["call", "seconds", "peak MB"], table)


if __name__ == "__main__":
    main()
