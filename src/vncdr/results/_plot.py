"""Draws the two panels of a result's plot, and the bars of a distribution's."""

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


def draw_histogram(strings: list[str], values: Array, stderrs: Array, noisy: Array) -> Figure:
    """Long strings are cut in the middle, so that their labels leave room for the bars."""
    figure, axes = plt.subplots(figsize=(10, 4.2), dpi=100, layout="constrained")
    places = np.arange(len(strings))
    axes.bar(places - 0.2, values, 0.4, yerr=2 * stderrs, label="mitigated, 95% interval")
    if np.isfinite(noisy).any():
        axes.bar(places + 0.2, noisy, 0.4, label="unmitigated")
    labels = [bits if len(bits) <= 25 else f"{bits[:12]}…{bits[-12:]}" for bits in strings]
    axes.set_xticks(places, labels, rotation=90, family="monospace", size=8)
    axes.set(xlabel="bit string", ylabel="quasi-probability")
    axes.legend()
    return figure
