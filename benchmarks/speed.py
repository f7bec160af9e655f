"""Our own time and memory, beside Mitiq's CDR and the peer simulators."""

import argparse
import os
import random
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import mitiq.cdr
import numpy as np
from _harness import Case, print_table
from _rotations import folded, pauli_prop_value
from qiskit_aer import AerSimulator

import vncdr
from vncdr.frontends._pauli_sums import read_observables
from vncdr.frontends._read import read
from vncdr.simulation._engine import simulate
from vncdr.simulation._frame import frame_for

ISING, WIDE = Case("ising", (8, 4), 0), Case("random", (64, 6), 0, 3)
FULL_CALL = """
import sys, time, vncdr, vncdr.benchmarks as b
sys.path.append({folder!r})
from _memory import peak_megabytes
circuit, observables = b.random_circuit(64, 6, framework="qiskit")
executor, start = {executor}, time.perf_counter()
vncdr.execute_with_vncdr(circuit, executor, observables[3], random_state=0, **{options})
seconds = time.perf_counter() - start
print(seconds, peak_megabytes())
"""
_DRAWS = random.Random(0)


def timed(call: Callable[[], Any], repeats: int = 5, warm_up: Any = None) -> tuple[float, Any]:
    (warm_up or call)()
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        value = call()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), value


def idle(circuit: Any) -> float:
    return _DRAWS.random()


def our_call(case: Case, framework: str, **options: Any) -> Callable[[], Any]:
    circuit, observable = case.build(framework)
    options = case.recipe | {"random_state": 0} | options
    return partial(vncdr.execute_with_vncdr, circuit, idle, observable, **options)


def overhead(repeats: int) -> None:
    """Our time includes our real simulator; Mitiq's simulator does nothing."""
    rows = []
    for case, count in ((ISING, 80), (WIDE, 10)):
        for framework in ("qiskit", "cirq"):
            ours, _ = timed(our_call(case, framework, num_training_circuits=count))
            call = partial(
                mitiq.cdr.execute_with_cdr, case.build(framework)[0], idle, simulator=idle
            )
            scale_factors = case.recipe["scale_factors"]
            full = partial(call, num_training_circuits=count, scale_factors=scale_factors)
            theirs, _ = timed(full, repeats, partial(call, num_training_circuits=2))
            sizes = f"{count} × {len(scale_factors)}"
            rows.append([case.workload, framework, sizes, ours, theirs, theirs / ours])
    header = ["workload", "framework", "circuits", "ours, s", "Mitiq, s", "ratio"]
    print_table("One call with executors that do nothing", header, rows)


def aer(circuits: list[Any], observable: Any, method: str) -> list[float]:
    saved = [circuit.copy() for circuit in circuits]
    for circuit in saved:
        circuit.save_expectation_value(observable, circuit.qubits)
    result = AerSimulator(method=method, max_parallel_experiments=0).run(saved, shots=1).result()
    return [result.data(index)["expectation_value"] for index in range(len(saved))]


def pauli_prop_native(circuits: list[Any], observable: Any) -> list[float]:
    import pauli_prop

    found = [
        pauli_prop.propagate_through_circuit(observable, c, 10**5, 1e-14, "h")[0] for c in circuits
    ]
    return [op.coeffs[~op.paulis.x.any(axis=1)].sum().real for op in found]


def pauli_prop_folded(circuits: list[Any], observable: Any) -> list[float]:
    return [pauli_prop_value(*folded(c, observable), 1e-14, 10**5)() for c in circuits]


def training_set(case: Case) -> tuple[list[Any], Any]:
    circuit, observable = case.build()
    options = {k: v for k, v in case.recipe.items() if k not in ("scale_factors", "regressor")}
    options |= {"observable": observable, "random_state": 0}
    return vncdr.generate_training_circuits(circuit, **options), observable


