"""The mitigated distribution of a circuit's bit strings."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from vncdr import _checks
from vncdr._typing import Array
from vncdr.analysis._evidence import Evidence
from vncdr.analysis._histogram import histogram
from vncdr.analysis._listing import as_text, listing
from vncdr.circuits._questions import Questions
from vncdr.frontends._pauli_sums import as_list
from vncdr.results._reopening import loaded, own_bits, reopened
from vncdr.results._result import issue, model_of, results_of
from vncdr.results._table import ShownAsTable
from vncdr.storage._database import PathLike
from vncdr.storage._saved_results import save_evidence

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The text form shows so many strings, and the plot by default the second number.
_SHOWN, _PLOTTED = 8, 32


class Distribution(ShownAsTable, Mapping[str, float]):
    """Bit string → its quasi-probability, the largest first. ``distribution`` makes one.

    The values add up to 1, and noise may leave some below 0. Up to 10 measured qubits, every string
    is listed. Beyond that, those are that came up at the lowest scale factor. As in a ``Counter``,
    any other string has the value 0.

    Attributes:
        is_exact: True if no angle affects the strings. They are then simulated, and only those that
            can come up are listed.
        diagnostics: Code → message, for each sign that the values may be wrong.
        acceptance: The share of the shots that passed ``post_select``; None without checks.
        num_circuits: How many circuits were run.
        shots: How many shots came back in all, if known.
        model: A ``TrainedModel`` for further circuits of this skeleton; None without a device.
    """

    def __init__(self, evidence: Evidence, questions: Questions, model: Any = None) -> None:
        assert questions.register is not None
        self._evidence, self._questions, register = evidence, questions, questions.register
        found = histogram(evidence, questions)
        evidence.forget_fits()
        places: dict[int | None, int] = {q: place for place, (q, _) in enumerate(register.factors)}
        strings = np.pad(found.strings, [(0, 0), (0, 1)])[
            :, [places.get(q, -1) for q in register.qubits]
        ]
        strings ^= np.array([qubit in register.inverted for qubit in register.qubits])
        order = np.argsort(-found.values, kind="stable")
        self._strings, self._unseen = np.packbits(strings[order], axis=1), found.unseen
        self._values, self._stderrs, self._noisy = (own[order] for own in found[1:4])
        self.is_exact, self.diagnostics = found.is_exact, dict([*evidence.notes, *found.notes])
        self.acceptance = None if np.isnan(found.acceptance) else found.acceptance
        self.num_circuits, self.shots = evidence.cost
        self.model = model or model_of(evidence)

    def __getitem__(self, bits: str) -> float:
        place = self._place(bits)
        return 0.0 if place is None else float(self._values[place])

    def __contains__(self, bits: object) -> bool:
        return isinstance(bits, str) and "".join(bits.split()) in self._places

    def get(self, bits: Any, default: Any = None) -> Any:
        if bits not in self:
            return default
        return self[bits]

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._values)

    def stderr(self, bits: str) -> float:
        """The standard error of a string's quasi-probability."""
        place = self._place(bits)
        return self._unseen if place is None else float(self._stderrs[place])

    def probabilities(self) -> dict[str, float]:
        """The nearest true probabilities, without those that are 0.

        This is Smolin, Gambetta and Smith, Phys. Rev. Lett. 108, 070502 (2012): the smallest values
        become 0, and the others move down alike.
        """
        nearest = self._nearest
        return dict(zip(self._texts(len(nearest)), nearest.tolist(), strict=True))

    @cached_property
    def unmitigated(self) -> dict[str, float]:
        """The frequency of each string at the lowest scale factor, with no post-selection."""
        pairs = zip(self, self._noisy.tolist(), strict=True)
        return {bits: frequency for bits, frequency in pairs if abs(frequency) > 0}

    def plot(self, count: int = _PLOTTED) -> "Figure":
        """The ``count`` likeliest strings with their 95% intervals, beside their frequencies."""
        from vncdr.results import _plot

        count = _checks.whole("count", count, 1)
        shown = (own[:count] for own in (self._values, self._stderrs, self._noisy))
        return _plot.draw_histogram(self._texts(count), *shown)

    def reanalyze(self, observable: Any = None, **options: Any) -> Any:
        """As ``Result.reanalyze``. With no observable, it gives a ``Distribution``."""
        evidence, questions = reopened(self._evidence, self._questions, observable, options)
        issue(found := answered(evidence, questions), known=self.diagnostics.items())
        return found if isinstance(as_list(observable), list | tuple) else found[0]

    def records(self) -> list[dict[str, Any]]:
        """As ``Result.records``, with no values."""
        return list(listing(self._evidence, None))

    def save(self, path: PathLike) -> None:
        """As ``Result.save``."""
        save_evidence(self._evidence, self._questions, path)

    @classmethod
    def load(cls, path: PathLike, *, regressor: Any = None) -> "Distribution":
        """As ``Result.load``. It also opens a result whose run measured all the bits in Z."""
        evidence, questions = loaded(path, regressor)
        return cls(evidence, questions if questions and questions.register else own_bits(evidence))

    @cached_property
    def _nearest(self) -> Array:
        """Those of the ``probabilities``, which are the first strings."""
        shifts = (np.cumsum(self._values) - 1) / np.arange(1, len(self) + 1)
        count = np.count_nonzero(self._values > shifts + 1e-15)
        return self._values[:count] - shifts[count - 1]

    @property
    def _width(self) -> int:
        assert self._questions.register is not None
        return len(self._questions.register.qubits)

    def _texts(self, count: int) -> list[str]:
        return as_text(np.unpackbits(self._strings[:count], axis=1, count=self._width))

    @cached_property
    def _places(self) -> dict[str, int]:
        return {bits: place for place, bits in enumerate(self._texts(len(self)))}

    def _place(self, bits: str) -> int | None:
        """Spaces, as Qiskit puts between registers, do not count."""
        text = "".join(bits.split()) if isinstance(bits, str) else ""
        if len(text) != self._width or text.strip("01"):
            raise KeyError(
                f"{bits!r} is no string of {self._width} bits, such as {'0' * self._width!r}."
            )
        return self._places.get(text)

    def _rows(self) -> list[tuple[str, str]]:
        each = zip(self._texts(_SHOWN), self._values, self._stderrs, strict=False)
        rows = [(bits, f"{value:.4g}" + f" ± {bar:.2g}" * bool(bar)) for bits, value, bar in each]
        rows += [("…", f"{len(self) - _SHOWN:,} more")] * (len(self) > _SHOWN)
        rows += [("passed checks", f"{self.acceptance or 0:.1%}")] * (self.acceptance is not None)
        cost = f"{self.num_circuits:,} circuits" + f", {self.shots or 0:,} shots" * bool(self.shots)
        rows.append(
            ("cost", "none: no angle affects the strings" if not self.num_circuits else cost)
        )
        return rows + [("warning", message) for message in self.diagnostics.values()]


def drawn(distribution: Distribution, shots: int, rng: np.random.Generator) -> Array:
    """Shots × the characters of its strings, from the nearest true probabilities."""
    chances = distribution._nearest
    places = rng.choice(len(chances), shots, p=chances / chances.sum())
    return np.unpackbits(distribution._strings[places], axis=1, count=distribution._width)


def answered(evidence: Evidence, questions: Questions, model: Any = None) -> list[Any]:
    """A ``Result`` for each sum, or the one ``Distribution``."""
    if questions.register:
        return [Distribution(evidence, questions, model)]
    return results_of(evidence, questions, model)
