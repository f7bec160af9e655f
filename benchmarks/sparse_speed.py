"""Sparse Pauli dynamics beside monoprop and pauli-prop, each run in a process of its own.

The peers get only the rotations that reach the observable, with every Clifford gate folded away,
and that work is left out of their time. Our time runs from the Cirq circuit to the number.
"""

import argparse
import resource
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
from _harness import print_table
from _memory import peak_megabytes
from _rotations import folded, pauli_prop_value
from eagle import exact_curve, problem

import vncdr

POINTS = [("3b", 1.0, 1e-4), ("3c", 1.2, 1e-4), ("4b", 0.6, 2e-4)]
MEMORY_CAP = 16 * 2**30


def ours(circuit: Any, observable: Any, threshold: float) -> Callable[[], float]:
    return lambda: vncdr.NearCliffordSimulator(observable, threshold=threshold)(circuit)


def monoprop(circuit: Any, observable: Any, threshold: float) -> Callable[[], float]:
    import monoprop as mp

    rotations, (term, sign), width = folded(circuit, observable)

    def operator(pauli: Any, weight: float) -> Any:
        return mp.PauliOperator({mp.Pauli(pauli[0], tuple(pauli[1])): weight}, num_qubits=width)

    gates = [mp.ExpGate(operator(pauli, -0.5)) for pauli, _ in rotations]
    program = mp.Circuit(gates=gates, system_size=width, parameters=[a for _, a in rotations])
    return lambda: mp.PauliPropagator.from_circuit(
        program, operator(term, sign), cutoff=width, lower_atol=threshold
    ).expectation_value()


def pauli_prop(circuit: Any, observable: Any, threshold: float) -> Callable[[], float]:
    return pauli_prop_value(*folded(circuit, observable), threshold, max_terms=25_000_000)


def measure(engine: Any, folder: Path, point: Any, repeats: int) -> tuple[float, float, float]:
    """The value, the median seconds, and the process's peak megabytes."""
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP))
    figure, theta, threshold = point
    [circuit], observable = problem(folder, figure, [theta])
    engine(circuit, observable, 1e-2)()
    run, seconds = engine(circuit, observable, threshold), []
    for _ in range(repeats):
        start = time.perf_counter()
        value = run()
        seconds.append(time.perf_counter() - start)
    return value, statistics.median(seconds), peak_megabytes()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    rows = []
    for point in POINTS:
        curve = exact_curve(args.folder, point[0])
        for engine in (ours, monoprop, pauli_prop):
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                task = pool.submit(measure, engine, args.folder, point, args.repeats)
                value, seconds, peak = task.result()
            error = "unknown" if curve is None else float(np.abs(value - curve(point[1])))
            name = "{}, θ_h = {}, threshold {:g}".format(*point)
            rows.append([name, engine.__name__, f"{value:.4f}", error, seconds, peak])
    print_table("eagle", ["point", "engine", "value", "error", "seconds", "peak MB"], rows)


if __name__ == "__main__":
    main()
