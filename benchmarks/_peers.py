"""Mitiq's CDR and ZNE on the benchmark devices.

Mitiq runs once on exact noisy values while we record its circuits. Its fit is then repeated on
those values with shot noise, and the repeat is checked against what Mitiq itself returned.
"""

import warnings
from collections.abc import Callable
from typing import Any

import mitiq.cdr
import mitiq.zne
import numpy as np
from _harness import IDEAL, Bench, Case

from vncdr.benchmarks._device import model_of
from vncdr.frontends._read import read


def _recorder(bench: Bench, device: Any) -> tuple[Callable[[Any], float], list[Any]]:
    seen = []

    def executor(circuit: Any) -> float:
        template = read(circuit).template
        seen.append(model_of(device).values(template, bench.observables, template.angles[None])[0])
        return float(bench.weights @ seen[-1])

    return executor, seen


def _replay(bench: Bench, seen: list[Any], fit: Any, returned: float) -> Callable[[int], float]:
    def value(total: int | None) -> float:
        return fit(bench.sample(np.array(seen), total and total // len(seen)) @ bench.weights)

    if abs(value(None) - returned) > 1e-3 * np.abs(bench.weights).sum():
        print(f"note: Mitiq returned {returned}, and its repeated fit {value(None)}")
    return value


def mitiq_cdr(case: Case, bench: Bench, papers_sizes: bool) -> Callable[[int], float]:
    """The value for a total of shots, with Mitiq's default sizes or the paper's."""
    circuit, _ = case.build("cirq")
    options: dict[str, Any] = {}
    if papers_sizes:
        options = {name: case.recipe[name] for name in ("num_training_circuits", "scale_factors")}
        total = read(circuit).template.non_clifford.sum()
        options["fraction_non_clifford"] = case.recipe["num_non_clifford"] / total
    (executor, seen), (simulator, exact) = _recorder(bench, bench.device), _recorder(bench, IDEAL)
    with warnings.catch_warnings(action="ignore"):
        returned = mitiq.cdr.execute_with_cdr(
            circuit, executor, simulator=simulator, random_state=case.seed, **options
        )

    def fit(noisy: Any) -> float:
        table = np.column_stack([noisy.reshape(len(exact) + 1, -1), np.ones(len(exact) + 1)])
        return table[0] @ np.linalg.lstsq(table[1:], np.array(exact) @ bench.weights)[0]

    return _replay(bench, seen, fit, returned)


def mitiq_zne(case: Case, bench: Bench) -> Callable[[int], float]:
    """Mitiq's default: Richardson extrapolation from random folding at 1, 2 and 3."""
    executor, seen = _recorder(bench, bench.device)

    def fold(circuit: Any, scale_factor: float) -> Any:
        return mitiq.zne.scaling.fold_gates_at_random(circuit, scale_factor, seed=case.seed)

    returned = mitiq.zne.execute_with_zne(case.build("cirq")[0], executor, scale_noise=fold)
    return _replay(bench, seen, lambda noisy: noisy @ [3, -3, 1], returned)
