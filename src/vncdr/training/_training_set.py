"""Draws a training set, screens it, and draws again where its values teach nothing."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from vncdr._typing import Array
from vncdr.inference._linear_fit import informative
from vncdr.inference._recorded import has_spread
from vncdr.training._gaussian import GaussianDraw
from vncdr.training._perturbation import PerturbationDraw
from vncdr.training._screen import Screen
from vncdr.training._selection import distinct, draw_distinct, most_instructive
from vncdr.training._stand_ins import StandIn, stand_in_circuits
from vncdr.training._steered import Steered
from vncdr.training._target import Strategy, Target

#: Nearly uniform over the four Clifford angles.
_ANYWHERE = GaussianDraw(sigma=10)
#: Long, light paths can add up with one sign, and short ones can outweigh all that cancel.
_SHORT_AND_LONG = Steered(powers=(1.0, 4.0, 0.5, 2.0))
_MOST_CANDIDATES = 2000
#: Larger values earn no more credit. The very largest come from the shortest Pauli paths, which
#: meet less noise than the target does.
_LARGE_ENOUGH = 0.5


@dataclass(eq=False)
class TrainingSet:
    """Chooses parameter sets.

    Attributes:
        screen: Knows the user's circuit, and gives the exact values of candidates.
        limit: The most non-Clifford gates in a circuit, if the user set that.
        rng: The source of all draws.
        per_term: Whether each term is certain to get a fit of its own.
        simulate: The user's simulator, which screens where there is no observable for ours.
        columns: How much each of that simulator's values counts.
    """

    screen: Screen
    limit: int | None
    rng: np.random.Generator
    per_term: bool
    simulate: Callable[[Array], Array] | None
    columns: Sequence[float] = (1.0,)

    @property
    def target(self) -> Target:
        return self.screen.target

    def draw(self, strategy: Strategy, count: int) -> Array:
        return draw_distinct(lambda n: strategy.draw(self.target, n, self.limit, self.rng), count)

    def named(self, strategy: Strategy, count: int, needed: int) -> Array:
        """Draws by the user's strategy, and mends a set that teaches some term too little."""
        return self._mended(self.draw(strategy, count), needed, self._reserves(strategy))

    def clifford(self, count: int, needed: int) -> Array:
        """Steered circuits for a twirled run, in which each term decays as one exponential."""
        pool = _SHORT_AND_LONG.draw(
            self.target, max(count, self._candidates(4 * count)), 0, self.rng
        )
        angles = self._best(pool, count, None)
        angles = np.resize(angles, (count, angles.shape[1]))
        return self._mended(
            angles, needed, [(_SHORT_AND_LONG, 0), (_ANYWHERE, 0)], has_offsets=False
        )

    def for_stand_ins(self, count: int, needed: int) -> tuple[StandIn, Array]:
        """Training circuits for an unknown observable. Near-Clifford ones are the last resort."""
        assert self.simulate is not None
        template = self.target.template
        found, angles = stand_in_circuits(template, _SHORT_AND_LONG, count, self.simulate, self.rng)
        return found, self.near_clifford(count, needed) if angles is None else angles

    def near_clifford(self, count: int, needed: int) -> Array:
        """Half steered circuits, and half drawn as the paper does, for a run without twirls.

        Relaxation and coherent errors then add to a value whatever its size, and circuits with the
        value ±1 would hide them.
        """
        target, rng = self.target, self.rng
        if target.observables is None and self.simulate is None:
            return self.draw(GaussianDraw(), count)
        if target.observables is None:
            angles = self._best(self.draw(GaussianDraw(), 2 * count), count, None)
        else:
            pool = Steered().draw(target, self._candidates(8 * count), self.limit, rng)
            angles = self._best(pool, count // 2, None)
            pool = GaussianDraw().draw(target, self._candidates(32 * count), self.limit, rng)
            angles = self._best(pool, count - count // 4, angles)
            angles = np.vstack([angles, pool[: 4 * count]])
            angles = angles[distinct(angles)][:count]
        if len(angles) < count:  # a circuit with few gates has few neighbours
            extra = 4 * count if target.observables else count - len(angles)
            angles = self._best(_ANYWHERE.draw(target, extra, self.limit, rng), count, angles)
            angles = np.resize(angles, (count, angles.shape[1]))
        return self._mended(angles, needed, [(_ANYWHERE, self.limit)])

    def _mended(
        self,
        angles: Array,
        needed: int,
        reserves: list[tuple[Strategy, int | None]],
        has_offsets: bool = True,
    ) -> Array:
        """While some term has too little to learn from, swaps in circuits of each reserve."""
        if self.target.observables is None and self.simulate is None:
            return angles
        values = self._screen(angles)
        more = (
            len(angles) if self.target.observables is None else self._candidates(10 * len(angles))
        )
        for source, limit in reserves:
            if (lacking := self._lacking(values, needed, has_offsets)).any():
                pool = source.draw(self.target, more, limit, self.rng)
                angles, values = self._replace(angles, values, pool, lacking)
        return angles

    def _reserves(self, strategy: Strategy) -> list[tuple[Strategy, int | None]]:
        """Lists the strategies to draw again from. The closest to the user's comes first."""
        if isinstance(strategy, PerturbationDraw) and strategy.keep_equal:
            return [(strategy, self.limit)]
        limit = 0 if isinstance(strategy, PerturbationDraw) else self.limit
        steered = [(Steered(), limit)] if self.target.observables else []
        return [(strategy, self.limit), *steered, (_ANYWHERE, limit)]

    def _candidates(self, wanted: int) -> int:
        """Returns how many candidates to draw, which is fewer where they are costly to screen."""
        work = max(1, int(self.target.cones.sum()) + len(self.target.template.angles))
        return max(wanted // 8, min(wanted, _MOST_CANDIDATES, 2_000_000 // work), 1)

    def _screen(self, angles: Array) -> Array:
        """Circuits × columns: each term that the angles affect, and each observable's sum."""
        observables = self.target.observables
        if observables is None:
            assert self.simulate is not None
            return self.simulate(angles)
        values = self.screen.values(angles)
        # What is too costly to screen is taken to be of some use.
        values = np.where(np.isnan(values), self.rng.uniform(0.1, 0.3, values.shape), values)
        norms = np.abs(observables.weights).sum(axis=1, keepdims=True)
        return np.hstack([values, values @ (observables.weights / np.where(norms, norms, 1)).T])

    @property
    def _importance(self) -> Array:
        observables = self.target.observables
        if observables is None:
            return np.array(self.columns)
        live = self.target.cones.any(axis=1)
        sums = (observables.weights[:, live] != 0).any(axis=1) * (not self.per_term)
        return np.append(observables.importance * live, sums)

    def _lacking(self, values: Array, needed: int, has_offsets: bool) -> Array:
        enough = informative(values) >= min(needed + 1, len(values) // 2)
        return (self._importance > 0) & ~(enough & (has_spread(values) | (not has_offsets)))

    def _best(self, pool: Array, count: int, angles: Array | None) -> Array:
        """Adds the most instructive circuits of ``pool`` to ``angles``, up to ``count``."""
        held = 0 if angles is None else len(angles)
        both = pool if angles is None else np.vstack([angles, pool])
        both = both[distinct(both)]
        if len(both) <= count:
            return both
        values = self._screen(both)
        if self.target.observables:
            values = np.minimum(np.abs(values), _LARGE_ENOUGH)
        chosen = most_instructive(values[held:], self._importance, count - held, values[:held])
        return np.vstack([both[:held], both[held:][chosen]])

    def _replace(
        self, angles: Array, values: Array, pool: Array, lacking: Array
    ) -> tuple[Array, Array]:
        """Swaps up to half the circuits for those of ``pool`` that help the lacking columns."""
        both = np.vstack([angles, pool])
        pool = both[[index for index in distinct(both) if index >= len(angles)]]
        if not len(pool):
            return angles, values
        offered = self._screen(pool)
        centre = np.where(has_spread(values), 0, values[0])
        news = (offered - centre)[:, lacking]
        importance, start = self._importance[lacking], (values - centre)[:, lacking]
        chosen = most_instructive(news, importance, max(1, len(angles) // 2), start)
        chosen = [index for index in chosen if np.abs(news[index]).max() > 1e-6]
        # Repeats go first, then the circuits with the least to teach.
        is_first = np.isin(np.arange(len(angles)), distinct(angles))
        worst = np.lexsort((values**2 @ self._importance**2, is_first))[: len(chosen)]
        angles, values = angles.copy(), values.copy()
        angles[worst], values[worst] = pool[chosen], offered[chosen]
        return angles, values
