"""The standard error and the signal that ``forecast`` foretells, beside those of the run.

Each case has its own angles, depth, device and budget. The forecast gets the fake backend, and the
run is that backend's own plan on a simulation of it.
"""

import argparse
import sys
import warnings
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from _clocked import backend_of
from _harness import Bench, in_parallel, print_table
from molecules import FILES, hardware_efficient
from qiskit import QuantumCircuit, transpile
from qiskit.transpiler import CouplingMap

import vncdr
from vncdr import benchmarks
from vncdr.api import plan_call
from vncdr.benchmarks._clock import Wait
from vncdr.benchmarks._noise import BackendNoise
from vncdr.benchmarks._transfer import relaxation_matrix
from vncdr.execution._executor_types import driver_for
from vncdr.planning._options import Options

sys.path.append(str(Path(__file__).parents[1] / "examples"))
from molecule import molecule

FAMILIES = {
    "deep": ("quench", "xxz", "kicked", "echo", "maxcut"),
    "shallow": ("random", "ising", "trotter"),
    "molecules": ("H3+", "H2", "H3+, random angles"),
}
DEVICES = ("Boston", "Fez", "Kingston", "Torino", "Sherbrooke", "Brisbane", "Kolkata", "Guadalupe")
BUDGETS = (None, 10**5, 10**6, 10**7)
QUBITS, BASIS = 6, ["rz", "sx", "x", "cz"]


class AersNoise(BackendNoise):
    """On Aer, a qubit relaxes during a delay, and during no other wait. It is its own clock."""

    @property
    def clock(self) -> Any:
        return self

    def events(self, template: Any) -> Iterator[int | Wait]:
        for index, (kind, qubits) in enumerate(zip(template.kinds, template.qubits, strict=True)):
            if kind.is_gate:
                yield index
            elif kind.duration:
                yield Wait(qubits, kind.duration[0] * self.backend.dt)

    def channel(self, wait: Wait, scale: float) -> Any:
        stated = self.backend.target.qubit_properties[wait.qubits[0]]
        lifetimes = np.array([stated.t1, min(stated.t2, 2 * stated.t1)])
        return relaxation_matrix(*np.exp(-wait.seconds / lifetimes))


class Case(NamedTuple):
    folder: Path
    workload: str
    seed: int


def logical(case: Case, rng: np.random.Generator) -> tuple[Any, Any]:
    """The workload with each angle moved by up to 20%, and up to one step more or fewer."""
    (a, b), more = rng.uniform(0.8, 1.2, 2), int(rng.integers(-1, 2))
    seed, size = case.seed, {"num_qubits": QUBITS}
    if case.workload == "random":
        circuit, observables = benchmarks.random_circuit(QUBITS, 6 + more, seed, framework="qiskit")
        return circuit, observables[rng.integers(4)]
    if case.workload in FAMILIES["molecules"]:
        name, *is_random = case.workload.split(", ")
        circuit, hamiltonian = molecule(case.folder / FILES[name], a)
        return hardware_efficient(circuit.num_qubits, seed) if is_random else circuit, hamiltonian
    return {
        "quench": lambda: benchmarks.quench(0.5 * a, -0.5 * b, steps=6 + more, **size),
        "xxz": lambda: benchmarks.xxz(0.3 * a, 0.6 * b, steps=6 + more, **size),
        "kicked": lambda: benchmarks.kicked(0.6 * a, steps=10 + more, **size),
        "echo": lambda: benchmarks.echo(steps=4 + more, seed=seed, **size),
        "maxcut": lambda: benchmarks.maxcut(
            a * np.array([0.42, 0.8, 0.94]), b * np.array([0.61, 0.46, 0.24]), seed=seed, **size
        ),
        "ising": lambda: benchmarks.ising(seed, layers=3 + more, framework="qiskit", **size),
        "trotter": lambda: benchmarks.trotter(0.4 * a, -0.7 * b, framework="qiskit", **size),
    }[case.workload]()


