"""The standard error and the signal that ``forecast`` foretells, beside those of the run.

Each case has its own angles, depth, device and budget. The run is the plan that was foretold, on a
simulated device.
"""

import argparse
import sys
import warnings
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from _clocked import backend_of
from _harness import Bench, in_parallel, plan_of, print_table
from molecules import FILES, hardware_efficient
from qiskit import QuantumCircuit, transpile
from qiskit.transpiler import CouplingMap

import vncdr
from vncdr import benchmarks
from vncdr.benchmarks import NoisyDevice
from vncdr.benchmarks._clock import Wait
from vncdr.benchmarks._noise import BackendNoise
from vncdr.benchmarks._transfer import relaxation_matrix
from vncdr.execution._executor_types import driver_for

sys.path.append(str(Path(__file__).parents[1] / "examples"))
from molecule import molecule

FAMILIES = {
    "deep": ("quench", "xxz", "kicked", "echo", "maxcut"),
    "shallow": ("random", "ising", "trotter"),
    "molecules": ("H3+", "H2", "H3+, random angles"),
}
DEVICES = (
    "Boston",
    "Fez",
    "Kingston",
    "Torino",
    "Sherbrooke",
    "Brisbane",
    "KolkataV2",
    "GuadalupeV2",
)
#: A backend's calibration as Aer simulates it, the same with a clock, and a device that tells the
#: forecast only its ``error_rate``.
NOISES, ERROR_RATES = ("Aer", "clock", "uneven"), (0.002, 0.004, 0.01)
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
    noise: str
    budgets: Sequence[int | None] = BUDGETS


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


def on_backend(case: Case, circuit: Any, observable: Any, name: str) -> tuple[Bench, Any]:
    """The case on a simulation of a fake backend, and that backend's driver."""
    backend = backend_of(name)
    # Routed on a line first, it takes no further qubits, which would be slow to simulate.
    line = CouplingMap.from_line(circuit.num_qubits)
    routed = transpile(circuit, coupling_map=line, basis_gates=BASIS, seed_transpiler=case.seed)
    bare = QuantumCircuit(circuit.num_qubits).compose(routed)
    native = transpile(bare, backend, seed_transpiler=case.seed)
    observable = observable.apply_layout(routed.layout).apply_layout(native.layout)
    driver, device = driver_for(backend), NoisyDevice(_given_noise=AersNoise(backend))
    if case.noise == "clock":
        device = NoisyDevice.from_backend(backend, clock=True, seed=case.seed)
        driver.runs_on_aer = False
    return Bench(native, observable, device, case.seed), driver


def foretold_and_run(case: Case) -> tuple[Bench, vncdr.Forecast, vncdr.Result]:
    rng = np.random.default_rng(case.seed)
    name, (circuit, observable) = rng.choice(DEVICES), logical(case, rng)
    options = {"shots": case.budgets[rng.integers(len(case.budgets))], "random_state": case.seed}
    if case.noise == "uneven":
        options |= {"error_rate": rng.choice(ERROR_RATES), "shots": options["shots"] or 30_000}
        circuit = transpile(circuit, basis_gates=BASIS, seed_transpiler=case.seed)
        device = NoisyDevice.uneven(options["error_rate"], case.seed)
        bench, driver = Bench(circuit, observable, device, case.seed), None
        experiment = bench.plan(measure=True, **options)
    else:
        bench, driver = on_backend(case, circuit, observable, name)
        plan = plan_of(bench.circuit, driver, observable=bench.observable, **options)
        experiment = bench.experiment(plan)
    foretold = vncdr.forecast(bench.circuit, driver, bench.observable, **options)
    return bench, foretold, bench.run_with_counts(experiment)


def measure(case: Case) -> list[float]:
    """The standard error foretold over that found; the signal foretold, and how far it is off."""
    warnings.simplefilter("ignore")
    bench, foretold, result = foretold_and_run(case)
    assert (result.num_circuits, result.shots) == (foretold.num_circuits, foretold.shots)
    offset = bench.observables.offsets[0]
    exact, noisy = bench.exact - offset, result.unmitigated - offset
    # A value near 0 is a difference of paths, which says little of how much survives.
    is_clear = abs(exact) > np.linalg.norm(bench.weights) / 4
    gap = foretold.signal - noisy / exact if is_clear else np.nan
    return [foretold.stderr / result.stderr, foretold.signal, gap]


def summary(found: Any) -> list[Any]:
    ratios, gaps = found[:, 0], np.abs(found[np.isfinite(found[:, 2]), 2])
    within = f"{np.mean(np.abs(np.log2(ratios)) <= 1):.0%}"
    off = f"{np.median(gaps):.2f} ({gaps.max():.2f})" if len(gaps) else ""
    return [len(ratios), within, np.median(ratios), ratios.min(), ratios.max(), off]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="with the molecules' files")
    parser.add_argument("--instances", type=int, default=24, help="of each workload and noise")
    parser.add_argument("--first-seed", type=int, default=41000)
    parser.add_argument("--shots", type=int, nargs="+", default=BUDGETS, help="each case draws one")
    args, workloads = parser.parse_args(), [name for own in FAMILIES.values() for name in own]
    # H2 with a clock would take many minutes for each case.
    kinds = [kind for kind in product(workloads, NOISES) if kind != ("H2", "clock")]
    numbered = enumerate(kinds * args.instances, args.first_seed)
    cases = [Case(args.folder, name, seed, noise, args.shots) for seed, (name, noise) in numbered]
    found = np.array(in_parallel(measure, cases))
    names, noises = np.array([(case.workload, case.noise) for case in cases]).T
    is_calibrated = noises != "uneven"
    groups = {name: is_calibrated & (names == name) for name in workloads}
    groups |= {name: is_calibrated & np.isin(names, own) for name, own in FAMILIES.items()}
    groups["signal over 50%"] = is_calibrated & (found[:, 1] > 0.5)
    groups["signal under 50%"] = is_calibrated & (found[:, 1] <= 0.5)
    groups |= {"all calibrated": is_calibrated} | {noise: noises == noise for noise in NOISES}
    rows = [[name, *summary(found[chosen])] for name, chosen in groups.items() if chosen.any()]
    header = ["", "cases", "within 2 times", "median", "least", "most", "signal is off by"]
    print_table("The foretold standard error over the run's own", header, rows)


if __name__ == "__main__":
    main()
