"""What a call may spend: the user's limits, or ours where they name no budget on a paid device."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from vncdr._errors import warn
from vncdr._progress import describe_cost
from vncdr.execution._driver import Capabilities
from vncdr.planning._options import Options
from vncdr.running._cost import Cost, cost_of, shots_of
from vncdr.running._run import Run

#: With no budget, a call on a paid device spends at most so many US dollars and seconds.
DEFAULT_DOLLARS, DEFAULT_SECONDS = 100.0, 120.0
#: A run that is cut to fit is of use with the first share of its shots, which about doubles its
#: error, or if it should have an error within the second share of its coefficients' norm.
_USEFUL_SHOTS, _USEFUL_ERROR = 1 / 4, 1 / 16
#: With fewer shots than this, mitigation may gain nothing, and its forecast is too hopeful.
_FEWEST_SHOTS = 3000
#: The budget that is named takes at most this share of the limit, since another seed gives
#: somewhat other circuits.
_SAFE_SHARE = 0.97
#: Each try for such a budget plans the run anew.
_MOST_TRIES = 8

_NONE_FITS = "No budget of shots would fit."
_NOT_STATED = {
    "max_device_seconds": (
        "max_device_seconds cannot be kept, because this executor does not state how long these "
        "circuits take. Nothing was submitted. Pass a Qiskit backend or primitive whose target has "
        "the gates' durations, or limit the cost with shots= and max_circuits=."
    ),
    "max_cost": (
        "max_cost cannot be kept, because this executor states no prices. Nothing was submitted. "
        "Limit the cost with shots= and max_circuits=, or with max_device_seconds= where the "
        "vendor charges for time."
    ),
}
AnyRun = TypeVar("AnyRun", bound=Run)


class TooCostlyError(ValueError):
    """A run was refused for what it would, or might, cost."""


class Limit(NamedTuple):
    """A limit on dollars or seconds. ``option`` is the keyword by which a user would set it."""

    option: str
    amount: float
    is_default: bool = False

    def spent(self, cost: Cost) -> float | None:
        return cost.dollars if self.option == "max_cost" else cost.seconds

    def written(self, amount: float) -> str:
        return f"${amount:,.2f}" if self.option == "max_cost" else f"{amount:,.1f} s"


class _Replanning(NamedTuple):
    """The ways to plan the same runs again.

    Attributes:
        runs: As they were planned first.
        draft: Plans them with another value of the option ``shots`` or ``cut_shots``.
    """

    runs: Sequence[Run]
    draft: Callable[..., Sequence[Run]]

    @property
    def shots(self) -> int:
        """The largest budget that one of the runs has in effect."""
        return max(shots_of(run.planner.executor, run.plan.batch) or 0 for run in self.runs)

    @property
    def scope(self) -> str:
        return " for each parameter set" * (len(self.runs) > 1)

    def cost_with(self, option: str, shots: int) -> Cost:
        return _cost(self.draft(**{option: shots}))

    def errors(self, cut: int | None) -> list[tuple[float, float]]:
        """For each observable that has a forecast: its standard error, and its norm."""
        found = []
        for planner, seed in ((run.planner, run.plan.seed) for run in self.runs):
            errors = planner.with_options(cut_shots=cut).expected_errors(seed)
            if errors is not None and (observables := planner.target.observables):
                found += list(zip(errors, np.linalg.norm(observables.weights, axis=1), strict=True))
        return found

    def is_of_use(self, cut: int) -> bool:
        if cut >= _USEFUL_SHOTS * self.shots:
            return True
        errors = self.errors(cut) if cut >= _FEWEST_SHOTS else []
        return bool(errors) and all(error <= _USEFUL_ERROR * norm for error, norm in errors)

    def forecast(self, cut: int | None) -> str:
        errors = self.errors(cut)
        return f", for a standard error of about {max(errors)[0]:.2g}" if errors else ""


@dataclass(frozen=True)
class Allowance:
    """The limits that hold, or what earlier rounds have left of them."""

    limits: tuple[Limit, ...] = ()

    @classmethod
    def of(cls, options: Options, executor: Capabilities, has_budget: bool = False) -> "Allowance":
        """The limits of a call. ``has_budget`` is for a budget that the options do not hold."""
        is_open = executor.paid_shots and not (has_budget or options.has_budget)
        limits = [
            Limit(option, getattr(options, option) or default, not getattr(options, option))
            for option, default in (
                ("max_cost", DEFAULT_DOLLARS),
                ("max_device_seconds", DEFAULT_SECONDS),
            )
        ]
        return cls(tuple(limit for limit in limits if is_open or not limit.is_default))

    @property
    def of_user(self) -> "Allowance":
        """The user's own limits. Our defaults never hold up a run that is paid in part."""
        return Allowance(tuple(limit for limit in self.limits if not limit.is_default))

    def check_executor(self, executor: Capabilities) -> None:
        """Raises, ahead of any plan, for a user's limit that this executor cannot keep."""
        for limit in self.of_user.limits:
            if (executor.rules if limit.option == "max_cost" else executor.tariff) is None:
                raise TooCostlyError(_NOT_STATED[limit.option])

    def applied(
        self, runs: list[AnyRun], draft: Callable[..., list[AnyRun]] | None
    ) -> tuple[list[AnyRun], "Allowance"]:
        """The runs, cut short if our default limits call for that, and what they leave to spend.

        Raises if they cost too much. ``draft`` plans them anew with other options, if that may be.
        """
        if not (self.limits and runs):
            return runs, self
        allowance = self.of_user if any(run.records.paid_for for run in runs) else self
        may_cut = draft and not any(run.is_resumed for run in runs)
        cost, again = _cost(runs), _Replanning(runs, draft) if draft and may_cut else None
        if (cut := allowance._cut_for(cost, again)) and draft:
            cost = _cost(runs := draft(cut_shots=cut))
            allowance._cut_for(cost, None)
        allowance._warn_if_unsure(runs[0].planner.executor, cost)
        left = (own._replace(amount=own.amount - (own.spent(cost) or 0)) for own in self.limits)
        return runs, Allowance(tuple(left))

    def _cut_for(self, cost: Cost, again: _Replanning | None) -> int | None:
        """None if the cost is allowed, or else the shots to cut the work to. Raises if none do."""
        if not (cost.circuits and self.limits):
            return None
        self._check_stated(cost)
        if self._share(cost) <= 1:
            return None
        if self.of_user._share(cost) > 1:
            raise self.of_user._refusal(cost, again and self.of_user._advice(cost, again))
        if again is None:
            raise self._refusal(cost, None)
        found = self._smaller_budget(cost, again, "cut_shots")
        if found and again.is_of_use(found[0]):
            return found[0]
        advice = _NONE_FITS
        if found:
            advice = (
                f"Only shots={found[0]:_}{again.scope} would fit{again.forecast(found[0])}. Pass "
                "that if it is of use to you."
            )
        raise self._refusal(cost, advice, again.forecast(None))

    def _share(self, cost: Cost) -> float:
        shares = ((limit.spent(cost) or 0) / max(limit.amount, 1e-9) for limit in self.limits)
        return max(shares, default=0.0)

    def _check_stated(self, cost: Cost) -> None:
        for limit in self.of_user.limits:
            if limit.spent(cost) is None:
                raise TooCostlyError(_NOT_STATED[limit.option])
        if cost.seconds is None and cost.dollars is None:
            example = f"shots={cost.shots:_}" if cost.shots else "shots="
            raise TooCostlyError(
                "This device may cost money, and it states neither prices nor durations. Nothing "
                f"was submitted. Say how many shots may be spent in all: {example} runs the usual "
                f"{describe_cost(cost.circuits, cost.shots, cost.jobs or 1)}."
            )

    def _warn_if_unsure(self, executor: Capabilities, cost: Cost) -> None:
        """Warns that ``max_device_seconds`` may be passed, where our seconds are a lower bound."""
        is_timed = any(limit.option == "max_device_seconds" for limit in self.of_user.limits)
        if is_timed and cost.circuits and executor.tariff and executor.tariff.left_out:
            warn(
                f"The run takes at least {cost.seconds:,.1f} s, and may pass max_device_seconds: "
                f"{executor.tariff.left_out}. Only shots= and max_circuits= bound its cost for "
                "certain."
            )

    def _refusal(self, cost: Cost, advice: str | None, forecast: str = "") -> TooCostlyError:
        passed = [
            (own, spent) for own in self.limits if (spent := own.spent(cost) or 0) > own.amount
        ]
        amounts = " and ".join(
            limit.written(spent) + " of the device's time" * (limit.option != "max_cost")
            for limit, spent in passed
        )
        limits = " and ".join(
            f"{'a call with no budget' if own.is_default else own.option} allows "
            + own.written(max(own.amount, 0))
            for own, _ in passed
        )
        arguments = " and ".join(
            f"{limit.option}={math.ceil(spent / _SAFE_SHARE):_}" for limit, spent in passed
        )
        work = describe_cost(cost.circuits, cost.shots, cost.jobs or 1)
        return TooCostlyError(
            f"This run would take about {amounts}, for {work}{forecast}, and {limits}. Nothing was "
            f"submitted. {f'{advice} ' if advice else ''}To run it as it is, pass {arguments}."
        )

    def _advice(self, cost: Cost, again: _Replanning) -> str:
        if not (found := self._smaller_budget(cost, again, "shots")):
            return _NONE_FITS
        amounts = " and ".join(own.written(own.spent(found[1]) or 0) for own in self.limits)
        return f"A budget of shots={found[0]:_}{again.scope} would fit, with about {amounts}."

    def _smaller_budget(
        self, cost: Cost, again: _Replanning, option: str
    ) -> tuple[int, Cost] | None:
        """A number of shots that fits, and its cost.

        Each try plans anew, as scale factors change too.
        """
        shots, share, before = again.shots, self._share(cost), (0, 0.0)
        for _ in range(_MOST_TRIES * bool(shots)):
            slope = max((share - before[1]) / (shots - before[0]), share / shots / 100)
            before = shots, share
            shots = two_digits(max(shots - (share - _SAFE_SHARE) / slope, shots / 1000), math.floor)
            try:
                share = self._share(cost := again.cost_with(option, shots)) if shots else math.inf
            except ValueError:  # too few for the circuits that a fit needs
                share = math.inf
            if share <= _SAFE_SHARE:
                return shots, cost
            if math.isinf(share):
                break
        return None


def two_digits(shots: float, rounded: Callable[[float], int]) -> int:
    """The number with two significant digits."""
    unit = 10 ** max(int(math.log10(max(shots, 1))) - 1, 0)
    return rounded(shots / unit) * unit


def _cost(runs: Sequence[Run]) -> Cost:
    return cost_of(runs[0].planner.executor, [run.task() for run in runs])
