"""Draws the two panels of a result's plot."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vncdr._typing import Array
from vncdr.inference._picture import Picture


def two_panels() -> tuple[Figure, Any]:
    return plt.subplots(1, 2, figsize=(10, 4.2), dpi=100, layout="constrained")


def draw_training(axes: Axes, exact: Array, noisy: Array, predicted: Array) -> None:
    """The training circuits' values before and after the fit, against their exact values."""
    if len(exact):
        axes.axline((exact[0], exact[0]), slope=1, color="0.7", linewidth=1)
        axes.plot(exact, noisy[:, 0], "x", color="C1", label="unmitigated")
        axes.plot(exact, predicted, "o", markersize=4, label="predicted, held out")
        axes.legend()
    axes.set(xlabel="exact value", ylabel="value", title="Training circuits")


def draw_target(
    axes: Axes,
    scale_factors: Array,
    noisy: Array,
    value: float,
    half_width: float,
    decay: Picture | None,
) -> None:
    """The target's value at each scale factor, its fitted decay, and the mitigated value at 0."""
    label = "scale factor"
    if len(scale_factors) > 1 and np.ptp(scale_factors) == 0:
        scale_factors, label = np.arange(1, len(scale_factors) + 1), "variant (1 has no insertion)"
    axes.plot(scale_factors, noisy, "x", color="C1", label="measured")
    if decay is not None:
        axes.errorbar(scale_factors, noisy, decay.errors, fmt="none", ecolor="C1")
        axes.plot(decay.scale_factors, decay.curve, color="C0", linewidth=1, label="fitted decay")
        band = "decay of 9 in 10 training circuits"
        axes.fill_between(decay.scale_factors, *decay.band, color="0.88", zorder=0, label=band)
    name = "mitigated, 95% interval"
    axes.errorbar([0], [value], [half_width], fmt="o", color="C0", capsize=5, label=name)
    axes.set(xlabel=label, ylabel="value", title="Target")
    axes.legend()
