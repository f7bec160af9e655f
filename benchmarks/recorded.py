"""``vncdr.fit`` on the mirror and randomized-benchmarking circuits of Russo et al. (2022).

Each circuit is a target, with the other three of its depth as training circuits. All exact values
are 1. The rival divides the target's first scale factor by the training circuits' mean there.
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from _harness import print_table

import vncdr

VENDORS = {"ibmq": "IBM", "ionq": "IonQ", "rigetti": "Rigetti"}
SCALE_FACTORS, SHOTS = (1, 2, 3), 3333


def depths(folder: Path, vendor: str) -> Iterator[tuple[Any, Any]]:
    """For each depth, circuits × scale factors of the values, and of their standard errors."""
    for path in sorted(folder.glob(f"{vendor}_zne_*.txt")):
        by_chance = 2.0 ** -int(path.name.split("_")[3])
        for shares in np.loadtxt(path, ndmin=2).reshape(-1, 4, len(SCALE_FACTORS)):
            stderr = np.sqrt(np.maximum(shares * (1 - shares), 1 / SHOTS) / SHOTS)
            yield (shares - by_chance) / (1 - by_chance), stderr / (1 - by_chance)


def corrected(noisy: Any, stderr: Any, place: int) -> list[float]:
    """The value by each method, then our interval's half-width and whether it warned."""
    target, others = noisy[place], np.arange(len(noisy)) != place
    training, ones = noisy[others], np.ones(others.sum())
    model = vncdr.fit(training, ones, scale_factors=SCALE_FACTORS, stderr=stderr[others])
    with warnings.catch_warnings(record=True, action="always") as issued:
        low, high = model.interval(target, stderr[place])
    rescaled = target[0] / training[:, 0].mean()
    richardson = target @ [3, -3, 1]
    plain = vncdr.fit(training, ones).predict(target)
    ours = [model.predict(target), plain, (high - low) / 2, bool(issued)]
    return [target[0], richardson, rescaled, *ours]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder, rows = parser.parse_args().folder, []
    for vendor, name in VENDORS.items():
        found = [corrected(*own, place) for own in depths(folder, vendor) for place in range(4)]
        *values, halves, warned = np.transpose(found)
        errors = np.abs(np.subtract(values, 1))
        cells = [f"{own.mean():.3f} ({own.max():.2f})" for own in errors]
        covered = f"{np.mean(errors[3] <= halves):.0%}"
        rows.append([name, len(found), *cells, covered, np.median(halves), f"{warned.mean():.0%}"])
    header = ["device", "targets", "unmitigated", "Richardson", "rescaled", "ours"]
    header += ["ours, values alone", "covered", "median half-width", "warned"]
    print_table("Mean error, with the largest in brackets", header, rows)


if __name__ == "__main__":
    main()
