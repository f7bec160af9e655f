"""Runs experiments on the simulated devices, and the peers beside them.

A device's exact noisy values are found once for each circuit, and shot noise is drawn on top. That
lets one pass serve every budget. Each Pauli term is measured with the circuit's full shots.
"""

import os
import warnings
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cached_property
from itertools import product
from multiprocessing import get_context
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit, transpile

import vncdr
from vncdr.analysis._pilot_noise import pilot_noise
from vncdr.api import planner_for
from vncdr.benchmarks import NoisyDevice, ising, random_circuit
from vncdr.benchmarks._device import model_of, sample
from vncdr.execution._executor_types import driver_for
from vncdr.execution._return_values import read_result
from vncdr.frontends._pauli_sums import read_observables
from vncdr.frontends._read import read_native
from vncdr.planning._first_run import FirstRunPlanner
from vncdr.planning._options import Options
from vncdr.records._batch import Batch
from vncdr.records._parities import Bits, pack
from vncdr.records._plan import Scaling
from vncdr.records._records import Records
from vncdr.running._experiment import Parts, parts_of
from vncdr.running._run import Run

IDEAL = NoisyDevice(p1=0, p2=0, time1=0, time2=0)


class Case(NamedTuple):
    """One observable of one instance. ``size`` is (qubits, layers)."""

    family: str
    size: tuple[int, int]
    seed: int
    observable: int = 0
    device: str = "reference"

    @property
    def workload(self) -> str:
        if self.family == "ising":
            return "ising" if self.size[0] == 8 else f"ising({self.size[0]})"
        return f"random{self.size}"

    @property
    def recipe(self) -> dict[str, Any]:
        """The paper's recipe."""
        is_ising = self.family == "ising"
        return {
            "training": "nearest" if is_ising else "gaussian",
            "num_training_circuits": 80 if is_ising else 100,
            "num_non_clifford": 16 if is_ising else 20,
            "scale_factors": (1, 3, 5) if is_ising else (1, 3, 5, 7, 9),
            "regressor": "least_squares",
        }

    @property
    def circuits(self) -> int:
        """How many circuits the paper's recipe runs."""
        return (self.recipe["num_training_circuits"] + 1) * len(self.recipe["scale_factors"])

    def build(self, framework: Any = "qiskit") -> tuple[Any, Any]:
        qubits, layers = self.size
        if self.family == "ising":
            return ising(self.seed, num_qubits=qubits, layers=layers, framework=framework)
        circuit, observables = random_circuit(qubits, layers, self.seed, framework=framework)
        return circuit, observables[self.observable]


def cases(
    family: str, size: tuple[int, int], seeds: range, device: str = "reference"
) -> list[Case]:
    observables = range(1 if family == "ising" else 4)
    return [Case(family, size, seed, index, device) for seed in seeds for index in observables]


def make_device(name: str) -> Any:
    if name == "calibrated":
        from _calibrated import calibrated_chain

        return calibrated_chain()
    return NoisyDevice(zz_error=0.02 if name == "coherent" else 0.0)


def native(circuit: QuantumCircuit) -> QuantumCircuit:
    return transpile(circuit, basis_gates=["rz", "sx", "x", "cz"], seed_transpiler=0)


