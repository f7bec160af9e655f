"""What a mitigated call returns."""

import html
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from vncdr._typing import Array
from vncdr.inference._picture import Picture
from vncdr.inference._uncertainty import half_width

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _empty(*shape: int) -> Any:
    return field(default_factory=lambda: np.zeros(shape))


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A mitigated value, its error bar, and the data behind it.

    Attributes:
        value: The mitigated value.
        stderr: Its standard error: shot noise on the target and in training, and the doubt about
            the way back to zero noise.
        unmitigated: The device's value at the lowest level; ``value`` if ``is_exact``.
        is_exact: True if no angle affects the observable. The value is then simulated, the device
            is not used, and the arrays below are empty.
        diagnostics: Code → message, for each sign that the value may be wrong.
        coefficients: The weight of each level; terms × levels where several terms were fitted.
            The default estimator is not linear, so its weights hold for this target alone.
        intercept: The fit's constant, for the whole observable.
        scale_factors: The noise levels, in ascending order. With Pauli insertions all are 1.
        noisy_values: The target's value at each level.
        training_exact: The exact value of each training circuit.
        training_noisy: Training circuits × levels: their values on the device.
        training_predicted: Each training circuit's value by a fit that did not see it.
        num_circuits: How many circuits were run.
        shots: How many shots they took in all, if known.
        model: A ``TrainedModel`` that corrects further circuits of this skeleton; None if
            ``is_exact``.
    """

    value: float
    stderr: float
    unmitigated: float
    is_exact: bool = False
    diagnostics: Mapping[str, str] = field(default_factory=dict)
    coefficients: Array = _empty(0)  # noqa: RUF009
    intercept: float = 0.0
    scale_factors: tuple[float, ...] = ()
    noisy_values: Array = _empty(0)  # noqa: RUF009
    training_exact: Array = _empty(0)  # noqa: RUF009
    training_noisy: Array = _empty(0, 0)  # noqa: RUF009
    training_predicted: Array = _empty(0)  # noqa: RUF009
    num_circuits: int = 0
    shots: int | None = 0
    model: Any = None
    _freedom: int = 1
    _covariance: Array = _empty(0, 0)  # noqa: RUF009
    _picture: Picture | None = None

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """The range that holds the exact value with this probability, by Student's t.

        >>> low, high = Result(value=1.0, stderr=0.1, unmitigated=0.8, _freedom=30).interval()
        >>> round(low, 2), round(high, 2)
        (0.8, 1.2)
        """
        half = half_width(self.stderr, self._freedom, level)
        return self.value - half, self.value + half

    def plot(self) -> "Figure":
        """Predicted against exact for the training set, and the target's decay by level.

        The second panel has the target's values with their standard errors, the fitted curve down
        to zero noise, and the band in which nine in ten training circuits decay.

        >>> Result(value=1.0, stderr=0.0, unmitigated=1.0, is_exact=True).plot()
        <Figure size 1000x420 with 2 Axes>
        """
        from vncdr.experiment._plot import plot_result

        return plot_result(self)

    def __float__(self) -> float:
        return self.value

    def _rows(self) -> list[tuple[str, str]]:
        if self.is_exact:
            rows = [("value", f"{self.value:.6g} (exact: the observable's cone is Clifford)")]
        else:
            levels = ", ".join(f"{level:g}" for level in dict.fromkeys(self.scale_factors))
            shots = f", {self.shots:,} shots" if self.shots else ""
            rows = [
                ("value", f"{self.value:.6g} ± {self.stderr:.2g}"),
                ("95% interval", "{:.6g} to {:.6g}".format(*self.interval())),
                ("unmitigated", f"{self.unmitigated:.6g}"),
                ("training", f"{len(self.training_exact)} circuits, levels {levels}"),
                ("cost", f"{self.num_circuits:,} circuits{shots}"),
            ]
        return rows + [("warning", message) for message in self.diagnostics.values()]

    def __repr__(self) -> str:
        return "Result\n" + "\n".join(f"  {name:<13} {text}" for name, text in self._rows())

    def _repr_html_(self) -> str:
        cell = '<tr><th style="text-align:left">{}</th><td style="text-align:left">{}</td></tr>'
        rows = (cell.format(name, html.escape(text)) for name, text in self._rows())
        return f"<table>{''.join(rows)}</table>"
