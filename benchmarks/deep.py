"""Error and coverage on deep circuits and uneven devices, beside tuned ZNE at equal total shots.

Every instance has its own angles, depth, device and training set.
"""

import argparse
from itertools import product
from typing import Any

import numpy as np
from _harness import Bench
from _versus import compare, trials

from vncdr import benchmarks

WORKLOADS = ("quench", "xxz", "kicked", "echo", "maxcut")
ERRORS = {"0.004 and 0.01": (0.004, 0.01), "0.02": (0.02,)}


def instance(workload: str, seed: int, num_qubits: int = 8) -> tuple[Any, Any]:
    """The workload with each angle moved by up to 20%, and up to one step more or fewer."""
    rng = np.random.default_rng(seed)
    a, b, *others = rng.uniform(0.8, 1.2, 8)
    more, size = int(rng.integers(-1, 2)), {"num_qubits": num_qubits}
    if workload == "quench":
        return benchmarks.quench(0.5 * a, -0.5 * b, steps=8 + more, **size)
    if workload == "xxz":
        return benchmarks.xxz(0.3 * a, 0.6 * b, steps=6 + more, **size)
    if workload == "kicked":
        return benchmarks.kicked(0.6 * a, steps=12 + more, **size)
    if workload == "echo":
        return benchmarks.echo(0.3 * a, seed=seed, steps=5 + more, **size)
    gammas, betas = np.reshape(others, (2, 3)) * [[0.42, 0.8, 0.94], [0.61, 0.46, 0.24]]
    return benchmarks.maxcut(gammas, betas, seed=seed, **size)


def measure(case: tuple[float, str, int, argparse.Namespace]) -> Any:
    error, workload, seed, args = case
    bench = Bench(*instance(workload, seed), benchmarks.NoisyDevice.uneven(error, seed), seed)
    return trials(bench, args.shots, seed)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", type=int, default=6, help="of each workload and error rate")
    parser.add_argument("--first-seed", type=int, default=27000)
    parser.add_argument("--shots", type=int, nargs="+", default=[10**6, 10**7])
    parser.add_argument("--workloads", choices=WORKLOADS, nargs="+", default=WORKLOADS)
    parser.add_argument("--noisiest", action="store_true", help="only the error rate 0.02")
    args = parser.parse_args()
    names = ["0.02"] if args.noisiest else ERRORS
    compare(measure, {name: list(product(ERRORS[name], args.workloads)) for name in names}, args)


if __name__ == "__main__":
    main()
