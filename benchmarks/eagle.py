"""Our simulator and fit on the 127-qubit measurements of Kim et al. (2023)."""

import argparse
import sys
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from _harness import print_table
from scipy.interpolate import CubicSpline

import vncdr

sys.path.append(str(Path(__file__).parents[1] / "examples"))
from recorded_hardware_data import FIGURES, TRAINING, draw, mitigate, problem, table


def authors_zne(folder: Path, figure: str, noisy: Any) -> Any:
    """The exponential fit if its uncertainty is below 0.5, else the line, else the noisy value."""
    _, line, line_error, curve, curve_error = table(folder, f"fig{figure}_experiment_mit.txt").T
    return np.where(curve_error < 0.5, curve, np.where(line_error < 0.5, line, noisy[:, 0]))


def exact_curve(folder: Path, figure: str) -> CubicSpline | None:
    name = f"fig{figure}_exact.txt"
    return CubicSpline(*table(folder, name).T) if (folder / name).exists() else None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--figures", type=Path, help="a folder for the picture")
    args = parser.parse_args()
    picture, panels = plt.subplots(2, 2, figsize=(10, 6.6), layout="constrained")
    rows = []
    for axes, figure in zip(panels.flat, FIGURES, strict=True):
        thetas, noisy, mitigated, margins = mitigate(args.folder, figure)
        zne, curve = authors_zne(args.folder, figure, noisy), exact_curve(args.folder, figure)
        axes.plot(thetas, zne, "^", color="C1", label="authors' ZNE")
        draw(axes, figure, thetas, noisy, mitigated, margins)
        if curve is None:
            continue
        axes.plot(curve.x, curve(curve.x), "k", linewidth=1, label="exact")
        circuits, observable = problem(args.folder, figure, thetas)
        simulated = vncdr.NearCliffordSimulator(observable, threshold=1e-5).run(circuits)
        ours, theirs = (
            np.delete(np.abs(v - curve(thetas)), TRAINING).mean() for v in (mitigated, zne)
        )
        covered = np.delete(np.abs(mitigated - curve(thetas)) <= margins, TRAINING)
        largest = np.abs(simulated - curve(thetas)).max()
        share = f"{covered.sum()} of {len(covered)}"
        rows.append([figure, largest, theirs, ours, ours / theirs, share, np.median(margins)])
    header = ["figure", "simulator, largest error", "authors' ZNE", "ours", "ratio"]
    header += ["95% interval covers", "its median half-width"]
    print_table("Mean error on the angles not trained on", header, rows)
    if args.figures:
        panels[0, 0].legend()
        picture.savefig(args.figures / "eagle.png", dpi=85)


if __name__ == "__main__":
    main()
