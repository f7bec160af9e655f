"""Error and coverage on deep circuits and uneven devices, beside amplified ZNE.

Every instance has its own angles, depth, device and training set.
"""

import argparse
from itertools import product
from typing import Any

import numpy as np
from _amplified_zne import AmplifiedZNE
from _harness import Bench, in_parallel, print_table

from vncdr import benchmarks

WORKLOADS = ("quench", "xxz", "kicked", "echo", "maxcut")
ERRORS, BUDGETS = (0.004, 0.01, 0.02), (10**6, 10**7)
DRAWS, RIVAL_DRAWS = 4, 24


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


def measure(case: tuple[str, float, int]) -> Any:
    """Budgets × draws × (error, half-width, rival's squared error, unmitigated error, warned)."""
    workload, error, seed = case
    bench = Bench(*instance(workload, seed), benchmarks.NoisyDevice.uneven(error, seed), seed)
    rival, table = AmplifiedZNE(bench), []
    for budget in BUDGETS:
        experiment = bench.plan(shots=budget, measure=True, random_state=seed)
        theirs = np.mean([(rival(budget) - bench.exact) ** 2 for _ in range(RIVAL_DRAWS)])
        results = [bench.run_with_counts(experiment) for _ in range(DRAWS)]
        table.append(
            [
                (
                    r.value - bench.exact,
                    r.interval()[1] - r.value,
                    theirs,
                    r.unmitigated - bench.exact,
                    bool(r.diagnostics),
                )
                for r in results
            ]
        )
    return table


def summary(trials: Any) -> tuple[float, ...]:
    """RMS errors (unmitigated, ours, the rival's), coverage, relative width, share that warned."""
    errors, halves, theirs, raw, warned = trials.reshape(-1, 5).T
    ours, covered = np.sqrt(np.mean(errors**2)), np.mean(np.abs(errors) <= halves)
    rms = np.sqrt(np.mean(raw**2)), ours, np.sqrt(theirs.mean())
    return *rms, covered, np.median(halves) / ours, warned.mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", type=int, default=6, help="of each workload and error rate")
    parser.add_argument("--first-seed", type=int, default=7000)
    args = parser.parse_args()
    cells = list(product(WORKLOADS, ERRORS))
    seeds = args.first_seed + np.arange(len(cells) * args.instances).reshape(len(cells), -1)
    cases = [(*cell, int(seed)) for cell, own in zip(cells, seeds, strict=True) for seed in own]
    trials = np.reshape(in_parallel(measure, cases), (*seeds.shape, len(BUDGETS), -1))
    for place, budget in enumerate(BUDGETS):
        found = np.array([summary(cell[:, place]) for cell in trials])
        raw, ours, theirs, covered, widths, warned = found.T
        header = ["workload", "error rate", "unmitigated", "ours", "amplified ZNE", "ratio"]
        columns = zip(cells, raw, ours, theirs, covered, widths, strict=True)
        rows = [
            [w, str(e), r, o, t, o / t, f"{c:.0%}, {h:.1f}"] for (w, e), r, o, t, c, h in columns
        ]
        print_table(f"RMS errors at {budget:,} shots", [*header, "coverage, width"], rows)
        logs = np.log(ours / theirs).reshape(len(WORKLOADS), -1)
        each = ", ".join(
            f"{w} {r:.2f}" for w, r in zip(WORKLOADS, np.exp(logs.mean(axis=1)), strict=True)
        )
        print(f"\nGeometric mean of the ratios {np.exp(logs.mean()):.2f}; {each}.")
        print(f"Coverage {covered.mean():.1%}; median width {np.median(widths):.1f}.")
        print(f"A diagnostic was raised in {warned.mean():.1%} of the runs.")


if __name__ == "__main__":
    main()