def exact_values(repeats: int) -> None:
    peers: list[tuple[Case, str, Any]] = [
        (ISING, "Aer state vector", partial(aer, method="statevector")),
        (WIDE, "Aer MPS", partial(aer, method="matrix_product_state")),
        (WIDE, "pauli-prop", pauli_prop_native),
        (WIDE, "pauli-prop, after our Clifford frame", pauli_prop_folded),
    ]
    rows = []
    for case, name, peer in peers:
        circuits, observable = training_set(case)
        ours, values = timed(partial(vncdr.NearCliffordSimulator(observable).run, circuits))
        theirs, others = timed(
            partial(peer, circuits, observable), repeats, partial(peer, circuits[:2], observable)
        )
        gap = f"{np.abs(values - others).max():.0e}"
        rows.append([case.workload, name, ours, theirs, theirs / ours, gap])
    header = ["workload", "peer", "ours, s", "peer, s", "ratio", "largest difference"]
    print_table("Exact values of the paper's training set, from circuits to numbers", header, rows)


def from_rows(template: Any, observables: Any, rows: Any) -> Any:
    """Our own input is what a call holds: one skeleton, and a row of angles for each circuit."""
    values = simulate(frame_for(template, observables.terms, rows), rows)[0]
    return values @ observables.weights[0]


def beside_clifft() -> None:
    """Clifft is timed with its optimizer and without, and the faster counts."""
    from _clifft import as_text, from_circuits, from_texts

    table = []
    for case in (ISING, WIDE):
        circuits, observable = training_set(case)
        source, texts = read(circuits[0]), [as_text(c, observable) for c in circuits]
        rows = np.array([read(circuit).template.angles for circuit in circuits])
        calls = {
            "each one's own input": (
                partial(from_rows, source.template, read_observables(observable, source), rows),
                partial(from_texts, texts, observable),
            ),
            "Qiskit circuits": (
                partial(vncdr.NearCliffordSimulator(observable).run, circuits),
                partial(from_circuits, circuits, observable),
            ),
        }
        for start, (call, their_call) in calls.items():
            (ours, values), (theirs, others) = timed(call, 15), timed(their_call, 15)
            theirs = min(theirs, timed(partial(their_call, hir_passes=None), 15)[0])
            gap = f"{np.abs(values - others).max():.0e}"
            table.append([case.workload, start, ours, theirs, theirs / ours, gap])
    header = ["workload", "from", "ours, s", "clifft, s", "ratio", "largest difference"]
    print_table("Exact values of the paper's training set, beside clifft", header, table)


def fresh_process(cache: str, executor: str, options: dict[str, Any]) -> list[float]:
    code = FULL_CALL.format(folder=os.path.dirname(__file__), executor=executor, options=options)
    environment = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONWARNINGS": "ignore"}
    output = subprocess.check_output([sys.executable, "-c", code], env=environment)
    return [float(word) for word in output.split()]


def footprint() -> None:
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (fresh_process(cache, "lambda c: 0.1", {})[0] for _ in range(2))
        peak = fresh_process(cache, "b.NoisyDevice().executor(observables[3])", WIDE.recipe)[1]
    rows = [
        ["first call ever, which compiles, s", cold],
        ["first call of a later process, s", warm],
        ["peak memory with the reference device, MB", peak],
    ]
    budget = {"training": "auto", "shots": 10**6, "shots_per_circuit": 2000}
    for name, options in (("paper's recipe", {}), ("defaults with a budget", budget)):
        if options:
            options = options | dict.fromkeys(
                ("num_training_circuits", "scale_factors", "regressor")
            )
        base, _ = timed(our_call(WIDE, "qiskit", **options))
        rows.append([f"{name}, s", base])
        for size in ((640, 6), (64, 69)):
            larger, _ = timed(our_call(WIDE._replace(size=size), "qiskit", **options), 3)
            rows.append([f"{name}: ten times the gates as random{size}, ratio", larger / base])
    print_table("A full call on random(64, 6)", ["quantity", "value"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3, help="of each peer")
    parser.add_argument("--only", choices=["overhead", "values", "clifft", "footprint"])
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    if args.only in (None, "overhead"):
        overhead(args.repeats)
    if args.only in (None, "values"):
        exact_values(args.repeats)
    if args.only == "clifft" or (args.only is None and sys.version_info >= (3, 12)):
        beside_clifft()
    if args.only in (None, "footprint"):
        footprint()


if __name__ == "__main__":
    main()
