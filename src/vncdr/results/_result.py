"""What a mitigated call returns."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from vncdr._errors import warn
from vncdr._typing import Array
from vncdr.analysis._analyze import EXACT
from vncdr.analysis._answers import answers
from vncdr.analysis._evidence import Evidence
from vncdr.analysis._listing import listing
from vncdr.circuits._observable import Term
from vncdr.circuits._questions import PROJECTORS, Questions, Sum
from vncdr.frontends._pauli_sums import as_list
from vncdr.inference._belief import freedom_of
from vncdr.inference._diagnostics import outside_range
from vncdr.inference._picture import Picture
from vncdr.inference._student import half_width
from vncdr.results._reopening import loaded, reopened
from vncdr.results._table import ShownAsTable
from vncdr.storage._database import PathLike
from vncdr.storage._saved_results import save_evidence

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from vncdr import TrainedModel


def _empty(*shape: int) -> Any:
    return field(default_factory=lambda: np.zeros(shape))


class _Answer(NamedTuple):
    """A result's place in its run.

    Attributes:
        evidence: The run.
        question: What the result answers.
        columns: The columns of the run's table that it has.
        weights: Their weights.
    """

    evidence: Evidence
    question: Questions
    columns: Array
    weights: Array


@dataclass(frozen=True, eq=False, repr=False)
class Result(ShownAsTable):
    """A mitigated value, its error bar, and the data behind it.

    Attributes:
        value: The mitigated value. It is complex if the observable has complex coefficients.
        stderr: Its standard error: shot noise on the target and in training, and what the
            scale factors leave open of the way back to zero noise. For a complex value it is the
            root of the sum of both parts' variances.
        unmitigated: The device's value at the lowest scale factor; NaN if the device did not
            measure it. In a twirled run it is that of the twirled circuits, which may have more
            pulses than your own. It is not post-selected.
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
        model: A ``TrainedModel`` that corrects further circuits of this skeleton, for the
            observables of the original call; None if the device was not used.
        method: Which estimator gave the value, in words.
        acceptance: The share of the target's shots, at the lowest scale factor, that passed the
            checks of ``post_select``; None without any.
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
    acceptance: float | None = None
    _freedom: int = 1
    _covariance: Array = _empty(0, 0)  # noqa: RUF009
    _picture: Picture | None = None
    _noise: float = 0.0
    _answer: _Answer | None = None

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """The range that holds the exact value with this probability, by Student's t.

        For a complex value, the two ends hold the range of each part.

        >>> low, high = Result(value=1.0, stderr=0.1, unmitigated=0.8, _freedom=30).interval()
        >>> round(low, 2), round(high, 2)
        (0.8, 1.2)
        """
        if isinstance(self.value, complex):
            ends: Any = tuple(map(complex, self.real.interval(level), self.imag.interval(level)))
            return ends
        half = half_width(self.stderr, self._freedom, level)
        return self.value - half, self.value + half

    def plot(self) -> "Figure":
        """Predicted against exact for the training set, and the target's decay by scale factor.

        The second panel has the target's values with their standard errors, the fitted curve down
        to zero noise, and the band in which nine in ten training circuits decay. Of a complex
        value, the plot shows the real part.

        >>> Result(value=1.0, stderr=0.0, unmitigated=np.nan, is_exact=True).plot()
        <Figure size 1000x420 with 2 Axes>
        """
        from vncdr.results import _plot

        if isinstance(self.value, complex):
            return self.real.plot()
        figure, (left, right) = _plot.two_panels()
        _plot.draw_training(left, self.training_exact, self.training_noisy, self.training_predicted)
        half = self.interval()[1] - self.value
        scale_factors, noisy = np.array(self.scale_factors), self.noisy_values
        _plot.draw_target(right, scale_factors, noisy, self.value, half, self._picture)
        return figure

    def reanalyze(self, observable: Any = None, **options: Any) -> Any:
        """Answers another question from the same shots, with no device call.

        A term that the run did not follow borrows from its calibration, and has a wider error bar
        for that. One that no measured basis holds raises ``ValueError``, which names its basis.

        Args:
            observable: Any observable or a list of them; by default this result's own.
            **options: ``post_select``, ``regressor`` and ``intercept``, each by default as it was.
                ``post_select=[]`` turns post-selection off.

        Returns:
            A ``Result``, or a list of them for a list of observables.

        >>> import vncdr
        >>> from vncdr.benchmarks import NoisyDevice, quench
        >>> circuit, mean = quench(num_qubits=4, steps=2)
        >>> device = NoisyDevice().counts_executor(seed=0)
        >>> options = {"shots": 100_000, "random_state": 0, "full_output": True}
        >>> result = vncdr.execute_with_vncdr(circuit, device, mean, **options)
        >>> round(result.reanalyze("Z0 Z1").value, 1)
        0.4
        """
        evidence, questions = reopened(*self._run[:2], observable, options)
        found = results_of(evidence, questions, self.model if evidence is self._run[0] else None)
        issue(found, known=self.diagnostics.items())
        return found if isinstance(as_list(observable), list | tuple) else found[0]

    @property
    def real(self) -> "Result":
        """The real part, with an error bar of its own."""
        return self._part(1)

    @property
    def imag(self) -> "Result":
        """The imaginary part, with an error bar of its own."""
        return self._part(-1j)

    def records(self) -> list[dict[str, Any]]:
        """One dict for each circuit that ran, as ``pandas.DataFrame`` takes them.

        ``docs/files.md`` describes the keys.
        """
        evidence, question = self._run[:2]
        weights = answers(evidence, replace(question, checks=())).plain
        return list(listing(evidence, weights.toarray()[0]))

    def save(self, path: PathLike) -> None:
        """Writes the whole run atomically, with its circuit and all that the device returned."""
        save_evidence(*self._run[:2], path)

    @classmethod
    def load(cls, path: PathLike, *, regressor: Any = None) -> Any:
        """Reads a saved result or a finished checkpoint, and fits it anew.

        A checkpoint gives a list if its call had a list of observables. Files hold no code, so a
        ``regressor`` of your own is passed again.
        """
        evidence, questions = loaded(path, regressor)
        if (questions or evidence.questions).register:
            raise ValueError(f"{path} holds a distribution. Open it with vncdr.Distribution.load.")
        found = results_of(evidence, questions or evidence.questions)
        return found if evidence.plan.several and not questions else found[0]

    @property
    def _run(self) -> _Answer:
        if self._answer is None:
            raise ValueError("This result was made by hand, and has no run behind it.")
        return self._answer

    def _part(self, factor: complex) -> "Result":
        evidence, question = self._run[:2]
        part = [(term, (factor * coefficient).real) for term, coefficient in question.sums[0]]
        return results_of(evidence, replace(question, sums=[part]), self.model)[0]

    def __float__(self) -> float:
        return float(self.value)

    def __complex__(self) -> complex:
        return complex(self.value)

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
                *[("passed checks", f"{self.acceptance or 0:.1%}")] * (self.acceptance is not None),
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


