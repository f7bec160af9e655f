"""The numbers behind the plot of a target's decay."""

from dataclasses import dataclass, replace

import numpy as np

from vncdr._typing import Array
from vncdr.inference._calibration import Calibration
from vncdr.inference._extrapolation import Extrapolation, Measured

#: How many of a curve's points lie below the lowest level, and how many from there on.
_BELOW, _CURVE_POINTS = 8, 25
#: Nine in ten training circuits lie within this many standard deviations of their mean rate.
_BAND = 1.645


@dataclass(frozen=True, eq=False)
class Picture:
    """The target's decay, for a plot. Below the lowest level, all noise shrinks in proportion.

    Attributes:
        errors: The standard error of the target's value at each level.
        levels: Noise levels from 0 to the highest.
        curve: The fitted value at each of them.
        band: 2 × those levels: where the value would lie if it decayed like a training circuit.
    """

    errors: Array
    levels: Array
    curve: Array
    band: Array

    def shifted(self, offset: float) -> "Picture":
        return replace(self, curve=self.curve + offset, band=self.band + offset)

    def ending_at(self, value: float) -> "Picture":
        """The same decay, bent a little below the lowest level so that it ends at ``value``."""
        change = (value - self.curve[0]) * np.maximum(1 - np.arange(len(self.levels)) / _BELOW, 0)
        return replace(self, curve=self.curve + change, band=self.band + change)


def draw_decay(
    posterior: Extrapolation, measured: Measured, calibration: Calibration, levels: Array
) -> Picture:
    below = np.linspace(0, levels[0], _BELOW, endpoint=False)
    points = np.append(below, np.linspace(levels[0], levels[-1], _CURVE_POINTS))

    def between(at_zero: float, at_levels: Array) -> Array:
        return np.interp(points, np.append(0, levels), np.append(at_zero, at_levels))

    sizes = np.abs(measured.weights) / np.abs(measured.weights).sum()
    gain, depths = sizes @ calibration.gains, between(0, calibration.depths)
    gains = between(1, np.full(len(levels), gain))
    rest = between(0, measured.values @ measured.weights - gain * posterior.sums)
    rates = sizes @ calibration.rates * np.exp(np.array([[_BAND], [-_BAND]]) * calibration.spread)
    return Picture(
        np.sqrt(measured.variances @ measured.weights**2 * measured.correlation),
        points,
        gains * posterior.curve(depths) + rest,
        gains * posterior.value * np.exp(-rates * depths) + rest,
    )
