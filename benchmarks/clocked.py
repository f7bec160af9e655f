"""Error and coverage on IBM's devices with a clock, beside tuned ZNE at equal total shots.

Every instance has its own angles, depth, chain of qubits, detunings and training set. The executor
is a plain function that returns counts, unless an option says what else the call knows.
"""

import argparse
from itertools import product
from typing import Any

import numpy as np
from _clocked import FAMILIES, WORKLOADS, backend_of, setting
from _harness import Bench, in_parallel, print_table
from _versus import OVERALL, overall, summary, trials

from vncdr.frontends._qiskit_properties import device_facts

KNOWS = ("pilot", "calibration", "nothing", "3x", "1/3")


def measure(case: tuple[str, str, int, argparse.Namespace]) -> Any:
    device, workload, seed, args = case
    bench, facts = Bench(*setting(workload, device, seed, not args.development), seed), None
    options: dict[str, Any] = {}
    if args.knows != "pilot":
        facts = device_facts(backend_of(device))
        used = {tuple(sorted(qubits)) for qubits in bench.template.qubits} & facts.gates.keys()
        error = float(np.mean([facts.gates[pair].error for pair in used]))
        options = {
            "calibration": {"facts": facts},
            "nothing": {"answers_at_once": False},
            "3x": {"error_rate": 3 * error},
            "1/3": {"error_rate": error / 3},
        }[args.knows]
    return trials(bench, args.shots, seed, **options)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", type=int, default=4, help="of each workload and device")
    parser.add_argument("--first-seed", type=int, default=16000)
    parser.add_argument("--shots", type=int, nargs="+", default=[10**6, 10**7])
    parser.add_argument("--knows", choices=KNOWS, default="pilot", help="3x and 1/3: error_rate")
    parser.add_argument("--development", action="store_true", help="uses the other chains")
    args = parser.parse_args()
    cells = list(product([name for names in FAMILIES.values() for name in names], WORKLOADS))
    seeds = args.first_seed + np.arange(len(cells) * args.instances).reshape(len(cells), -1)
    cases = [(*cell, int(s), args) for cell, own in zip(cells, seeds, strict=True) for s in own]
    found = np.reshape(in_parallel(measure, cases), (*seeds.shape, len(args.shots), -1))
    totals = []
    for place, budget in enumerate(args.shots):
        summaries = {cell: summary(own[:, place]) for cell, own in zip(cells, found, strict=True)}
        header = ["device", "workload", *summaries[cells[0]]]
        rows = [[*cell, *map(float, own.values())] for cell, own in summaries.items()]
        print_table(f"RMS errors at {budget:,} shots", header, rows)
        for family, names in FAMILIES.items():
            own = [summaries[cell] for cell in cells if cell[0] in names]
            totals.append([family, f"{budget:,}", *overall(own)])
    print_table("Geometric means, and the worst cell", ["devices", "shots", *OVERALL], totals)


if __name__ == "__main__":
    main()
