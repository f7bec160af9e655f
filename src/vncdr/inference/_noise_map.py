"""Where the device's noise is, as the paths of the training circuits show it.

A path at level s is damped by exp(−ℓ). Its *loss* ℓ is a sum over the sites that it meets, of which
the gates count s times, plus a remainder of its own. Sites of one kind have much the same loss, so
a path that no training circuit had borrows from all others, with a doubt that follows from that.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._paths import ONE_QUBIT_GATES, READOUT, Exposures

#: How large the loss may be at a two-qubit gate, a readout, a one-qubit gate, and for any path.
_GATE, _READOUT, _SMALL_GATE, _EVERYWHERE = 0.02, 0.05, 0.002, 0.03
#: How far one kind, one pair, one kind on one pair, and one readout lie from the usual, as shares.
_OF_KIND, _OF_PAIR, _OF_SITE, _OF_QUBIT = 0.3, 0.5, 0.4, 0.5
#: The sizes of the remainders that are tried, as shares of the loss.
_REMAINDERS = (0.002, 0.007, 0.025, 0.08, 0.25)
#: The paths that were measured may all be alike, so any other has at least this remainder.
_UNSEEN_REMAINDER = 0.08
_LEAST_LOSS, _MOST_LOSS, _STEPS = -0.5, 7.0, 5


class Decays(NamedTuple):
    """What was left of some paths, with an entry for each path at each level that it ran at.

    Attributes:
        paths: The place of the path in its ``Exposures``.
        factors: The level.
        values: The mean of the noisy values over the exact ones.
        variances: Its shot noise.
        shots: The shots behind it; infinite if it has no shot noise.
    """

    paths: Array
    factors: Array
    values: Array
    variances: Array
    shots: Array


class _Design:
    """Turns counts at the sites into the columns of a model whose priors are independent.

    The first columns are for all gates and all readouts, and set the scale of the later ones.
    """

    def __init__(self, sites: Array) -> None:
        kinds = sites[:, 2]
        is_gate, is_read, is_small = kinds >= 0, kinds == READOUT, kinds == ONE_QUBIT_GATES
        pairs = np.unique(sites[is_gate, :2], axis=0)
        on_pairs = (sites[:, None, :2] == pairs).all(axis=2) & is_gate[:, None]
        alone = np.eye(len(sites), dtype=bool)
        # Each block is (columns, whether the level scales them, prior size, its unit).
        blocks = [
            (is_gate[:, None], True, _GATE, 2),
            (is_read[:, None], False, _READOUT, 2),
            (is_small[:, None], False, _SMALL_GATE, 2),
            (is_small[:, None], True, _SMALL_GATE, 2),
            (kinds[:, None] == np.arange(4), True, _OF_KIND, 0),
            (on_pairs, True, _OF_PAIR, 0),
            (alone[:, is_gate], True, _OF_SITE, 0),
            (alone[:, is_read], False, _OF_QUBIT, 1),
        ]
        self._columns = np.hstack([block[0] for block in blocks]).astype(np.float32)
        widths = [block[0].shape[1] for block in blocks] + [1, 1]
        others = [block[1:] for block in blocks] + [(True, _EVERYWHERE, 2), (False, _EVERYWHERE, 2)]
        self.is_scaled, self._sizes, self._units = (
            np.repeat(field, widths) for field in zip(*others, strict=True)
        )
        self.is_readout = self._units == 1
        self.is_readout[1] = True

    def rows(self, counts: Array) -> Array:
        """At level 1."""
        return np.hstack([counts @ self._columns, np.ones((len(counts), 2), np.float32)])

    def scales(self, factors: Array) -> Array:
        """Levels × columns: what each level multiplies a row by."""
        return np.where(self.is_scaled, factors[:, None], 1.0)

    def priors(self, gate: float, readout: float) -> Array:
        """The variance of each column, given the usual loss at a gate and at a readout."""
        return (self._sizes * np.array([gate, readout, 1])[self._units]) ** 2 + 1e-14


@dataclass(frozen=True, eq=False)
class _Posterior:
    """A Gaussian fit to losses, each with a known noise and a remainder."""

    design: Array
    losses: Array
    noise: Array
    remainders: Array
    priors: Array

    @cached_property
    def trust(self) -> Array:
        return 1 / (self.noise + self.remainders)

    @cached_property
    def _root(self) -> Array:
        """Its product with its transpose is the covariance. Exact data need this stable form."""
        scaled = self.design * np.sqrt(self.priors) * np.sqrt(self.trust)[:, None]
        upper = np.linalg.qr(np.vstack([scaled, np.eye(len(self.priors))]), mode="r")
        return np.sqrt(self.priors)[:, None] * np.linalg.inv(upper)

    def covariance_times(self, vector: Array) -> Array:
        return self._root @ (vector @ self._root)

    def variances(self, rows: Array) -> Array:
        return ((rows @ self._root) ** 2).sum(axis=1)

    @cached_property
    def means(self) -> Array:
        return self.covariance_times((self.trust * self.losses) @ self.design)

    @cached_property
    def own_shares(self) -> Array:
        """How far each measured path follows its own data, rather than the sites."""
        return self.remainders * self.trust

    @cached_property
    def fitted(self) -> Array:
        by_sites = self.design @ self.means
        return by_sites + self.own_shares * (self.losses - by_sites)

    @property
    def log_evidence(self) -> float:
        misfit = self.trust @ (self.losses - self.design @ self.means) ** 2
        misfit += (self.means**2 / self.priors).sum() - np.log(self.trust).sum()
        return float(np.log(np.abs(np.diag(self._root)) / np.sqrt(self.priors)).sum() - misfit / 2)


class NoiseMap:
    """Predicts the losses of the target's paths.

    Attributes:
        losses: The target's paths × levels.
        rates: The part of each loss at level 1 that is not due to readout.
    """

    def __init__(
        self, taught: Exposures, decays: Decays, wanted: Exposures, factors: Array
    ) -> None:
        sites = np.unique(np.vstack([taught.sites, wanted.sites]), axis=0)
        self._design, self._decays = _Design(sites), decays
        known, counts = taught.on(sites), wanted.on(sites)
        rows = self._design.rows(known)[decays.paths] * self._design.scales(decays.factors)
        self._posterior, remainder = self._fit(rows)
        self._rows, self._scales = self._design.rows(counts), self._design.scales(factors)
        #: The target's paths × levels: the entry of ``decays`` with the same path, or −1.
        self._entries = _matches((taught.terms, known), decays, (wanted.terms, counts), factors)
        means = self._posterior.means
        by_sites = self._rows @ (self._scales * means).T
        losses = np.where(self._entries < 0, by_sites, self._posterior.fitted[self._entries])
        self.losses = np.clip(losses, _LEAST_LOSS, _MOST_LOSS)
        first = np.abs(self.losses[:, 0])
        self.rates = np.clip(
            first - self._rows @ (means * self._design.is_readout), first / 4, first
        )
        self._unseen = (max(remainder, _UNSEEN_REMAINDER) * self.losses) ** 2 * (self._entries < 0)

    def follow(self, gradient: Array) -> tuple[Array, float]:
        """Follows a value that has this gradient by ``losses`` back to the training circuits.

        Returns its gradient by each entry of ``decays``, and the variance that it would have even
        if those had no noise.
        """
        posterior, is_seen = self._posterior, self._entries >= 0
        on_seen = np.bincount(self._entries[is_seen], gradient[is_seen], len(posterior.losses))
        on_sites = ((gradient.T @ self._rows) * self._scales).sum(axis=0)
        direct = on_seen * posterior.own_shares
        pull = posterior.covariance_times(on_sites - direct @ posterior.design)
        on_losses = direct + posterior.trust * (posterior.design @ pull)
        variance = (pull**2 / posterior.priors).sum() + (gradient**2 * self._unseen).sum()
        variance += (on_seen - on_losses) ** 2 @ posterior.remainders
        return -on_losses / self._left(posterior.fitted), float(variance)

    @property
    def scatter(self) -> Array:
        """The variance of each entry of ``decays``, if all of its remainder is due to twirling."""
        posterior = self._posterior
        return (posterior.noise + posterior.remainders) * self._left(posterior.fitted) ** 2

    def held_out(self, entries: Array, values: Array, shares: Array) -> Array:
        """The decay of some entries without one of their values, which has a share in the mean."""
        posterior = self._posterior
        fitted, left = posterior.fitted[entries], self._left(posterior.fitted[entries])
        own = posterior.own_shares
        doubts = (1 - own) ** 2 * posterior.variances(posterior.design) + own * posterior.noise
        leverage = np.minimum((doubts / posterior.noise)[entries] * shares, 1 - 1e-9)
        return self._left(fitted - leverage / (1 - leverage) * (left - values) / left)

    @staticmethod
    def _left(losses: Array) -> Array:
        return np.exp(-np.clip(losses, _LEAST_LOSS, _MOST_LOSS))

    def _fit(self, rows: Array) -> tuple[_Posterior, float]:
        """Linearizes around the present losses, and learns the sizes of the priors as it goes."""
        decays, usual, remainder = self._decays, (_GATE / 2, _READOUT / 2), _REMAINDERS[2]
        losses = -np.log(np.clip(decays.values, 0.05, 1.2))
        for step in range(_STEPS):
            left = self._left(losses)
            # From few shots, a value's variance follows that value, and would bias its weight.
            noise = np.maximum(decays.variances, (1 - left**2) / decays.shots) / left**2 + 1e-14
            linear, priors = losses + 1 - decays.values / left, self._design.priors(*usual)
            tried = {
                share: _Posterior(rows, linear, noise, (share * losses) ** 2 + 1e-14, priors)
                for share in (_REMAINDERS if step == _STEPS - 2 else [remainder])
            }
            remainder = max(tried, key=lambda share: tried[share].log_evidence + np.log(share) / 2)
            posterior = tried[remainder]
            losses = np.clip(posterior.fitted, np.maximum(losses - 1, _LEAST_LOSS), losses + 1)
            doubts = posterior.variances(np.eye(2, len(priors)))
            usual = tuple(np.sqrt(posterior.means[:2] ** 2 + doubts))
        return posterior, remainder


def _matches(
    taught: tuple[Array, Array], decays: Decays, wanted: tuple[Array, Array], factors: Array
) -> Array:
    """Paths count as the same if they have the same term and the same counts."""
    places = {(t, row.tobytes()): path for path, (t, row) in enumerate(zip(*taught, strict=True))}
    paths = [places.get((term, row.tobytes()), -1) for term, row in zip(*wanted, strict=True)]
    entries = np.full((len(places) + 1, len(factors)), -1)
    entries[decays.paths, np.searchsorted(factors, decays.factors)] = range(len(decays.paths))
    return entries[paths]
