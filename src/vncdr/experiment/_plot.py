"""The picture of a result."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from vncdr.experiment._result import Result


def plot_result(result: Result) -> Figure:
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.2), dpi=100, layout="constrained")
    exact = result.training_exact
    if len(exact):
        left.axline((exact[0], exact[0]), slope=1, color="0.7", linewidth=1)
        left.plot(exact, result.training_noisy[:, 0], "x", color="C1", label="unmitigated")
        left.plot(exact, result.training_predicted, "o", markersize=4, label="predicted, held out")
        left.legend()
    left.set(xlabel="exact value", ylabel="value", title="Training circuits")

    levels, label = np.array(result.scale_factors), "noise level"
    if len(levels) > 1 and np.ptp(levels) == 0:
        levels, label = np.arange(1, len(levels) + 1), "variant (1 has no insertion)"
    right.plot(levels, result.noisy_values, "x", color="C1", label="measured")
    if picture := result._picture:
        right.errorbar(levels, result.noisy_values, picture.errors, fmt="none", ecolor="C1")
        right.plot(picture.levels, picture.curve, color="C0", linewidth=1, label="fitted decay")
        label_of_band = "decay of 9 in 10 training circuits"
        right.fill_between(
            picture.levels, *picture.band, color="0.88", zorder=0, label=label_of_band
        )
    half = result.interval()[1] - result.value
    right.errorbar(
        [0], [result.value], [half], fmt="o", color="C0", capsize=5, label="mitigated, 95% interval"
    )
    right.set(xlabel=label, ylabel="value", title="Target")
    right.legend()
    return figure