def setting(case: Case) -> tuple[Bench, Any, dict[str, Any]]:
    """Every second device has a clock, and stands for the hardware. The others stand for Aer."""
    rng = np.random.default_rng(case.seed)
    name, (circuit, observable) = rng.choice(DEVICES), logical(case, rng)
    backend = backend_of(name + "V2" * (name in ("Kolkata", "Guadalupe")))
    # Routed on a line first, it takes no further qubits, which would be slow to simulate.
    line = CouplingMap.from_line(circuit.num_qubits)
    routed = transpile(circuit, coupling_map=line, basis_gates=BASIS, seed_transpiler=case.seed)
    observable = observable.apply_layout(routed.layout)
    bare = QuantumCircuit(circuit.num_qubits).compose(routed)
    native = transpile(bare, backend, seed_transpiler=case.seed)
    has_clock = case.seed % 2 == 1 and case.workload != "H2"  # which would take minutes
    device = benchmarks.NoisyDevice.from_backend(backend, clock=True, seed=case.seed)
    device = device if has_clock else benchmarks.NoisyDevice(_given_noise=AersNoise(backend))
    backend = driver_for(backend)
    backend.runs_on_aer = not has_clock
    bench = Bench(native, observable.apply_layout(native.layout), device, case.seed)
    return bench, backend, {"shots": BUDGETS[rng.integers(len(BUDGETS))], "random_state": case.seed}


def measure(case: Case) -> list[float]:
    """Foretold over found, for the standard error and for the signal; and whether it warned."""
    warnings.simplefilter("ignore")
    bench, backend, options = setting(case)
    foretold = vncdr.forecast(bench.circuit, backend, bench.observable, **options)
    parsed = Options.parse({"observable": bench.observable, **options})
    result = bench.run_with_counts(bench.experiment(plan_call(bench.circuit, backend, parsed).plan))
    assert (result.num_circuits, result.shots) == (foretold.num_circuits, foretold.shots)
    offset = bench.observables.offsets[0]
    exact, noisy = bench.exact - offset, result.unmitigated - offset
    # A value near 0 is a difference of paths, which says little of how much survives.
    is_clear = abs(exact) > np.linalg.norm(bench.weights) / 4
    signal = foretold.signal - noisy / exact if is_clear else np.nan
    return [foretold.stderr / result.stderr, signal, "signal_decayed" in foretold.diagnostics]


def summary(found: Any) -> list[Any]:
    ratios, signals, warned = found.reshape(-1, 3).T
    within, gaps = np.mean(np.abs(np.log2(ratios)) <= 1), np.abs(signals[np.isfinite(signals)])
    return [
        *(len(ratios), f"{within:.0%}", np.median(ratios), ratios.min(), ratios.max()),
        f"{np.median(gaps):.2f} ({gaps.max():.2f})" if len(gaps) else "",
        int(warned.sum()),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="with the molecules' files")
    parser.add_argument("--instances", type=int, default=20, help="of each workload")
    parser.add_argument("--first-seed", type=int, default=41000)
    args, workloads = parser.parse_args(), [name for own in FAMILIES.values() for name in own]
    pairs = enumerate(product(workloads, range(args.instances)), args.first_seed)
    found = in_parallel(measure, [Case(args.folder, name, seed) for seed, (name, _) in pairs])
    found = dict(zip(workloads, np.reshape(found, (len(workloads), -1, 3)), strict=True))
    groups = {**{name: [name] for name in workloads}, **FAMILIES, "all": workloads}
    rows = [[name, *summary(np.array([found[w] for w in own]))] for name, own in groups.items()]
    header = ["workload", "cases", "within 2 times", "median", "least", "most"]
    title = "The foretold standard error over the run's own"
    print_table(title, [*header, "signal is off by", "signal gone"], rows)


if __name__ == "__main__":
    main()
