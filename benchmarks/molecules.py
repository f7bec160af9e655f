"""Molecular energies at 10⁷ shots on uneven devices, beside three other corrections."""

import argparse
import sys
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from _amplified_zne import POWERS, Amplified, extrapolate
from _harness import IDEAL, Bench, Case, in_parallel, native, print_table
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

import vncdr
from vncdr.benchmarks import NoisyDevice
from vncdr.benchmarks._device import model_of
from vncdr.benchmarks._device_model import DeviceModel
from vncdr.circuits._circuit import clifford_angles, split_angles
from vncdr.circuits._variant import Barriers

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
    "LiH": ("LiH", 1),
}
#: The most excitations in the ansatz.
EXCITATIONS = {"LiH": 8, "water": 20}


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
    return native(circuit)


class Peers:
    """They measure our groups, and give each a share by its exact standard deviation."""

    def __init__(self, bench: Bench) -> None:
        self._bench, self._offset = bench, bench.observables.offsets[0]

    def reference_state(self) -> float:
        target, reference = self._draw(self._folded[0], self._reference[0])[0]
        return self._offset + target - reference + self._reference[1]

    def zne(self) -> float:
        return self._offset + np.polyfit((1, 3, 5), self._draw(*self._folded)[0], 2)[-1]

    def amplified_zne(self) -> float:
        norm = np.abs(self._bench.weights).sum()
        values, errors = self._draw(*self._amplified)
        return self._offset + norm * extrapolate(values / norm, errors / norm)

    def recipe(self) -> float:
        shots = SHOTS // len(self._recipe.scale_factors) // len(self._bench.observables.groups)
        return self._bench.run(self._recipe, shots).value

    @cached_property
    def _reference(self) -> tuple[tuple[float, float], float]:
        """The moments at the nearest Clifford angles, and the exact value there."""
        bench = self._bench
        angles = clifford_angles(split_angles(bench.template.angles)[0])
        ideal = model_of(IDEAL).values(bench.template, bench.observables, angles[None])
        return self._moments(angles), ideal[0] @ bench.weights

    @cached_property
    def _folded(self) -> list[tuple[float, float]]:
        bench = self._bench
        circuits = [vncdr.insert_identities(bench.circuit, scale_factor) for scale_factor in (3, 5)]
        others = [Bench(circuit, bench.observable, bench.device, 0) for circuit in circuits]
        return [self._moments(own.template.angles, own) for own in (bench, *others)]

    @cached_property
    def _amplified(self) -> list[tuple[float, float]]:
        bench = self._bench
        models = [DeviceModel(Amplified(bench.model.noise, power)) for power in POWERS]
        return [self._moments(bench.template.angles, model=model) for model in models]

    @cached_property
    def _recipe(self) -> vncdr.Experiment:
        return self._bench.plan(random_state=0, measure=False, **Case("ising", (8, 4), 0).recipe)

    def _moments(self, row: Any, bench: Any = None, model: Any = None) -> tuple[float, float]:
        """The noisy energy without its constant, and the standard deviation of one shot."""
        bench, mean, deviation = bench or self._bench, 0.0, 0.0
        observables = bench.observables
        for number, terms in enumerate(observables.groups):
            template = bench.source.with_measurements(
                bench.template, observables.basis(number), Barriers.NONE
            )
            rows = template.bind(row)[None]
            chances = (model or bench.model).chances(template, observables.support, rows).ravel()
            energies = bench.parities[:, terms] @ bench.weights[terms]
            mean += chances @ energies
            deviation += np.sqrt(chances @ (energies - chances @ energies) ** 2)
        return mean, deviation

    def _draw(self, *circuits: tuple[float, float]) -> tuple[Any, Any]:
        means, deviations = np.transpose(circuits)
        errors = deviations / np.sqrt(SHOTS / len(circuits))
        return self._bench.rng.normal(means, errors), errors


PEERS = {
    "reference state": Peers.reference_state,
    "ZNE": Peers.zne,
    "amplified ZNE": Peers.amplified_zne,
    "paper's recipe": Peers.recipe,
}


def peers_of(workload: str) -> dict[str, Any]:
    """LiH takes so long to simulate that it has only the strongest."""
    return {"amplified ZNE": Peers.amplified_zne} if workload == "LiH" else PEERS


def run(trial: Trial) -> Any:
    """Draws × (circuits, our half-width, and the errors: unmitigated, ours, the peers')."""
    name, stretch = WORKLOADS[trial.workload]
    circuit, hamiltonian = molecule(trial.folder / FILES[name], stretch or 1, EXCITATIONS.get(name))
    if stretch is None:
        circuit = hardware_efficient(circuit.num_qubits, trial.seed)
    bench = Bench(circuit, hamiltonian, NoisyDevice.uneven(0.003, seed=trial.seed), trial.seed)
    experiment = bench.piloted(True, shots=SHOTS, random_state=trial.seed)
    peers, rows = Peers(bench), []
    exact = Statevector(circuit).expectation_value(hamiltonian).real
    for _ in range(DRAWS):
        result = bench.run_with_counts(experiment)
        theirs = [draw(peers) for draw in peers_of(trial.workload).values()]
        errors = np.array([result.unmitigated, result.value, *theirs]) - exact
        rows.append([len(experiment.shots), result.interval()[1] - result.value, *errors])
    return np.array(rows)


def accuracy(folder: Path, workloads: list[str], seeds: range) -> None:
    trials = [Trial(folder, workload, seed) for workload in workloads for seed in seeds]
    found, rows = np.reshape(in_parallel(run, trials), (len(workloads), len(seeds) * DRAWS, -1)), []
    for workload, table in zip(workloads, found, strict=True):
        circuits, margins, errors = table[:, 0], table[:, 1], table[:, 2:]
        rms, covered = np.sqrt((errors**2).mean(axis=0)), np.mean(np.abs(errors[:, 1]) <= margins)
        width = np.median(margins) / rms[1]
        rows.append([workload, *(1000 * rms), f"{covered:.0%}", width, int(np.median(circuits))])
    header = ["workload", "unmitigated", "ours", *peers_of(workloads[0]), "covered", "width"]
    header.append("our circuits")
    print_table("RMS errors in mHa", header, rows)


def water(folder: Path) -> None:
    circuit, hamiltonian = molecule(folder / FILES["water"], 1, EXCITATIONS["water"])
    options: Any = {"shots": SHOTS, "measure": True, "random_state": 0}
    experiment = vncdr.construct_circuits(circuit, hamiltonian, **options)
    print(f"\nWater has {len(hamiltonian):,} terms, and takes {len(experiment.shots):,} runs.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help=f"with {', '.join(FILES.values())}")
    parser.add_argument("--devices", type=int, default=12)
    parser.add_argument("--lih-devices", type=int, default=0, help="each takes minutes")
    parser.add_argument("--first-seed", type=int, default=7000)
    args = parser.parse_args()
    small = [workload for workload in WORKLOADS if workload != "LiH"]
    for workloads, count in ((small, args.devices), (["LiH"], args.lih_devices)):
        if count:
            accuracy(args.folder, workloads, range(args.first_seed, args.first_seed + count))
    water(args.folder)


if __name__ == "__main__":
    main()
