"""Checks the options of a call, and holds them in the form that planning needs."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from vncdr import _checks
from vncdr.circuits._limits import MAX_SCALE_FACTORS, MAX_SHOTS
from vncdr.circuits._questions import Register
from vncdr.frontends._pauli_sums import as_list, check_observable, check_post_select
from vncdr.inference._choice import as_regressor
from vncdr.inference._regressors import Regressor, UserRegressor
from vncdr.planning._keywords import CallKeywords, names_of
from vncdr.stages._simulator import NearCliffordSimulator, engine_settings
from vncdr.training._gaussian import Gaussian, GaussianDraw
from vncdr.training._nearest import Nearest
from vncdr.training._perturbation import Perturbation, PerturbationDraw
from vncdr.training._target import Strategy
from vncdr.variants._pauli_insertions import PauliInsertions

_STRATEGIES: dict[str, Strategy | None] = {
    "auto": None,
    "nearest": Nearest(),
    "gaussian": GaussianDraw(),
    "perturbation": PerturbationDraw(),
}
_COUNTS = {
    "num_training_circuits": 1,
    "num_non_clifford": 0,
    "num_twirls": 0,
    "shots": 1,
    "shots_per_circuit": 1,
    "max_batch_size": 1,
    "max_circuits": 1,
}


class UnknownOptionError(TypeError, ValueError):
    """An option's name is misspelt, or does not apply."""


@dataclass(frozen=True, eq=False)
class Options:
    """Checked options. The last six are not for users, and are set by our own callers."""

    observable: Any = None
    post_select: list[Any] | None = None
    simulator: Any = None
    training: Strategy | None = None
    num_training_circuits: int | None = None
    num_non_clifford: int | None = None
    num_twirls: int | None = None
    scale_factors: tuple[float, ...] | None = None
    scale_noise: Callable[..., Any] | str = "auto"
    variants: PauliInsertions | None = None
    regressor: Regressor = as_regressor("auto")  # noqa: RUF009
    intercept: bool | None = None
    shots: int | None = None
    shots_per_circuit: int | None = None
    max_circuits: int | None = None
    error_rate: float | None = None
    max_batch_size: int | None = None
    max_device_seconds: float | None = None
    max_cost: float | None = None
    random_state: Any = None
    checkpoint: Any = None
    progress: bool | None = None
    pool: Executor | None = None
    full_output: bool = False
    #: The share of the non-Clifford gates to keep, in place of their number.
    fraction: float | None = None
    #: Fit each observable as a whole, even where its terms are known.
    fits_whole: bool = False
    #: How often to run each circuit, where there is no budget.
    repeats: int = 1
    #: Whether the scale factors may wait for the first results.
    allows_pilot: bool = True
    #: The most shots that the default limits on spending leave.
    cut_shots: int | None = None
    #: The highest scale factor whose circuits the device takes.
    highest_scale_factor: float = np.inf

    @classmethod
    def parse(cls, given: dict[str, Any], **ours: Any) -> "Options":
        """Checks a user's keywords, which no longer include Mitiq's."""
        names = ["observable", *names_of(CallKeywords), "full_output"]
        for name in given.keys() - set(names):
            hint = _checks.hint(name, names) or f" The options are {', '.join(names)}."
            raise UnknownOptionError(f"Unknown option {name!r}.{hint}")
        values = {name: value for name, value in given.items() if value is not None}
        for name in _COUNTS.keys() & values.keys():
            values[name] = _checks.whole(name, values[name], _COUNTS[name])
        for name in {"intercept", "progress", "full_output"} & values.keys():
            if not isinstance(values[name], bool | np.bool_):
                raise ValueError(f"{name} must be True or False, not {values[name]!r}.")
            values[name] = bool(values[name])
        for name in _PARSERS.keys() & values.keys():
            values[name] = _PARSERS[name](values[name])
        if isinstance(values.get("simulator"), NearCliffordSimulator):
            values.setdefault("observable", values["simulator"].observable)
        return cls(**values, **ours)

    def __post_init__(self) -> None:
        if not (self.observable is None or isinstance(self.observable, Register)):
            check_observable(self.observable)
        if max(self.shots or 0, self.shots_per_circuit or 0) > MAX_SHOTS:
            raise ValueError(f"The limit on shots and shots_per_circuit is {MAX_SHOTS:.0e}.")
        if self.variants and (self.scale_factors or self.scale_noise != "auto"):
            raise ValueError(
                "variants replaces noise scaling. Leave out scale_factors and scale_noise."
            )
        if self.intercept is not None and isinstance(self.regressor, UserRegressor):
            raise ValueError("intercept applies to our regressors. Set it on your own object.")

    @property
    def has_budget(self) -> bool:
        """Whether the user has said how much may be spent."""
        return bool(self.shots or self.max_cost or (self.shots_per_circuit and self.max_circuits))

    @property
    def is_in_sweep(self) -> bool:
        """Whether other circuits are planned beside this one, which is what rules out a pilot."""
        return not self.allows_pilot

    @property
    def uses_our_simulator(self) -> bool:
        return self.simulator is None or isinstance(self.simulator, NearCliffordSimulator)

    @property
    def scale_function(self) -> Callable[..., Any] | None:
        return self.scale_noise if callable(self.scale_noise) else None

    @property
    def simulator_settings(self) -> Any:
        """What can be told of the simulator without running it."""
        if not self.uses_our_simulator:
            return "the user's"
        return self.simulator and engine_settings(self.simulator).truncation

    @property
    def fixed_seed(self) -> int | None:
        """None for a generator, which has moved on by the time that a call is repeated."""
        return self.random_state if isinstance(self.random_state, int) else None

    def draw_seed(self) -> int:
        """One seed for the whole call. A generator advances, as it does in Mitiq."""
        state = self.random_state
        if isinstance(state, np.random.RandomState):
            return int(state.randint(2**62, dtype=np.int64))
        return int(np.random.default_rng(state).integers(2**62))


