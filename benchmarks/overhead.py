"""Our own time on large runs, with devices that return random bits at once.

With --against, another checkout of vncdr is timed in the same run.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from _instant import GATES, PaidBackend, RandomBits
from _memory import peak_megabytes
from qiskit import transpile

import vncdr
from vncdr.benchmarks import kicked_ising, pauli_sum, quench, random_circuit

#: Name → (workload, size, shots).
CASES = {
    "water, 10⁷ shots": ("water", 20, 10**7),
    "127 qubits, 5 steps, 10⁷ shots": ("eagle", 5, 10**7),
    "127 qubits, 50 steps, 10⁶ shots": ("eagle", 50, 10**6),
    "127 qubits, 50 steps, 10⁷ shots": ("eagle", 50, 10**7),
    "queued jobs, 127 qubits, 50 steps, 10⁶ shots": ("eagle queued", 50, 10**6),
    "127 qubits, 5 steps, 10⁶ shots": ("eagle", 5, 10**6),
    "Cirq sweeps, 127 qubits, 5 steps, 10⁶ shots": ("eagle cirq", 5, 10**6),
    "IQM's gates, 127 qubits, 5 steps, 10⁶ shots": ("eagle iqm", 5, 10**6),
    "IBM's tariff, 127 qubits, 50 steps, 3 × 10⁵ shots": ("eagle paid", 50, 3 * 10**5),
    "IBM's tariff, 127 qubits, 50 steps, 10⁶ shots": ("eagle paid", 50, 10**6),
    "function executor, 127 qubits, 5 steps": ("eagle function", 5, 10**6),
    "function executor, 127 qubits, 50 steps": ("eagle function", 50, 10**6),
    "function executor, random(64, 6)": ("random", 6, 10**6),
    "function executor, random(64, 69)": ("random", 69, 10**6),
}
#: Name → (workload, size). The observable's cone has all qubits at that size, and at ten times it.
DEPTHS = {
    "127 qubits, 5 steps": ("eagle", 5),
    "127 qubits, 5 steps, function executor": ("eagle function", 5),
    "quench, 8 steps": ("quench", 8),
    "quench, 80 steps": ("quench", 80),
    "quench, 8 steps, function executor": ("quench function", 8),
    "quench, 80 steps, function executor": ("quench function", 80),
    "random(8, 16), function executor": ("narrow", 16),
    "random(8, 160), function executor": ("narrow", 160),
}
#: Seeded, since a pilot chooses the scale factors by these values, and the scale factors set the
#: time.
NOISE = np.random.default_rng(0)


def random_value(circuit: Any, shots: int) -> float:
    return NOISE.random()


def workload(folder: Path, kind: str, size: int) -> tuple[Any, Any, Any]:
    """The circuit, the executor and the observable."""
    executor: Any = random_value if kind.endswith("function") else RandomBits("queued" in kind)
    if kind in ("random", "narrow"):
        width = 64 if kind == "random" else 8
        circuit, observables = random_circuit(width, size, framework="qiskit")
        return circuit, random_value, observables[3]
    if kind.startswith("quench"):
        circuit, observable = quench(steps=size)
        return circuit, executor, observable
    if kind == "water":
        sys.path.append(str(Path(__file__).parents[1] / "examples"))
        from molecule import molecule

        circuit, hamiltonian = molecule(folder / "molecules" / "H2O_STO-3G.json", 1, size)
        return circuit, executor, hamiltonian
    edges = np.loadtxt(folder / "eagle" / "edges.txt", int, delimiter=",").tolist()
    terms = [("Z", (q,), 1 / 127) for q in range(127)]
    if kind.endswith("cirq"):
        from _instant_cirq import RandomCirqBits

        return kicked_ising(edges, 0.6, size), RandomCirqBits(), pauli_sum(terms, 127, "cirq")
    circuit = kicked_ising(list(map(tuple, edges)), 0.6, size, framework="qiskit")
    gates = ["r", "cz"] if kind.endswith("iqm") else GATES
    native = transpile(circuit, basis_gates=gates, seed_transpiler=0)
    if kind.endswith("paid"):
        executor.backend = PaidBackend()
    return native, executor, pauli_sum(terms, 127, "qiskit")


def measure(folder: Path, case: tuple[str, int, int], repeats: int) -> list[float]:
    """The median seconds after a warm-up, the peak after one call and all, and the circuits."""
    kind, size, shots = case
    warnings.simplefilter("ignore")
    vncdr.execute_with_vncdr(*workload(folder, kind, 2), shots=10**6)
    arguments, seconds, peaks = workload(folder, kind, size), [], []
    for seed in range(repeats):
        start = time.perf_counter()
        options = {"shots": shots, "random_state": seed, "full_output": True}
        circuits = vncdr.execute_with_vncdr(*arguments, **options).num_circuits
        seconds.append(time.perf_counter() - start)
        peaks.append(peak_megabytes())
    return [statistics.median(seconds), peaks[0], peaks[-1], circuits]


def in_fresh_process(args: argparse.Namespace, name: str, checkout: Path) -> list[Any]:
    command = [sys.executable, __file__, str(args.folder), f"--repeats={args.repeats}"]
    environment = os.environ | {"PYTHONPATH": str(checkout / "src")}
    return json.loads(subprocess.check_output([*command, f"--case={name}"], env=environment))


def depth_rows(folder: Path, repeats: int) -> Iterator[list[Any]]:
    for name, (kind, size) in DEPTHS.items():
        short, long = (measure(folder, (kind, k * size, 10**6), repeats)[0] for k in (1, 10))
        yield [name, short, long, long / short]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="with molecules/ and eagle/")
    parser.add_argument("--against", type=Path, help="the root of another checkout")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--depth", action="store_true", help="also times ten times the depth")
    parser.add_argument("--case", choices=CASES, help="measures one, in this process")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as data:
        os.environ["XDG_DATA_HOME"] = data  # these devices pass for paid ones, whose runs are kept
        if args.case:
            print(json.dumps(measure(args.folder, CASES[args.case], args.repeats)))
        else:
            print_tables(args)


def print_tables(args: argparse.Namespace) -> None:
    from _harness import print_table

    header, rows = ["run", "seconds", "peak MB", "after all repeats", "circuits"], []
    for name in CASES:
        rows.append([name, *in_fresh_process(args, name, Path(__file__).parents[1])])
        if args.against:
            theirs = in_fresh_process(args, name, args.against)
            rows[-1] += [*theirs, theirs[0] / rows[-1][1]]
    others = [*(f"other: {name}" for name in header[1:]), "times faster"] if args.against else []
    print_table("One call with the defaults", header + others, rows)
    if args.depth:
        header = ["run", "seconds", "ten times as deep", "ratio"]
        print_table("Depth, at 10⁶ shots", header, list(depth_rows(args.folder, args.repeats)))


if __name__ == "__main__":
    main()
