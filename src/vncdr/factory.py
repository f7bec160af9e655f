"""vnCDR in the place of one of Mitiq's extrapolation factories."""

from collections.abc import Callable, Sequence
from typing import Any, NoReturn, Unpack

import numpy as np
from mitiq.zne.inference import Factory

from vncdr._mitiq_cdr import parse_options
from vncdr.api import execute
from vncdr.planning._keywords import FactoryKeywords, spelled_out
from vncdr.results._result import Result, coefficient_covariance


class VnCDRFactory(Factory):
    """Learns the extrapolation from training circuits: ``execute_with_zne(..., factory=...)``.

    Mitiq hands the factory its own ``scale_noise``, random folding unless you name another. That
    one is used, unless the factory was given a ``scale_noise`` itself.

    The optimal parameters are the fit's coefficients. The extrapolation curve joins the
    mitigated value to the measured ones; ``result.plot()`` shows the fitted decay.

    Args:
        scale_factors: The noise levels.
        observable: What is measured, if Mitiq is not told it. It cannot be a list.
        **options: The options of ``execute_with_vncdr``.

    Attributes:
        result: The ``Result`` of the last run.

    >>> from mitiq.zne import execute_with_zne
    >>> from vncdr.benchmarks import NoisyDevice, trotter
    >>> circuit, observable = trotter(0.4, -0.7, num_qubits=4)
    >>> factory = VnCDRFactory([1, 3], observable=observable, random_state=1)
    >>> executor = NoisyDevice().executor(observable)
    >>> round(execute_with_zne(circuit, executor, factory=factory), 2)
    0.6
    """

    @spelled_out(FactoryKeywords)
    def __init__(
        self,
        scale_factors: Sequence[float],
        *,
        observable: Any = None,
        **options: Unpack[FactoryKeywords],
    ) -> None:
        super().__init__()
        self._given: dict[str, Any] = {**options, "full_output": True}
        self._given |= {"scale_factors": scale_factors, "observable": observable}
        self._scale_factors = parse_options(None, self._given).scale_factors or ()
        self.result: Result | None = None

    def run(
        self,
        qp: Any,
        executor: Any,
        observable: Any = None,
        scale_noise: Callable[..., Any] | None = None,
        num_to_average: int = 1,
    ) -> "VnCDRFactory":
        """Runs the target and its training circuits, each ``num_to_average`` times.

        With a budget of ``shots``, the budget decides the repeats.
        """
        self.reset()
        given = {"scale_noise": scale_noise, **self._given}
        if observable is not None:
            given["observable"] = observable
        options = parse_options(None, given, repeats=num_to_average)
        if isinstance(options.observable, list | tuple):
            raise ValueError("A factory extrapolates one value. Pass a single observable.")
        self.result = result = execute(qp, executor, options)
        self._instack = [{"scale_factor": scale_factor} for scale_factor in self._scale_factors]
        self._outstack = result.noisy_values.tolist() or [result.value] * len(self._instack)
        return self

    def reduce(self) -> float:
        """The mitigated value."""
        result = self.result
        if result is None:
            raise ValueError("There is nothing to reduce yet. Call run first.")
        self._zne_limit, self._zne_error = result.value, result.stderr
        self._opt_params = result.coefficients.ravel().tolist()
        self._params_cov = coefficient_covariance(result)
        scale_factors, values = [0.0, *self.get_scale_factors()], [result.value, *self._outstack]
        self._zne_curve = lambda scale_factor: float(np.interp(scale_factor, scale_factors, values))
        self._already_reduced = True
        return result.value

    def reset(self) -> "VnCDRFactory":
        super().reset()
        self.result = None
        return self

    def run_classical(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: values by scale factor alone hold nothing to train on."""
        raise TypeError(
            "VnCDRFactory needs training circuits, so it cannot work from values alone. Use run, "
            "or vncdr.fit for recorded data."
        )

    push = run_classical
