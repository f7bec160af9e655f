"""Error and coverage on IBM's devices with a clock, beside tuned ZNE at equal total shots.

Every instance has its own angles, depth, chain of qubits, detunings and training set. The executor
is a plain function that returns counts, unless an option says what else the call knows.
"""

import argparse
from itertools import product
from typing import Any

import numpy as np
from _clocked import FAMILIES, WORKLOADS, backend_of, setting
from _harness import Bench
from _versus import compare, trials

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
    parser.add_argument("--first-seed", type=int, default=26000)
    parser.add_argument("--shots", type=int, nargs="+", default=[10**6, 10**7])
    parser.add_argument("--knows", choices=KNOWS, default="pilot", help="3x and 1/3: error_rate")
    parser.add_argument("--development", action="store_true", help="uses the other chains")
    families = {family: list(product(names, WORKLOADS)) for family, names in FAMILIES.items()}
    compare(measure, families, parser.parse_args())


if __name__ == "__main__":
    main()