def _training(value: Any) -> Strategy | None:
    if isinstance(value, Strategy):
        return value
    if isinstance(value, Gaussian):
        return GaussianDraw(value.sigma)
    if isinstance(value, Perturbation):
        return PerturbationDraw(value.max_angle, value.keep_equal)
    other = "a vncdr.Gaussian or a vncdr.Perturbation"
    return _STRATEGIES[_checks.one_of("training", value, _STRATEGIES, other)]


def _scale_factors(value: Any) -> tuple[float, ...]:
    scale_factors = (
        list(islice(value, MAX_SCALE_FACTORS + 1)) if isinstance(value, Iterable) else []
    )
    if len(scale_factors) > MAX_SCALE_FACTORS:
        raise ValueError(f"scale_factors lists more than {MAX_SCALE_FACTORS}, which is the limit.")
    if not scale_factors:
        raise ValueError(f"scale_factors must list at least one noise level, not {value!r}.")
    return tuple(
        sorted(_checks.real("Each scale factor in scale_factors", x, 1) for x in scale_factors)
    )


def _scale_noise(value: Any) -> Any:
    if callable(value):
        return value
    return _checks.one_of("scale_noise", value, ("auto", "device"), "or a function")


def _error_rate(value: Any) -> float:
    if not 0 < _checks.real("error_rate", value, 0) < 0.5:
        raise ValueError(
            "error_rate is the rough error of one two-qubit gate, as a share between 0 and 0.5: "
            f"0.005 for 0.5%. It cannot be {value!r}."
        )
    return float(value)


def _random_state(value: Any) -> Any:
    if isinstance(value, np.random.RandomState | np.random.Generator):
        return value
    return _checks.whole("random_state, unless a NumPy generator,", value, 0)


def _expect(name: str, wanted: str, test: Callable[[Any], bool]) -> Callable[[Any], Any]:
    def parse(value: Any) -> Any:
        if not test(value):
            raise TypeError(f"{name} must be {wanted}, not {value!r}.")
        return value

    return parse


_PARSERS: dict[str, Callable[[Any], Any]] = {
    "observable": as_list,
    "post_select": check_post_select,
    "training": _training,
    "scale_factors": _scale_factors,
    "scale_noise": _scale_noise,
    "regressor": as_regressor,
    "error_rate": _error_rate,
    "max_device_seconds": partial(_checks.positive, "max_device_seconds"),
    "max_cost": partial(_checks.positive, "max_cost"),
    "random_state": _random_state,
    "variants": _expect("variants", "a PauliInsertions", lambda v: isinstance(v, PauliInsertions)),
    "pool": _expect("pool", "a concurrent.futures.Executor", lambda v: isinstance(v, Executor)),
    "checkpoint": _expect(
        "checkpoint",
        "a path, an error's partial_results, or False",
        lambda v: (
            v is False or isinstance(v, str | os.PathLike) or type(v).__name__ == "PartialResults"
        ),
    ),
}
