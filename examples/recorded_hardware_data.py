"""Mitigates 127-qubit measurements that were recorded elsewhere, and plots them.

The data are those of Kim et al., "Evidence for the utility of quantum computing before fault
tolerance", Nature 618, 500 (2023), CC BY-SA 4.0. `docs/benchmarks.md` lists the files.

    python examples/recorded_hardware_data.py DATA_FOLDER picture.png
"""

import sys
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import vncdr
from vncdr.benchmarks import kicked_ising, pauli_sum

#: The Trotter steps of each figure, and whether one more RX layer follows.
FIGURES = {"3b": (5, False), "3c": (5, False), "4a": (5, True), "4b": (20, False)}
#: The noise levels of each figure.
LEVELS = {"3b": (1, 1.2, 1.6), "3c": (1, 1.2, 1.6), "4a": (1, 1.3, 1.6), "4b": (1, 1.2, 1.6)}
#: The two smallest and the two largest angles are close to Clifford, so we can simulate them.
TRAINING = [0, 1, -2, -1]


def table(folder: Path, name: str) -> Any:
    rows = np.loadtxt(folder / name, delimiter=",", encoding="utf-8-sig")
    return rows[rows[:, 0].argsort()]


def problem(folder: Path, figure: str, thetas: Any) -> tuple[list[Any], Any]:
    """The circuit at each angle, and the observable."""
    steps, final_kick = FIGURES[figure]
    edges = np.loadtxt(folder / "edges.txt", delimiter=",", dtype=int, encoding="utf-8-sig")
    letters = (folder / f"fig{figure}_pauli.txt").read_text(encoding="utf-8-sig").strip()
    circuits = [kicked_ising(edges, theta, steps, final_kick=final_kick) for theta in thetas]
    return circuits, pauli_sum([(letters, range(len(letters)), 1.0)], len(letters))


def mitigate(folder: Path, figure: str) -> tuple[Any, Any, Any, Any]:
    """The angles, the noisy values at each level, the mitigated values and their 95% margins."""
    rows = table(folder, f"fig{figure}_experiment_unmit.txt")
    thetas, noisy = rows[:, 0], rows[:, 1:]
    resamples = table(folder, f"fig{figure}_bootstrap_unmit.txt")[:, 1:].reshape(*noisy.shape, -1)
    circuits, observable = problem(folder, figure, thetas[TRAINING])
    exact = vncdr.NearCliffordSimulator(observable, threshold=5e-5).run(circuits)
    stderr = resamples.std(axis=2, ddof=1)
    model = vncdr.fit(noisy[TRAINING], exact, scale_factors=LEVELS[figure], stderr=stderr[TRAINING])
    low, high = model.interval(noisy, stderr)
    return thetas, noisy, model.predict(noisy), (high - low) / 2


def draw(axes: Any, figure: str, thetas: Any, noisy: Any, mitigated: Any, margins: Any) -> None:
    axes.plot(thetas, noisy[:, 0], "x", color="0.5", label="unmitigated")
    axes.errorbar(thetas, mitigated, margins, fmt="o", color="C0", label="mitigated, 95% interval")
    axes.plot(thetas[TRAINING], mitigated[TRAINING], "o", color="w", markersize=3, zorder=3)
    axes.set(xlabel="θ_h", ylabel="value", title=f"{figure} (rings: training angles)")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    found = mitigate(Path(sys.argv[1]), "3b")
    for theta, levels, value, _ in zip(*found, strict=True):
        print(f"θ_h = {theta:.2f}  noisy {levels[0]:7.3f}  mitigated {value:7.3f}")
    draw(plt.gca(), "3b", *found)
    plt.legend()
    plt.savefig(sys.argv[2])
