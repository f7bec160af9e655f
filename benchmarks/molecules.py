"""Molecular energies at 10⁷ shots on uneven devices, beside three other corrections."""

import argparse
import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from _amplified_zne import POWERS, Amplified, extrapolate
from _harness import IDEAL, Bench, Case, in_parallel, print_table
from qiskit import QuantumCircuit, transpile

import vncdr
from vncdr.benchmarks import NoisyDevice
from vncdr.benchmarks._device import model_of
from vncdr.benchmarks._device_model import DeviceModel
from vncdr.circuits._template import clifford_angles, split_angles
from vncdr.circuits._variant import Variant

sys.path.append(str(Path(__file__).parents[1] / "examples"))
from molecule import molecule

SHOTS, DRAWS = 10**7, 6
FILES = {
    "H3+": "H3+_STO-3G.json",
    "H2": "H2_6-31G.json",
    "LiH": "LiH_STO-3G.json",
    "water": "H2O_STO-3G.json",
}
#: Name → (molecule, a factor on the angles, or None for a hardware-efficient ansatz).
WORKLOADS = {
    "H3+": ("H3+", 1),
    "H2 (6-31G)": ("H2", 1),
    "H2, angles × 8": ("H2", 8),
    "H3+, random angles": ("H3+", None),
}
PEERS = ("reference state", "ZNE", "amplified ZNE", "paper's recipe")


class Trial(NamedTuple):
    folder: Path
    workload: str
    seed: int


def hardware_efficient(width: int, seed: int) -> QuantumCircuit:
    """Three layers of CZ on a chain, between rotations by any angle."""
    circuit, rng = QuantumCircuit(width), np.random.default_rng(seed)
    for layer in range(4):
        for qubit in [*range(0, width - 1, 2), *range(1, width - 1, 2)] if layer else ():
            circuit.cz(qubit, qubit + 1)
        for qubit in range(width):
            circuit.ry(rng.uniform(-np.pi, np.pi), qubit)
            circuit.rz(rng.uniform(-np.pi, np.pi), qubit)
    return transpile(circuit, basis_gates=["rz", "sx", "x", "cz"], seed_transpiler=0)


class Peers:
    """They measure our groups, and give each a share by its exact standard deviation."""

    def __init__(self, bench: Bench) -> None:
        self._bench, self._offset = bench, bench.observables.offsets[0]
        angles, noise = bench.template.angles, bench.model.noise
        reference = clifford_angles(split_angles(angles)[0])
        self._target, self._reference = self._moments(angles), self._moments(reference)
        ideal = model_of(IDEAL).values(bench.template, bench.observables, reference[None])
        self._exact_reference = ideal[0] @ bench.weights
        folded = [vncdr.insert_identities(bench.circuit, level) for level in (3, 5)]
        benches = [Bench(circuit, bench.observable, bench.device, 0) for circuit in folded]
        self._folded = [self._target, *(self._moments(b.template.angles, b) for b in benches)]
        models = [DeviceModel(Amplified(noise, power)) for power in POWERS]
        self._amplified = [self._moments(angles, model=model) for model in models]
        self._recipe = bench.plan(random_state=0, measure=False, **Case("ising", (8, 4), 0).recipe)

    def _moments(self, row: Any, bench: Any = None, model: Any = None) -> tuple[float, float]:
        """The noisy energy without its constant, and the standard deviation of one shot."""
        bench, mean, deviation = bench or self._bench, 0.0, 0.0
        observables = bench.observables
        for number, terms in enumerate(observables.groups):
            template, rows = bench.expand(Variant(), observables.basis(number), row[None])
            chances = (model or bench.model).chances(template, observables.support, rows).ravel()
            energies = bench.parities[:, terms] @ bench.weights[terms]
            mean += chances @ energies
            deviation += np.sqrt(chances @ (energies - chances @ energies) ** 2)
        return mean, deviation

    def _draw(self, *circuits: tuple[float, float]) -> tuple[Any, Any]:
        means, deviations = np.transpose(circuits)
        errors = deviations / np.sqrt(SHOTS / len(circuits))
        return self._bench.rng.normal(means, errors), errors

    def __call__(self) -> list[float]:
        """One draw of each of ``PEERS``."""
        bench, norm = self._bench, np.abs(self._bench.weights).sum()
        target, reference = self._draw(self._target, self._reference)[0]
        amplified, errors = self._draw(*self._amplified)
        shots = SHOTS // len(self._recipe.scale_factors) // len(bench.observables.groups)
        return [
            self._offset + target - reference + self._exact_reference,
            self._offset + np.polyfit((1, 3, 5), self._draw(*self._folded)[0], 2)[-1],
            self._offset + norm * extrapolate(amplified / norm, errors / norm),
            bench.run(self._recipe, shots).value,
        ]


def run(trial: Trial) -> Any:
    """Draws × (circuits, our half-width, and the errors: unmitigated, ours, the peers')."""
    name, stretch = WORKLOADS[trial.workload]
    circuit, hamiltonian = molecule(trial.folder / FILES[name], stretch or 1)
    if stretch is None:
        circuit = hardware_efficient(circuit.num_qubits, trial.seed)
    bench = Bench(circuit, hamiltonian, NoisyDevice.uneven(0.003, seed=trial.seed), trial.seed)
    experiment = bench.piloted(True, shots=SHOTS, random_state=trial.seed)
    peers, rows = Peers(bench), []
    for _ in range(DRAWS):
        result = bench.run_with_counts(experiment)
        errors = np.array([result.unmitigated, result.value, *peers()]) - bench.exact
        rows.append([len(experiment.shots), result.interval()[1] - result.value, *errors])
    return np.array(rows)


def accuracy(folder: Path, seeds: range) -> None:
    trials = [Trial(folder, workload, seed) for workload in WORKLOADS for seed in seeds]
    found, rows = np.reshape(in_parallel(run, trials), (len(WORKLOADS), len(seeds) * DRAWS, -1)), []
    for workload, table in zip(WORKLOADS, found, strict=True):
        circuits, margins, errors = table[:, 0], table[:, 1], table[:, 2:]
        rms, covered = np.sqrt((errors**2).mean(axis=0)), np.mean(np.abs(errors[:, 1]) <= margins)
        width = np.median(margins) / rms[1]
        rows.append([workload, *(1000 * rms), f"{covered:.0%}", width, int(np.median(circuits))])
    header = ["workload", "unmitigated", "ours", *PEERS, "covered", "width", "our circuits"]
    print_table("RMS errors in mHa", header, rows)


def sizes(folder: Path) -> None:
    rows = []
    for name, excitations in (("LiH", 8), ("water", 20)):
        circuit, hamiltonian = molecule(folder / FILES[name], 1, excitations)
        options: Any = {"shots": SHOTS, "measure": True, "random_state": 0}
        experiment = vncdr.construct_circuits(circuit, hamiltonian, **options)
        rows.append([name, len(hamiltonian), len(experiment.shots)])
    print_table("Circuits for larger molecules", ["molecule", "terms", "circuits"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help=f"with {', '.join(FILES.values())}")
    parser.add_argument("--devices", type=int, default=12)
    parser.add_argument("--first-seed", type=int, default=7000)
    args = parser.parse_args()
    sizes(args.folder)
    accuracy(args.folder, range(args.first_seed, args.first_seed + args.devices))


if __name__ == "__main__":
    main()
