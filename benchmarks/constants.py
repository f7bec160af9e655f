"""How far the error moves when a statistical constant is halved or doubled.

Every setting is judged on the same instances and the same draws of shots. A constant of the planner
changes the circuits, so its figures also have the scatter of new twirls.
"""

import argparse
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from _deep import WORKLOADS, instance
from _harness import Bench, Case, combine, in_parallel, print_table

from vncdr.benchmarks import NoisyDevice
from vncdr.running._experiment import parts_of

SHOTS, DRAWS = 10**6, 2
OF_ESTIMATOR = (
    "ALIGNED_SPREAD", "CORRELATION", "WIDER", "LIGHT_SHARE", "USUAL_SPREAD", "USUAL_VALUE",
    "UNSCALED", "SITE_SPREAD", "READOUT_LOSS", "TAILS", "CLEAR_VALUE", "CLEAR_GAP", "UNTWIRLED",
)  # fmt: skip
OF_PLANNER = ("CHECK_SHARE", "CIRCUITS_PER_ROOT", "FARTHEST_LOSS")
#: These lie between 0 and 1, so their odds are halved and doubled.
SHARES = ("CORRELATION",)
FAMILIES = (
    *WORKLOADS,
    "ising",
    "random",
    "untwirled ising",
    "untwirled random",
    "untwirled quench",
)


@contextmanager
def scaled(name: str, factor: float) -> Iterator[None]:
    """Scales a constant in every module that has it."""
    ours = [module for key, module in sys.modules.items() if key.startswith("vncdr.")]
    holders = [module for module in ours if name in vars(module)]
    usual = getattr(holders[0], name)
    value = usual * factor / (1 + usual * (factor - 1) * (name in SHARES))
    for module in holders:
        setattr(module, name, value)
    yield
    for module in holders:
        setattr(module, name, usual)


def bench_of(family: str, seed: int) -> Bench:
    workload = family.split()[-1]
    if workload in WORKLOADS:
        problem = instance(workload, seed, num_qubits=6 if family == workload else 4)
    else:
        problem = Case(workload, (6, 4 if workload == "ising" else 6), seed, seed % 4).build()
    return Bench(*problem, NoisyDevice.uneven((0.004, 0.01)[seed % 2], seed), seed)


def afresh(experiment: Any) -> Any:
    """The experiment without what its paths have worked out under another setting."""
    run = parts_of(experiment)
    paths = run.plan.paths and replace(run.plan.paths)
    return type(experiment)(replace(run.plan, paths=paths), run.circuits.source, None)


def measure(case: tuple[str, int, list[tuple[str, float]]]) -> Any:
    """Settings × draws × (error, half-width)."""
    family, seed, settings = case
    bench = bench_of(family, seed)
    options = {"num_twirls": 0} if family.startswith("untwirled") else {}
    is_exact = bool(options) and seed % 4 < 2  # untwirled runs often have no shot noise

    def drawn() -> tuple[Any, list[Any]]:
        bench.rng, budget = np.random.default_rng(seed), None if is_exact else SHOTS
        experiment = bench.piloted(False, shots=budget, random_state=seed, **options)
        values, shots = bench.values(experiment), budget and np.array(experiment.shots)[:, None]
        return experiment, [bench.sample(values, shots) for _ in range(DRAWS)]

    usual, found = drawn(), []
    for name, factor in settings:
        with scaled(name, factor):
            experiment, draws = drawn() if name in OF_PLANNER else usual
            results = [combine(afresh(experiment), draw) for draw in draws]
        found.append([(r.value - bench.exact, r.interval()[1] - r.value) for r in results])
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", type=int, default=6, help="of each family")
    parser.add_argument("--first-seed", type=int, default=41000)
    parser.add_argument("--constants", nargs="+", default=[*OF_ESTIMATOR, *OF_PLANNER])
    args = parser.parse_args()
    settings = [("TAILS", 1.0), *((name, f) for name in args.constants for f in (0.5, 2.0))]
    seeds = range(args.first_seed, args.first_seed + args.instances)
    found = np.array(in_parallel(measure, [(f, s, settings) for f in FAMILIES for s in seeds]))
    errors, halves = np.moveaxis(found.reshape(len(FAMILIES), len(seeds), *found.shape[1:]), -1, 0)
    ratios, bars = np.sqrt((errors**2).mean(axis=(1, 3))), np.median(halves, axis=(1, 3))
    ratios, bars = np.log(ratios / ratios[:, :1]), np.log(bars / bars[:, :1])
    covered = (np.abs(errors) <= halves).mean(axis=(0, 1, 3))
    rows = [
        [
            name,
            factor,
            *(f"{np.expm1(x):+.0%}" for x in (own.mean(), own.max(), bar.mean())),
            f"{share:.0%}",
        ]
        for (name, factor), own, bar, share in zip(settings, ratios.T, bars.T, covered, strict=True)
    ]
    header = ["constant", "times", "RMS error", "in the worst family", "half-width", "covered"]
    rows[0][0] = "none"
    print_table("Changes from the usual value, as geometric means over the families", header, rows)


if __name__ == "__main__":
    main()
