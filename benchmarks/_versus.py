"""Sets our default beside tuned ZNE on one instance, and sums up many such trials."""

from argparse import Namespace
from collections.abc import Callable
from typing import Any

import numpy as np
from _harness import Bench, in_parallel, print_table
from _tuned_zne import TunedZNE

DRAWS, RIVAL_DRAWS = 6, 60
#: What is kept of each draw. The rival's error is already squared and averaged.
FIELDS = ("error", "half", "stderr", "rival", "floor", "unmitigated", "slowdown", "warned")


def trials(bench: Bench, budgets: tuple[int, ...], seed: int, **options: Any) -> Any:
    """Budgets × draws × ``FIELDS``, for a plain function that returns counts."""
    rival, table = TunedZNE(bench), []
    for budget in budgets:
        experiment = bench.piloted(True, shots=budget, random_state=seed, **options)
        theirs = np.mean([(rival(budget) - bench.exact) ** 2 for _ in range(RIVAL_DRAWS)])
        shared = theirs, rival.floor(budget)
        slowdown = _slowdown(bench, experiment)
        results = [bench.run_with_counts(experiment) for _ in range(DRAWS)]
        table.append(
            [
                (
                    *(r.value - bench.exact, r.interval()[1] - r.value, r.stderr),
                    *(*shared, r.unmitigated - bench.exact, slowdown, bool(r.diagnostics)),
                )
                for r in results
            ]
        )
    return np.array(table)


def _slowdown(bench: Bench, experiment: Any) -> float:
    """Our device time over the rival's, whose noise is raised in no time at all."""
    clock = bench.model.noise.clock
    if clock is None:
        return 1.0
    target, qubits = clock.backend.target, bench.observables.support
    pause = clock.backend.configuration().default_rep_delay
    pause += max(target["measure"][qubit,].duration for qubit in qubits)
    ours = bench.seconds(experiment) / sum(experiment.shots)
    return (ours + pause) / (clock.seconds(bench.template) + pause)


def compare(
    measure: Callable[[Any], Any], families: dict[str, list[tuple[Any, str]]], args: Namespace
) -> None:
    """Prints a table of cells for each budget, and then one of the families.

    A cell is (device, workload). ``measure`` turns those, a seed and ``args`` into ``trials``.
    """
    cells = [cell for own in families.values() for cell in own]
    seeds = args.first_seed + np.arange(len(cells) * args.instances).reshape(len(cells), -1)
    cases = [(*cell, int(s), args) for cell, own in zip(cells, seeds, strict=True) for s in own]
    found = np.reshape(in_parallel(measure, cases), (*seeds.shape, len(args.shots), -1))
    totals = []
    for place, budget in enumerate(args.shots):
        summaries = {cell: _summary(own[:, place]) for cell, own in zip(cells, found, strict=True)}
        header = ["device", "workload", *summaries[cells[0]]]
        rows = [[*map(str, cell), *map(float, own.values())] for cell, own in summaries.items()]
        print_table(f"RMS errors at {budget:,} shots", header, rows)
        for family, own in families.items():
            totals.append([family, f"{budget:,}", *_overall([summaries[cell] for cell in own])])
    print_table("Geometric means, and the worst cell", ["devices", "shots", *_OVERALL], totals)


def _summary(cell: Any) -> dict[str, float]:
    """One workload on one device at one budget, over its instances and draws."""
    found = dict(zip(FIELDS, cell.reshape(-1, len(FIELDS)).T, strict=True))
    ours, theirs = _rms(found["error"]), np.sqrt(found["rival"].mean())
    return {
        "unmitigated": _rms(found["unmitigated"]),
        "ours": ours,
        "tuned ZNE": theirs,
        "ratio": ours / theirs,
        "per second": ours / theirs * np.sqrt(found["slowdown"].mean()),
        "floors": ours / _rms(found["floor"]),
        "covered": np.mean(np.abs(found["error"]) <= found["half"]),
        "stderr": np.median(found["stderr"]) / ours,
        "warned": found["warned"].mean(),
    }


def _overall(cells: list[dict[str, float]]) -> list[Any]:
    """The columns of ``_OVERALL``: geometric means over the cells, each beside its worst.

    One instance on which the rival fails can carry a mean, so the median cell stands beside it.
    """
    columns = {name: np.array([cell[name] for cell in cells]) for name in cells[0]}
    means = {
        name: np.exp(np.log(columns[name]).mean())
        for name in ("ratio", "per second", "floors", "stderr")
    }
    return [
        f"{means['ratio']:.2f} ({columns['ratio'].max():.2f})",
        f"{np.median(columns['ratio']):.2f}",
        f"{means['per second']:.2f}",
        f"{means['floors']:.1f}",
        f"{columns['covered'].mean():.1%} ({columns['covered'].min():.0%})",
        f"{means['stderr']:.2f} ({columns['stderr'].max():.2f})",
        f"{columns['warned'].mean():.1%}",
    ]


_OVERALL = [
    "over tuned ZNE",
    "median",
    "at equal time",
    "floors",
    "covered",
    "stderr / RMS",
    "warned",
]


def _rms(values: Any) -> float:
    return float(np.sqrt(np.mean(values**2)))
