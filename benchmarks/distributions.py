"""Mitigated distributions and return probabilities, beside readout mitigation and ZNE.

Every rival has the whole budget on the user's circuit. *Perfect readout* is the device without
readout errors. Richardson ZNE also gets perfect twirling and the noise raised exactly to 1, 3 and 5
times, or to 1, 2 and 3, whichever is better, so of the faults it meets only preparation errors.
M3 and Mitiq's REM are told the readout's true errors. Each method's nearest true probabilities are
scored.

The wide circuits are chains of six qubits side by side, since only then can a device's counts be
drawn exactly. The estimator is not told that.
"""

import argparse
from dataclasses import replace
from itertools import product
from typing import Any

import _deep
import mthree
import numpy as np
from _amplified_zne import Amplified
from _counted import DEVICES, Counted, device_of
from _harness import covers, geometric_mean, in_parallel, native, print_table
from _scored import SHOTS
from mitiq import MeasurementResult
from mitiq.rem import generate_tensored_inverse_confusion_matrix, mitigate_measurements
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparseObservable
from qiskit.result import QuasiDistribution

from vncdr.benchmarks._noise import Noise

NARROW = (("xxz", 5), ("quench", 6), ("maxcut", 6), ("xxz", 8), ("quench", 8), ("xxz", 10))
RIVALS = ("unmitigated", "perfect readout", "M3", "Mitiq's REM", "Richardson ZNE")
CHAIN, DRAWS = 6, 3


class PerfectReadout(Noise):
    def __init__(self, noise: Noise) -> None:
        self._noise = noise

    def after(self, kind: Any, qubits: tuple[int, ...], scale: float) -> Any:
        return self._noise.after(kind, qubits, scale)

    def misreads(self, qubit: int) -> tuple[float, float]:
        return 0.0, 0.0


def nearest(values: Any) -> Any:
    found = QuasiDistribution(dict(enumerate(values))).nearest_probability_distribution()
    return np.array([found.get(place, 0) for place in range(len(values))])


def richardson(bench: Counted, factors: Any) -> Any:
    """Its shots are in proportion to the sizes of its weights."""
    weights, noise = np.linalg.inv(np.vander(factors, increasing=True))[0], bench.model.noise
    found, device = 0, replace(bench.device, pulse_error=0, heating=0)
    for weight, factor in zip(weights, factors, strict=True):
        [chances] = bench.of_target(replace(device, _given_noise=Amplified(noise, factor)))
        shots = int(SHOTS * abs(weight) / np.abs(weights).sum())
        found += weight * bench.rng.multinomial(shots, chances) / shots
    return nearest(found)


def readout_rivals(bench: Counted, counts: Any) -> list[Any]:
    """M3's and Mitiq's. Both take strings with the matrices' first qubit at one end."""
    misreads = map(bench.model.noise.misreads, range(width := bench.width))
    matrices = [np.array([[1 - up, down], [up, 1 - down]]) for up, down in misreads]
    m3 = mthree.M3Mitigation()
    m3.cals_from_matrices([own.astype(np.float32) for own in matrices])
    seen = {format(place, f"0{width}b"): int(own) for place, own in enumerate(counts) if own}
    corrected = m3.apply_correction(
        seen, list(range(width))[::-1]
    ).nearest_probability_distribution()
    inverse = generate_tensored_inverse_confusion_matrix(width, matrices)
    np.random.seed(0)
    redrawn = mitigate_measurements(
        MeasurementResult.from_counts(seen), inverse
    ).prob_distribution()
    return [as_array(own, width) for own in (corrected, redrawn)]


def as_array(chances: Any, width: int) -> Any:
    return np.array([chances.get(format(place, f"0{width}b"), 0) for place in range(2**width)])


def narrow(case: tuple[str, int, str, int]) -> list[float]:
    """The distances of the ``RIVALS``, ours and a noiseless device, and what intervals cover."""
    workload, width, name, seed = case
    device = device_of(name, seed)
    bench = Counted(_deep.instance(workload, seed, width)[0], device, seed)
    [ideal], [noisy] = bench.ideal, bench.of_target(device)
    [read] = bench.of_target(replace(device, _given_noise=PerfectReadout(bench.model.noise)))
    counts = bench.rng.multinomial(SHOTS, noisy)

    def distance(chances: Any) -> float:
        return float(np.abs(chances - ideal).sum() / 2)

    found = [
        counts / SHOTS,
        bench.rng.multinomial(SHOTS, read) / SHOTS,
        *readout_rivals(bench, counts),
    ]
    zne = min(distance(richardson(bench, factors)) for factors in ((1, 3, 5), (1, 2, 3)))
    ours = bench.run_with_counts(bench.distribution(shots=SHOTS, random_state=seed))
    stderrs = as_array({bits: ours.stderr(bits) for bits in ours}, width)
    is_covered = np.abs(as_array(ours, width) - ideal) <= 2 * stderrs + 1e-7
    own = distance(as_array(ours.probabilities(), width))
    floor = distance(bench.rng.multinomial(SHOTS, ideal.clip(0)) / SHOTS)
    return [*map(distance, found), zne, own, floor, is_covered.mean(), is_covered @ ideal]


