"""Error against shots on three devices, with every method given the same total."""

import argparse
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from _harness import Bench, Case, in_parallel, make_device, print_table
from _peers import mitiq_cdr, mitiq_zne

BUDGETS, DRAWS = (10**3, 10**4, 10**5, 10**6), 6
METHODS = (
    "none",
    "Mitiq ZNE",
    "Mitiq CDR",
    "Mitiq CDR, paper's sizes",
    "paper's recipe",
    "defaults",
)


def measure(case: Case) -> Any:
    """Budgets × methods of mean absolute errors."""
    bench = Bench(*case.build(), make_device(case.device), case.seed)
    paper = bench.plan(random_state=case.seed, **case.recipe)
    peers = [mitiq_zne(case, bench), mitiq_cdr(case, bench, False), mitiq_cdr(case, bench, True)]
    table = []
    for shots in BUDGETS:
        total, limit = shots * case.circuits, case.recipe["num_non_clifford"]
        ours = bench.piloted(False, shots=total, num_non_clifford=limit, random_state=case.seed)
        draws = [
            [
                bench.weights @ bench.sample(bench.values(paper)[0], total),
                *(peer(total) for peer in peers),
                bench.run(paper, shots).value,
                bench.run(ours).value,
            ]
            for _ in range(DRAWS)
        ]
        table.append(np.abs(np.array(draws) - bench.exact).mean(axis=0))
    return table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=16, help="of random; ising gets half")
    parser.add_argument("--first-seed", type=int, default=2000)
    parser.add_argument("--figures", type=Path, help="a folder for the picture")
    args = parser.parse_args()
    figure, panels = plt.subplots(2, 3, figsize=(11, 6.4), sharex=True, layout="constrained")
    rows = []
    for line, (family, layers) in zip(panels, [("random", 6), ("ising", 4)], strict=True):
        count = args.cases // (2 if family == "ising" else 1)
        for axes, device in zip(line, ("reference", "coherent", "calibrated"), strict=True):
            size = (4 if device == "calibrated" else 8, layers)
            seeds = range(args.first_seed, args.first_seed + count)
            group = [Case(family, size, seed, seed % 4, device) for seed in seeds]
            errors = np.mean(in_parallel(measure, group), axis=0)
            name = f"{group[0].workload}, {device}"
            rows += [
                [name, f"{s:,}", *row] for s, row in zip(BUDGETS, errors.tolist(), strict=True)
            ]
            axes.loglog(BUDGETS, errors, "o-", label=METHODS)
            axes.set_title(name)
        line[0].set_ylabel("mean absolute error")
    print_table("Mean absolute error", ["workload", "shots a circuit", *METHODS], rows)
    if args.figures:
        figure.supxlabel("shots a circuit in the paper's recipe")
        figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=6)
        figure.savefig(args.figures / "shots.png", dpi=85)


if __name__ == "__main__":
    main()
