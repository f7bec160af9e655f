"""The paper's recipe beside ZNE, CDR and our defaults, by workload, width and depth."""

import argparse
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from _harness import Bench, Case, cases, in_parallel, make_device, print_table

import vncdr
from vncdr.running._experiment import parts_of

SHOTS, DRAWS = 10**4, 6
WIDTHS, DEPTHS = (8, 16, 32, 64), (4, 6, 8, 12, 16)
EXACT = ("noisy", "linear ZNE", "Richardson ZNE", "CDR", "vnCDR")
SAMPLED = ("vnCDR, 10⁴ shots", "defaults, same total")


def measure(case: Case) -> dict[str, float]:
    """The absolute error of each method."""
    bench = Bench(*case.build(), make_device(case.device), case.seed)
    paper = bench.plan(random_state=case.seed, **case.recipe)
    result, scale_factors = bench.run(paper), case.recipe["scale_factors"]
    noisy = bench.values(paper).reshape(-1, len(scale_factors), len(bench.weights))[:, 0]
    columns = zip(noisy.T, parts_of(paper).plan.exact.T, strict=True)
    plain = {"regressor": "least_squares", "intercept": True}
    cdr = [vncdr.fit(x[1:], y, **plain).predict(x[0]) for x, y in columns]
    values = [
        result.unmitigated,
        np.polyfit(scale_factors, result.noisy_values, 1)[-1],
        np.polyfit(scale_factors, result.noisy_values, len(scale_factors) - 1)[-1],
        bench.weights @ cdr,
        result.value,
    ]
    errors = dict(zip(EXACT, np.abs(np.array(values) - bench.exact), strict=True))
    total, limit = SHOTS * case.circuits, case.recipe["num_non_clifford"]
    ours = bench.piloted(False, shots=total, num_non_clifford=limit, random_state=case.seed)
    for name, experiment in zip(SAMPLED, (paper, ours), strict=True):
        draws = [bench.run(experiment, SHOTS).value for _ in range(DRAWS)]
        errors[name] = np.abs(np.array(draws) - bench.exact).mean()
    # The mean size of the shot noise, were the whole budget spent on the target.
    errors["floor"] = np.sqrt(2 / np.pi * bench.weights**2 @ (1 - noisy[0] ** 2) / total)
    return errors


def plot_methods(errors: dict[str, Any], path: Path) -> None:
    figure, axes = plt.subplots(figsize=(8, 3.8), layout="constrained")
    names = [*EXACT, *SAMPLED]
    means = {"marker": "s", "markerfacecolor": "C3", "markeredgecolor": "C3"}
    axes.boxplot([errors[name] for name in names], showmeans=True, meanprops=means)
    axes.set_xticklabels([name.replace(", ", ",\n").replace(" ZNE", "\nZNE") for name in names])
    axes.axvline(len(EXACT) + 0.5, color="0.7", linewidth=1)
    axes.set(yscale="log", ylabel="absolute energy error")
    axes.set_title("ising: without shot noise (left of the line) and with it")
    figure.savefig(path, dpi=90)


def plot_scaling(found: dict[str, dict[str, Any]], path: Path) -> None:
    figure, panels = plt.subplots(1, 2, figsize=(10, 3.8), sharey=True, layout="constrained")
    sweeps = [
        ("qubits, at 6 layers", WIDTHS, [(width, 6) for width in WIDTHS]),
        ("layers, at 8 qubits", DEPTHS, [(8, depth) for depth in DEPTHS]),
    ]
    for axes, (label, ticks, sizes) in zip(panels, sweeps, strict=True):
        for name in (*EXACT, *SAMPLED):
            means = [found[f"random{size}"][name].mean() for size in sizes]
            axes.plot(ticks, means, "o--" if name in SAMPLED else "o-", label=name)
        axes.set(xlabel=label, xticks=ticks, yscale="log")
    panels[0].set_ylabel("mean absolute error")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", type=int, default=30, help="of the three main workloads")
    parser.add_argument("--sweep-instances", type=int, default=6, help="of other widths and depths")
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--figures", type=Path, help="a folder for the pictures")
    args = parser.parse_args()

    def seeds(count: int) -> range:
        return range(args.first_seed, args.first_seed + count)

    workloads = [cases("ising", (8, 4), seeds(min(27, args.instances)))]
    for size in dict.fromkeys([*((q, 6) for q in WIDTHS), *((8, p) for p in DEPTHS)]):
        is_main = size in ((8, 6), (64, 6), (8, 16))
        workloads.append(
            cases("random", size, seeds(args.instances if is_main else args.sweep_instances))
        )
    found = {}
    for group in workloads:
        outcomes = in_parallel(measure, group)
        found[group[0].workload] = {k: np.array([o[k] for o in outcomes]) for k in outcomes[0]}
    means = {name: {k: v.mean() for k, v in errors.items()} for name, errors in found.items()}
    rows = [
        [name, m["noisy"], *(m["noisy"] / m[k] for k in EXACT[1:])] for name, m in means.items()
    ]
    print_table("Factors without shot noise", ["workload", "noisy error", *EXACT[1:]], rows)
    paper, ours = SAMPLED
    rows = [
        [name, m[paper], m[ours], m[paper] / m[ours], m["noisy"] / m[ours], m[ours] / m["floor"]]
        for name, m in means.items()
    ]
    header = ["workload", "paper's recipe", "defaults", "gain", "factor", "times the floor"]
    print_table("Mean error at the paper's 10⁴ shots a circuit", header, rows)
    if args.figures:
        plot_methods(found["ising"], args.figures / "methods.png")
        plot_scaling(found, args.figures / "scaling.png")


if __name__ == "__main__":
    main()
