"""Clifford perturbation: the truncation error, and the methods on Trotter circuits."""

import argparse
from itertools import product
from pathlib import Path
from typing import Any

import cirq
import matplotlib.pyplot as plt
import numpy as np
from _harness import Bench, in_parallel, print_table

import vncdr
from vncdr.benchmarks import NoisyDevice, trotter

SHOTS, SCALE_FACTORS, DRAWS = 10**4, (1, 1.2, 1.6), 4
TIED = vncdr.Perturbation(keep_equal=True)
ZNE = {"scale_noise": "device", "scale_factors": SCALE_FACTORS, "num_training_circuits": 64}
PEC = {"variants": vncdr.PauliInsertions(20), "num_training_circuits": 128, "regressor": "ridge"}
METHODS: dict[str, dict[str, Any]] = {
    "CPDR-ZNE": ZNE | {"training": TIED, "regressor": "ridge"},
    "CPDR-ZNE, angles apart": ZNE | {"training": "perturbation", "regressor": "ridge"},
    "CPDR-PEC": PEC | {"training": TIED},
    "learned PEC": PEC | {"training": vncdr.Perturbation(max_angle=0)},
    "vnCDR": ZNE | {"training": "gaussian", "regressor": "least_squares"},
    "defaults, no budget": ZNE,
}
#: These get the total of CPDR-ZNE as their budget.
BUDGETED: dict[str, dict[str, Any]] = {
    "defaults, budget": {},
    "CPDR-ZNE, budget": {"training": TIED},
    "CPDR-ZNE, budget and twirls": {"training": TIED, "num_twirls": 32},
}


def truncation_error(width: int, angle: float, order: int) -> float:
    """Five blocks of RX, RZ and a ladder of CZ, with one angle throughout, against Cirq."""
    qubits = cirq.LineQubit.range(width)
    block = [cirq.rx(angle).on_each(qubits), cirq.rz(angle).on_each(qubits)]
    circuit = cirq.Circuit([*block, list(map(cirq.CZ, qubits, qubits[1:]))] * 5)
    observable = sum(map(cirq.Z, qubits)) / width
    state = circuit.final_state_vector(dtype=np.complex128)
    exact = observable.expectation_from_state_vector(state, {q: q.x for q in qubits}).real
    return abs(vncdr.NearCliffordSimulator(observable, max_order=order)(circuit) - exact)


def truncation(figures: Path | None) -> None:
    orders, widths, divisors = range(1, 10), range(2, 16), (5, 10, 20, 40)
    by_order = [[truncation_error(15, np.pi / d, m) for d in divisors] for m in orders]
    by_width = [[truncation_error(n, np.pi / 20, m) for m in orders[::2]] for n in widths]
    angles, names = [f"π/{d}" for d in divisors], [f"M = {m}" for m in orders[::2]]
    print_table(
        "Error at 15 qubits",
        ["M", *angles],
        [[m, *r] for m, r in zip(orders, by_order, strict=True)],
    )
    print_table(
        "Error at π/20",
        ["qubits", *names],
        [[n, *r] for n, r in zip(widths, by_width, strict=True)],
    )
    if figures:
        figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
        left.semilogy(orders, by_order, "o-", label=angles)
        left.set(xlabel="order M", ylabel="absolute error", title="15 qubits")
        right.semilogy(widths, by_width, "o-", label=names)
        right.set(xlabel="qubits", title="angle π/20")
        left.legend()
        figure.legend(*right.get_legend_handles_labels(), loc="outside right center")
        figure.savefig(figures / "truncation.png", dpi=90)


def squared_errors(point: tuple[int, tuple[float, float]]) -> dict[str, float]:
    seed, angles = point
    bench = Bench(*trotter(*angles, framework="qiskit"), NoisyDevice(), seed)
    total = SHOTS * len(SCALE_FACTORS) * (ZNE["num_training_circuits"] + 1)
    plans = {name: options | {"shots_per_circuit": SHOTS} for name, options in METHODS.items()}
    plans |= {name: {"scale_noise": "device", "shots": total} | o for name, o in BUDGETED.items()}
    values: dict[str, list[float]] = {}
    for name, options in plans.items():
        experiment = bench.plan(random_state=seed, **options)
        results = [bench.run(experiment) for _ in range(DRAWS)]
        values[name] = [result.value for result in results]
        if name == "vnCDR":
            noisy = np.array([result.noisy_values for result in results]).T
            values["no mitigation"] = noisy[0]
            values["linear ZNE"] = np.polyfit(SCALE_FACTORS, noisy, 1)[-1]
            values["quadratic ZNE"] = np.polyfit(SCALE_FACTORS, noisy, 2)[-1]
            # An exponential fits only values of one sign; elsewhere the line stands in.
            curve = np.sign(noisy[0]) * np.exp(
                np.polyfit(SCALE_FACTORS, np.log(np.abs(noisy) + 1e-12), 1)[-1]
            )
            fits = (noisy * noisy[0] > 0).all(axis=0) & (np.abs(curve) < 1.5)
            values["exponential ZNE"] = np.where(fits, curve, values["linear ZNE"])
    return {name: np.mean((np.array(found) - bench.exact) ** 2) for name, found in values.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--grid", type=int, default=4, help="points along each angle")
    parser.add_argument("--figures", type=Path, help="a folder for the picture")
    args = parser.parse_args()
    truncation(args.figures)
    steps = (np.arange(args.grid) + 0.5) / args.grid * np.pi / 2
    outcomes = in_parallel(squared_errors, list(enumerate(product(steps, -steps), 3000)))
    means = {name: float(np.mean([o[name] for o in outcomes])) for name in outcomes[0]}
    rows = [[name, f"{means[name]:.1e}"] for name in sorted(means, key=means.__getitem__)]
    print_table("trotter", ["method", "mean squared error"], rows)


if __name__ == "__main__":
    main()