def covariance(results: Iterable[Result]) -> Array:
    """The covariance matrix of the errors of results from one run.

    Its diagonal has their squared standard errors. For complex values it is the mean of error ×
    conjugate error; pass each one's ``real`` and ``imag`` for the covariance of the parts.

    >>> import vncdr
    >>> from vncdr.benchmarks import NoisyDevice, quench
    >>> circuit, _ = quench(num_qubits=4, steps=2)
    >>> device = NoisyDevice().counts_executor(seed=0)
    >>> options = {"shots": 100_000, "random_state": 0, "full_output": True}
    >>> a, b = vncdr.execute_with_vncdr(circuit, device, ["Z0", "Z1"], **options)
    >>> gap = a.reanalyze({"Z0": 1, "Z1": -1})
    >>> bool(np.isclose([1, -1] @ covariance([a, b]) @ [1, -1], gap.stderr**2))
    True
    """
    from scipy.sparse import csr_array

    listed = list(results.flat if isinstance(results, np.ndarray) else results)
    if not all(isinstance(result, Result) for result in listed):
        raise TypeError("covariance takes a list of Result objects. Pass full_output=True.")
    if not (own := [result._run for result in listed]):
        return np.zeros((0, 0))
    if any(answer.evidence is not own[0].evidence for answer in own):
        raise ValueError(
            "The results come from different runs, or from different fits or loads of one. Ask for "
            "all observables in one call, or reanalyze one of the results for the others."
        )
    table, starts = own[0].evidence.table, np.cumsum([0, *(len(answer.columns) for answer in own)])
    columns, weights = map(np.concatenate, zip(*(answer[2:] for answer in own), strict=True))
    return table.errors.covariance(
        csr_array((weights, columns, starts), (len(own), len(table.values)))
    )


