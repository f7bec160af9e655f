"""What ``forecast`` returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from vncdr.results._table import ShownAsTable


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(ShownAsTable):
    """What a run would cost, and how good its value should be. It prints as a table.

    Attributes:
        num_circuits: How many circuits would run, counted as in ``Result``. It is 0 if no angle
            affects the observable, whose value is then exact.
        shots: Their total; None for an executor that chooses its own.
        device_seconds: The device's time, by its durations and its vendor's rule; None if there is
            no backend, or if it states no durations.
        signal: The share of the value that the noise should leave at the lowest scale factor,
            readout included; None with neither a calibration nor an ``error_rate``.
        stderr: The standard error to expect, which is usually right within 2 times; None likewise.
        shots_needed: The budget that reaches ``precision``; None if none does, or none was asked.
        diagnostics: Code → message, for each reason to think again before paying.
        cost: The price in US dollars; None if the device states none.
    """

    num_circuits: int
    shots: int | None
    device_seconds: float | None
    signal: float | None
    stderr: float | None
    shots_needed: int | None = None
    diagnostics: Mapping[str, str] = field(default_factory=dict)
    cost: float | None = None
    _jobs: int | None = None
    _scale_factors: tuple[float, ...] = ()
    _precision: float | None = None
    _on_hardware: tuple[float, float] | None = None

    def _rows(self) -> list[tuple[str, str]]:
        warnings = [("warning", message) for message in self.diagnostics.values()]
        if not self.num_circuits:
            return [("cost", "none: no angle affects the observable, so it is exact"), *warnings]
        jobs = f", in {self._jobs:,} job{'s' * (self._jobs != 1)}" if self._jobs else ""
        rows = [
            ("circuits", f"{self.num_circuits:,}{jobs}"),
            ("shots", f"{self.shots:,}" if self.shots else "as the executor chooses"),
            (
                "scale factors",
                ", ".join(
                    f"{scale_factor:g}" for scale_factor in dict.fromkeys(self._scale_factors)
                ),
            ),
        ]
        if self.device_seconds is not None:
            bound = "at least" if "seconds_incomplete" in self.diagnostics else "about"
            rows.append(("device time", f"{bound} {_duration(self.device_seconds)}"))
        if self.cost:
            rows.append(("cost", f"about ${self.cost:,.2f}"))
        if self.signal is not None:
            rows.append(("signal", f"{percent(self.signal)} should survive"))
            rows.append(("std. error", f"about {self.stderr:.2g}"))
        if self.shots_needed:
            rows.append(("precision", f"{self._precision:g} needs {self.shots_needed:,} shots"))
        if self._on_hardware:
            signal, stderr = self._on_hardware
            figures = f"signal {percent(signal)}, std. error {stderr:.2g}"
            rows.append(("on hardware", f"{figures}: waiting qubits decay there, unlike on Aer"))
        return rows + warnings


def percent(share: float) -> str:
    if share < 0.001:
        return "under 0.1%"
    return f"{share:.1%}" if share < 0.1 else f"{share:.0%}"


def _duration(seconds: float) -> str:
    if seconds >= 7200:
        return f"{seconds:,.0f} s ({seconds / 3600:,.1f} hours)"
    return f"{seconds:,.0f} s" if seconds >= 10 else f"{seconds:.2g} s"