def return_circuit(kind: str, width: int, seed: int) -> QuantumCircuit:
    """Steps of an Ising model. An echo then undoes them with slightly other angles."""
    rng = np.random.default_rng(seed)
    edges = [(q, q + 1) for first in (0, 1) for q in range(first, width - 1, 2) if (q + 1) % CHAIN]

    def steps(fields: Any, coupling: float, count: int) -> QuantumCircuit:
        circuit = QuantumCircuit(width)
        for _ in range(count):
            for qubit, angle in enumerate(fields):
                circuit.rx(angle, qubit)
            for edge in edges:
                circuit.rzz(coupling, *edge)
        return circuit

    coupling, small = rng.uniform(0.5, 1.0), rng.uniform(0.6, 1.2, width) / np.sqrt(width)
    if kind == "quench":
        return native(steps(1.3 * small, coupling, 4))
    fields = rng.uniform(0.4, 1.2, width)
    circuit = steps(fields, coupling, 2)
    circuit.barrier()
    return native(circuit.compose(steps(fields + small, coupling, 2).inverse()))


def wide(case: tuple[str, int, str, int]) -> Any:
    """Draws × (the exact value, the error without mitigation, ours, the bar, whether covered)."""
    kind, width, name, seed = case
    blocks = [list(range(first, min(first + CHAIN, width))) for first in range(0, width, CHAIN)]
    bench = Counted(return_circuit(kind, width, seed), device_of(name, seed), seed, blocks)
    exact, noisy = (
        np.prod([p[0] for p in own]) for own in (bench.ideal, bench.of_target(bench.device))
    )
    experiment = bench.piloted(
        True, observable=SparseObservable("0" * width), shots=SHOTS, random_state=seed
    )
    results = (bench.run_with_counts(experiment) for _ in range(DRAWS))
    return np.array(
        [(exact, noisy - exact, r.value - exact, r.stderr, covers(r, exact)) for r in results]
    )


def print_narrow(first_seed: int) -> None:
    cases = [
        (*cell, name, first_seed + k) for k, (cell, name) in enumerate(product(NARROW, DEVICES))
    ]
    found, table = np.reshape(in_parallel(narrow, cases), (len(NARROW), len(DEVICES), -1)), []
    for (workload, width), own in zip(NARROW, found, strict=True):
        ratios = own[:, 5, None] / own[:, [1, 4]]
        over = [f"{geometric_mean(x):.2f} ({x.max():.2f})" for x in ratios.T]
        covered = f"{own[:, 7].mean():.0%}, {own[:, 8].mean():.0%}"
        table.append([f"{workload}, {width}", *own[:, :7].mean(axis=0).tolist(), *over, covered])
    header = [
        "circuit, qubits",
        *RIVALS,
        "ours",
        "noiseless device",
        "over perfect readout (worst)",
        "over ZNE (worst)",
    ]
    title = "Total variation distance at 1,000,000 shots"
    print_table(title, [*header, "covered: strings, probability"], table)


def print_wide(first_seed: int, instances: int) -> None:
    cells = list(product(("echo", "quench"), (25, 36)))
    each = enumerate(product(cells, list(DEVICES) * instances))
    cases = [(*cell, name, first_seed + 100 + k) for k, (cell, name) in each]
    found, table = np.array(in_parallel(wide, cases)), []
    for (kind, width), own in zip(cells, np.split(found, len(cells)), strict=True):
        errors = np.sqrt((own[..., 1:3] ** 2).mean(axis=1))
        ratios = errors[:, 1] / errors[:, 0]
        sizes = [own[..., 0].mean(), *errors.mean(axis=0), own[..., 3].mean()]
        over = f"{geometric_mean(ratios):.3f} ({ratios.max():.3f})"
        table.append([f"{kind}, {width}", *map(float, sizes), over, f"{own[..., 4].mean():.0%}"])
    header = ["circuit, qubits", "exact", "unmitigated error", "our error", "our standard error"]
    title = "Return probability at 1,000,000 shots"
    print_table(title, [*header, "over unmitigated (worst)", "covered"], table)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=83000)
    parser.add_argument("--instances", type=int, default=2, help="of each wide circuit and device")
    parser.add_argument("--only", choices=["narrow", "wide"])
    args = parser.parse_args()
    if args.only != "wide":
        print_narrow(args.first_seed)
    if args.only != "narrow":
        print_wide(args.first_seed, args.instances)


if __name__ == "__main__":
    main()