def results_of(evidence: Evidence, questions: Questions, model: Any = None) -> list[Result]:
    """One for each of the sums. Without a ``model``, they get the run's own."""
    model = model or model_of(evidence)
    found = [replace(own, model=model) for own in _results(evidence, questions)]
    evidence.forget_fits()
    return found


def model_of(evidence: Evidence) -> Any:
    """The run's ``TrainedModel``; None if the device was not used."""
    from vncdr import TrainedModel

    training = evidence.best.training
    return training and TrainedModel(training)


def _results(evidence: Evidence, questions: Questions) -> Iterator[Result]:
    weights, plain, acceptances, notes = answers(evidence, questions)
    table, summary = evidence.table, evidence.summary
    details, values = table.details.summed(plain), weights @ table.values
    variances, is_live = table.errors.variances(weights), abs(weights) @ table.details.is_live > 0
    scale_factors = evidence.plan.scale_factors.values if evidence.plan.batch else np.zeros(0)
    for index, own_notes in enumerate(evidence.notes_of(plain)):
        kind = np.asarray if questions.are_complex[index] else np.real
        value, own = kind(values[index]).item(), type(details)(*(kind(x[index]) for x in details))
        columns, factors = _row(weights, index)
        used = np.setdiff1d(_row(plain, index)[0], [0])
        coefficients = table.details.coefficients[used if len(used) else [0]]
        noisy = own.noisy * (1 if own.is_measured or not len(used) else np.nan)
        own_notes = [*evidence.notes, *notes, *own_notes]
        if is_live[index] and evidence.plan.observables and not questions.are_complex[index]:
            own_notes += outside_range(value, *_range(questions.sums[index]))
        method = summary.method + "; some terms borrow from its calibration" * bool(own.is_further)
        intercept = value - own.linear.item()
        yield Result(
            value=value,
            stderr=float(np.sqrt(variances[:, index].sum())),
            unmitigated=noisy[0].item() if len(noisy) else np.nan,
            is_exact=not is_live[index],
            diagnostics=dict(own_notes),
            coefficients=coefficients[0] if len(coefficients) == 1 else coefficients,
            intercept=intercept * (abs(intercept) > 1e-13 * abs(own.linear)) if len(noisy) else 0.0,
            scale_factors=tuple(scale_factors.tolist()),
            noisy_values=noisy,
            training_exact=own.training_exact,
            training_noisy=own.training_noisy,
            training_predicted=own.training_predicted,
            num_circuits=evidence.cost[0],
            shots=evidence.cost[1],
            method=method if is_live[index] else EXACT,
            acceptance=None if np.isnan(acceptances[index]) else float(acceptances[index]),
            _freedom=freedom_of(variances[:, index], summary.samples),
            _covariance=summary.covariance,
            _picture=Picture.of(own.variances, own.curves, scale_factors)
            if own.curves.size and own.is_live
            else None,
            _noise=float(variances[:2, index].sum()),
            _answer=_Answer(
                evidence, replace(questions, sums=[questions.sums[index]]), columns, kind(factors)
            ),
        )


def _row(matrix: Any, index: int) -> tuple[Array, Array]:
    """The columns and the entries in one row of a sparse matrix."""
    own = slice(*matrix.indptr[index : index + 2])
    return matrix.indices[own], matrix.data[own]


def _range(pairs: Sum) -> tuple[float, float]:
    """The middle of the range that a sum's terms allow, and half of its width."""
    merged: dict[Term, float] = {}
    for term, coefficient in pairs:
        merged[term] = merged.get(term, 0) + coefficient.real
    middle, reach = merged.pop((), 0.0), 0.0
    for term, coefficient in merged.items():
        is_probability = all(letter in PROJECTORS for _, letter in term)
        middle += coefficient / 2 * is_probability
        reach += abs(coefficient) / (1 + is_probability)
    return middle, reach


def issue(found: Iterable[Any], known: Iterable[tuple[str, str]]) -> None:
    """Warns of one diagnostic of each code in these results, apart from those ``known``."""
    notes, old = (note for own in found for note in own.diagnostics.items()), set(known)
    for message in dict(note for note in notes if note not in old).values():
        warn(message)


def present(results: list[Any], several: bool, full_output: bool) -> Any:
    """What the user asked for: values or results, one or many. A distribution stays as it is."""
    if full_output or not isinstance(results[0], Result):
        return results if several else results[0]
    return np.array([result.value for result in results]) if several else results[0].value
