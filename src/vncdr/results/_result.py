"""What a mitigated call returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from vncdr._typing import Array
from vncdr.inference._picture import Picture
from vncdr.inference._student import half_width
from vncdr.results._table import ShownAsTable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from vncdr import TrainedModel


def _empty(*shape: int) -> Any:
    return field(default_factory=lambda: np.zeros(shape))


@dataclass(frozen=True, eq=False, repr=False)
class Result(ShownAsTable):
    """A mitigated value, its error bar, and the data behind it.

    Attributes:
        value: The mitigated value.
        stderr: Its standard error: shot noise on the target and in training, and what the
            scale factors leave open of the way back to zero noise.
        unmitigated: The device's value at the lowest scale factor; NaN if the device did not
            measure it. In a twirled run it is that of the twirled circuits, which may have more
            pulses than your own.
        is_exact: True if no angle affects the observable. The value is then simulated. Unless
            another observable needs it, the device is not used, and the arrays below are empty.
        diagnostics: Code → message, for each sign that the value may be wrong.
        coefficients: The weight of each scale factor; terms × scale factors where several terms
            were fitted. The default estimator is not linear, so its weights hold for this target
            alone.
        intercept: The fit's constant, for the whole observable.
        scale_factors: The noise levels, in ascending order. With Pauli insertions all are 1.
        noisy_values: The target's value at each scale factor. Where a measurement group did without
            a scale factor, its terms count with what their paths would have left.
        training_exact: The exact value of each training circuit. One that serves a single group
            counts only that group's terms.
        training_noisy: Training circuits × scale factors: their values on the device.
        training_predicted: Each training circuit's value by a fit that did not see it.
        num_circuits: How many circuits were run.
        shots: How many shots came back in all, if known.
        model: A ``TrainedModel`` that corrects further circuits of this skeleton; None if the
            device was not used.
        method: Which estimator gave the value, in words.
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
    model: "TrainedModel" = None  # type: ignore[assignment]
    method: str = ""
    _freedom: int = 1
    _covariance: Array = _empty(0, 0)  # noqa: RUF009
    _picture: Picture | None = None
    _noise: float = 0.0

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """The range that holds the exact value with this probability, by Student's t.

        >>> low, high = Result(value=1.0, stderr=0.1, unmitigated=0.8, _freedom=30).interval()
        >>> round(low, 2), round(high, 2)
        (0.8, 1.2)
        """
        half = half_width(self.stderr, self._freedom, level)
        return self.value - half, self.value + half

    def plot(self) -> "Figure":
        """Predicted against exact for the training set, and the target's decay by scale factor.

        The second panel has the target's values with their standard errors, the fitted curve down
        to zero noise, and the band in which nine in ten training circuits decay.

        >>> Result(value=1.0, stderr=0.0, unmitigated=np.nan, is_exact=True).plot()
        <Figure size 1000x420 with 2 Axes>
        """
        from vncdr.results import _plot

        figure, (left, right) = _plot.two_panels()
        _plot.draw_training(left, self.training_exact, self.training_noisy, self.training_predicted)
        half = self.interval()[1] - self.value
        scale_factors, noisy = np.array(self.scale_factors), self.noisy_values
        _plot.draw_target(right, scale_factors, noisy, self.value, half, self._picture)
        return figure

    def __float__(self) -> float:
        return self.value

    def _rows(self) -> list[tuple[str, str]]:
        if self.is_exact:
            rows = [("value", f"{self.value:.6g} (exact: no angle affects the observable)")]
        else:
            scale_factors = ", ".join(
                f"{scale_factor:g}" for scale_factor in dict.fromkeys(self.scale_factors)
            )
            shots = f", {self.shots:,} shots" if self.shots else ""
            rows = [
                ("value", f"{self.value:.6g} ± {self.stderr:.2g}"),
                ("95% interval", "{:.6g} to {:.6g}".format(*self.interval())),
                ("unmitigated", f"{self.unmitigated:.6g}"),
                ("method", self.method),
                ("training", f"{len(self.training_exact)} circuits, scale factors {scale_factors}"),
                ("cost", f"{self.num_circuits:,} circuits{shots}"),
            ]
        return rows + [("warning", message) for message in self.diagnostics.values()]


def coefficient_covariance(result: Result) -> Array:
    """The covariance of the coefficients; empty if there are too many."""
    return result._covariance


def shot_variance(result: Result) -> float:
    """The part of the squared standard error that falls in proportion as the shots grow."""
    return result._noise


def joined(first: Result, second: Result) -> Result:
    """Two rounds for one value, weighed by their errors.

    Their shot noise is independent. The rest of their errors is taken to be the same.
    """
    if first.is_exact or not 0 < first.stderr + second.stderr < np.inf:
        return second
    shares = np.array([second.stderr, first.stderr]) ** 2 / (first.stderr**2 + second.stderr**2)
    noises = np.array([first._noise, second._noise])
    rests = np.sqrt(np.maximum(np.array([first.stderr, second.stderr]) ** 2 - noises, 0))
    noise = float(shares**2 @ noises)
    return replace(
        min(second, first, key=lambda result: result.stderr),
        value=float(shares @ [first.value, second.value]),
        stderr=float(np.sqrt(noise + (shares @ rests) ** 2)),
        num_circuits=first.num_circuits + second.num_circuits,
        shots=(first.shots or 0) + (second.shots or 0),
        _noise=noise,
    )


def present(results: list[Result], several: bool, full_output: bool) -> Any:
    """What the user asked for: values or results, one or many."""
    if full_output:
        return results if several else results[0]
    return np.array([result.value for result in results]) if several else results[0].value