class Bench:
    """One circuit and observable on one device."""

    def __init__(self, circuit: Any, observable: Any, device: Any, seed: int) -> None:
        self.circuit, self.observable, self.device = circuit, observable, device
        self.model = model_of(device)
        self.rng = np.random.default_rng(seed)
        self.source = read_native(circuit)
        self.observables = read_observables(observable, self.source)
        self.weights = self.observables.weights[0]
        self.template = self.source.template
        self._known: dict[Any, Any] = {}

    @cached_property
    def exact(self) -> float:
        ideal = replace(IDEAL, threshold=self.device.threshold)
        return ideal.expectation(self.circuit, self.observable)

    @cached_property
    def outcomes(self) -> Any:
        """Outcomes × the observable's qubits, in the order of ``chances``."""
        return np.array(list(product((0, 1), repeat=len(self.observables.support))))

    @cached_property
    def parities(self) -> Any:
        """Outcomes × terms of ±1."""
        support, terms = self.observables.support, self.observables.terms
        return 1 - 2 * (self.outcomes @ [[q in dict(term) for term in terms] for q in support] % 2)

    def values(self, experiment: vncdr.Experiment) -> Any:
        """Circuits × terms, free of shot noise: what the device gives for each circuit."""
        run = parts_of(experiment)
        # Single precision is twice as fast, and no budget of shots could tell.
        dtype = np.float64 if experiment.shots is None else np.float32

        def find(template: Any, rows: Any, scale_factor: float) -> Any:
            scale = scale_factor if run.plan.scaling is Scaling.DEVICE else 1.0
            return self.model.values(template, self.observables, rows, scale, dtype)

        return self._for_each_job(run, find, dtype.__name__)

    def chances(self, experiment: vncdr.Experiment, qubits: list[int] | None = None) -> Any:
        """Circuits × outcomes: the chances when these qubits, or the observable's, are measured."""
        measured = qubits or self.observables.support

        def find(template: Any, rows: Any, scale_factor: float) -> Any:
            return self.model.chances(template, measured, rows).reshape(len(rows), -1)

        return self._for_each_job(parts_of(experiment), find, f"chances of {measured}")

    def _for_each_job(self, run: Parts, find: Any, kind: str) -> Any:
        """Runs all rows of a skeleton at once, and remembers them for plans that share circuits."""
        (plan, circuits), keys, missing = run, {}, defaultdict(dict)
        for instance, row in {row.instance: row for row in plan.batch}.items():
            described = repr(replace(row.variant, frames=b"")), row.variant.frames
            keys[instance] = key = kind, described, circuits.basis(row), instance.angles.tobytes()
            if key not in self._known:
                missing[circuits.skeleton(row)][key] = row
        for rows in missing.values():
            template = circuits.template(first := next(iter(rows.values())))
            angles = np.array([template.bind(*circuits.parameters(row)) for row in rows.values()])
            found = find(template, angles, first.variant.scale_factor)
            self._known.update(zip(rows, found, strict=True))
        return np.array([self._known[keys[row.instance]] for row in plan.batch])

    def sample(self, values: Any, shots: Any) -> Any:
        return values if shots is None else sample(values, shots, self.rng)

    def plan(self, **options: Any) -> vncdr.Experiment:
        return vncdr.construct_circuits(self.circuit, self.observable, **options)

    def piloted(self, counts: bool, **options: Any) -> vncdr.Experiment:
        """The plan of a call with a plain function, once its pilot has run on the device.

        The function returns ``counts``, or else a value for each term.
        """
        driver = driver_for(_returns_counts if counts else _returns_values)
        parsed = Options.parse({"observable": self.observable, **options})
        planner = FirstRunPlanner(self.source, parsed, driver)
        plan = planner.plan(parsed.draw_seed(), None)
        if plan.trials and plan.trials[-1].shows == "noise":
            plan = replace(plan, trials=plan.trials[-1:])
            pilot = self.experiment(replace(plan, batch=Batch(plan.batch[: plan.trials[0].rows])))
            returned = self._counts(pilot) if counts else self._sampled(pilot, None)
            returned = returned if plan.observables else list(returned @ self.weights)
            circuits = parts_of(pilot).circuits
            pairs = zip(returned, plan.batch, strict=False)
            readings = {i: read_result(*pair, circuits, "") for i, pair in enumerate(pairs)}
            plan = planner.settled(plan, pilot_noise(Records(plan, readings)))
        return self.experiment(plan)

    def run(self, experiment: vncdr.Experiment, shots: int | None = None) -> vncdr.Result:
        """The result with the experiment's own shares, or else with ``shots`` on every circuit."""
        return combine(experiment, self._sampled(experiment, shots))

    def run_with_counts(self, experiment: vncdr.Experiment) -> vncdr.Result:
        """The result from whole bit strings, for a budget and circuits that measure."""
        return combine(experiment, self._counts(experiment))

    def experiment(self, plan: Any) -> vncdr.Experiment:
        return vncdr.Experiment(plan, self.source, None)

    def _sampled(self, experiment: vncdr.Experiment, shots: int | None) -> Any:
        shares = shots if experiment.shots is None else np.array(experiment.shots)[:, None]
        return self.sample(self.values(experiment), shares)

    def _counts(self, experiment: vncdr.Experiment) -> list[Bits]:
        counts = self.rng.multinomial(experiment.shots, self.chances(experiment))
        columns = {qubit: place for place, qubit in enumerate(self.observables.support)}
        packed = pack(self.outcomes)
        return [Bits(packed, 1.0 * row, columns) for row in counts]


def _returns_counts(circuit: Any, shots: int) -> dict[str, int]:
    raise NotImplementedError("only its signature is used")


def _returns_values(circuit: Any, shots: int) -> np.ndarray:
    raise NotImplementedError("only its signature is used")


def plan_of(circuit: Any, executor: Any, **options: Any) -> Any:
    """The plan that a call with this executor starts with."""
    parsed = Options.parse(options)
    return Run(planner_for(circuit, driver_for(executor), parsed), parsed.draw_seed()).plan


def combine(experiment: vncdr.Experiment, results: Any) -> vncdr.Result:
    with warnings.catch_warnings(action="ignore", category=vncdr.MitigationWarning):
        return vncdr.combine_results(experiment, results)


def covers(result: vncdr.Result, exact: float) -> bool:
    low, high = result.interval()
    return low <= exact <= high


def geometric_mean(values: Any) -> float:
    return float(np.exp(np.log(values).mean()))


def in_parallel(function: Any, items: list[Any]) -> list[Any]:
    """Maps over processes of one thread each."""
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", NUMBA_NUM_THREADS="1")
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        return list(pool.map(function, items))


def print_table(title: str, header: list[str], rows: list[list[Any]]) -> None:
    """Prints Markdown."""

    def text(cell: Any) -> str:
        if not isinstance(cell, float):
            return str(cell)
        return f"{cell:,.0f}" if cell >= 100 else f"{cell:#.3g}" if cell >= 1 else f"{cell:#.2g}"

    lines = [header, ["---"] * len(header), *([text(cell) for cell in row] for row in rows)]
    print(f"\n{title}\n", *(f"| {' | '.join(line)} |" for line in lines), sep="\n", flush=True)
