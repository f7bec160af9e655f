"""What drift during a run does to the value, and what a cap on the circuits does to the error."""

import argparse
from itertools import product
from typing import Any

import numpy as np
from _deep import instance
from _harness import Bench, combine, in_parallel, plan_of, print_table
from qiskit.primitives import StatevectorSampler

from vncdr.benchmarks import NoisyDevice, quench
from vncdr.execution._executor_types import driver_for
from vncdr.running._experiment import parts_of

BUDGET, CAPS, DRAWS = 10**6, (40, 80, 160, 320, None), 6
#: The error rate at the start, in the middle and at the end of a run.
RATES = (0.006, 0.009, 0.012)


def serial(circuit: Any, shots: int) -> dict[str, int]:
    raise NotImplementedError("only its signature is used")


def batched(circuits: Any, shots: int) -> list[dict[str, int]]:
    raise NotImplementedError("only its signature is used")


EXECUTORS = {
    "serial function": (serial, None),
    "batched function": (batched, None),
    "batched function, max_circuits=300": (batched, 300),
    "Qiskit sampler": (StatevectorSampler(), None),
    "Qiskit sampler, max_circuits=300": (StatevectorSampler(), 300),
}


def drift(case: tuple[str, int]) -> tuple[float, float]:
    """How far drift moves the value, and the standard error then, both free of shot noise."""
    (executor, cap), seed = EXECUTORS[case[0]], case[1]
    circuit, observable = quench(steps=4)
    given = {"observable": observable, "shots": BUDGET, "max_circuits": cap, "random_state": seed}
    given["error_rate"] = RATES[1]
    benches = [Bench(circuit, observable, NoisyDevice.uneven(rate, seed), seed) for rate in RATES]
    experiment = benches[0].experiment(plan := plan_of(circuit, executor, **given))
    rows, circuits = dict(enumerate(plan.batch)), parts_of(experiment).circuits
    order = np.concatenate(list(driver_for(executor).batches(rows, circuits)))
    shots, times = np.array(experiment.shots)[order], np.empty((len(order), 1))
    times[order, 0] = 2 * (np.cumsum(shots) - shots / 2) / shots.sum() - 1
    first, middle, last = (bench.chances(experiment) @ bench.parities for bench in benches)
    drifting = middle + times * (last - first) / 2 + times**2 * ((last + first) / 2 - middle)
    result = combine(experiment, drifting)
    return abs(result.value - combine(experiment, middle).value), result.stderr


def capped(case: tuple[str, int]) -> Any:
    """Caps × draws × (error, half-width, circuits)."""
    workload, seed = case
    bench = Bench(*instance(workload, seed), NoisyDevice.uneven(0.01, seed), seed)
    plans = [
        bench.piloted(True, shots=BUDGET, max_circuits=cap or 10**6, random_state=seed)
        for cap in CAPS
    ]
    results = [[bench.run_with_counts(plan) for _ in range(DRAWS)] for plan in plans]
    return [
        [(r.value - bench.exact, r.interval()[1] - r.value, r.num_circuits) for r in draws]
        for draws in results
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--devices", type=int, default=4)
    seeds = range(8000, 8000 + parser.parse_args().devices)
    found = np.array(in_parallel(drift, list(product(EXECUTORS, seeds))))
    moves, stderrs = found.T.reshape(2, len(EXECUTORS), -1)
    largest = zip(EXECUTORS, moves.max(axis=1), (moves / stderrs).max(axis=1), strict=True)
    header = ["executor", "largest move", "in standard errors"]
    print_table("The error rate doubles over the run", header, list(map(list, largest)))
    workloads, rows = ("quench", "xxz", "echo"), []
    found = np.array(in_parallel(capped, list(product(workloads, seeds))))
    for place, cap in enumerate(CAPS):
        errors, halves, circuits = found[:, place].reshape(len(workloads), -1, 3).transpose(2, 0, 1)
        covered = f"{np.mean(np.abs(errors) <= halves):.0%}"
        rms = np.sqrt(np.mean(errors**2, axis=1)).tolist()
        rows.append([cap or "none", int(circuits.max()), *rms, covered])
    header = ["max_circuits", "circuits", *workloads, "covered"]
    print_table(f"RMS error at {BUDGET:,} shots", header, rows)


if __name__ == "__main__":
    main()
