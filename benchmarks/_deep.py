"""Random instances of the deep workloads."""

from typing import Any

import numpy as np

from vncdr import benchmarks

WORKLOADS = ("quench", "xxz", "kicked", "echo", "maxcut")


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
