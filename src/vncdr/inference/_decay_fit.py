"""The default estimator: training circuits give a prior, and the target's values update it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vncdr._typing import Array
from vncdr.inference._belief import IN_STEP, Belief, Sources
from vncdr.inference._calibration import Calibration
from vncdr.inference._data import Data, FlippedStarts, Means
from vncdr.inference._hypotheses import PathDecays
from vncdr.inference._joint_errors import Errors
from vncdr.inference._origin import Origin, squared_offset
from vncdr.inference._picture import decay_curves, interpolation
from vncdr.inference._posterior import Alone, Borrowed, Posterior
from vncdr.inference._prediction import Prediction
from vncdr.inference._prior import CORRELATION, USUAL_SPREAD
from vncdr.inference._student import student_log_density
from vncdr.inference._target_noise import TargetNoise

METHOD = "Bayesian fit of the target's decay"
#: A sum with unknown terms may be this many times larger than in any training circuit.
_LARGEST_SUM = 4.0
#: A χ² that a target like its training circuits reaches less than once in a thousand times.
_SURPRISING = 16.0


class DecayFit:
    """What one training set says of some columns, which serves any target.

    With a ``lead``, the columns are further terms, and use its calibration.
    """

    def __init__(self, data: Data, intercept: bool | None, lead: "DecayFit | None" = None) -> None:
        self.origin, self._lead = Origin.of(data, intercept), lead
        self.training = self.origin.moved(data)

    @cached_property
    def calibration(self) -> Calibration:
        return self._lead.calibration if self._lead else Calibration(self.training)

    @cached_property
    def prediction(self) -> Prediction:
        return Prediction(self.calibration, self.training)


@dataclass(frozen=True, eq=False)
class Decay:
    """The joint posterior of a target's live columns. Private arrays have only those.

    Attributes:
        fit: The columns' prior.
        data: Holds the target.
        lead: The decay of the followed columns, if these borrow from them.
    """

    fit: DecayFit
    data: Data
    lead: "Decay | None" = None

    @cached_property
    def belief(self) -> Belief:
        origin, prediction, columns = self.fit.origin, self.fit.prediction, self._columns
        values = np.where(self.data.live, origin.exact, self.data.known)
        values[columns] += self._units * self._posterior.means
        values[columns] += self._flips.parts @ self._start_losses
        first = self.fit.training.training.values[:, 0] / prediction.held_out
        # The factors take in some of the target's noise, which falls as the shots grow.
        share = self._pool._pooled_noise if self._pool else 0.0
        errors = Sources(
            self._of_target + self._of_paths.times(np.sqrt(share)) if share else self._of_target,
            self._of_calibration,
            self._of_paths.times(np.sqrt(1 - share)) + self._beyond_the_model,
        )
        return Belief(
            METHOD,
            values,
            errors,
            (self.lead or self)._samples,
            self._spread_out(self._posterior.mean(self._coefficients)),
            self._covariance_of_coefficients(),
            origin.exact + origin.units * first,
            prediction.untrained,
            np.count_nonzero(origin.noisy, axis=0) > 0,
            {} if self.lead else self._findings(errors),
        )

    @property
    def curves(self) -> Array:
        """The ``decay_curves`` of all columns, with the parts that do not decay."""
        data, curves = self.data, decay_curves(self._decays, self._posterior)
        at_zero = self.belief.values - self._spread_out(self._units * self._posterior.means)
        floors = np.vstack([at_zero, np.where(data.live, self.fit.origin.noisy, data.target.means)])
        added = floors.T @ interpolation(len(data.scale_factors))
        return self._spread_out(curves * self._units[:, None, None]) + added[:, None]

    @property
    def rate(self) -> float:
        """The decay rate of a typical term."""
        if self.lead:
            return self.lead.rate
        return float(np.average(self._decays.prior.rates, weights=np.abs(self._weights)))

    def corrections(self, name: str) -> Errors:
        """Errors as large as what the noise did to each value, even if its parts cancel."""
        moved = self._units * (self._posterior.means - self._means.values[:, 0])
        spread = self.fit.calibration.own_spread * self.fit.origin.units * self.data.live
        whole = Errors.alike(name, self._spread_out(moved), 1.0)
        return whole + Errors.alike(f"{name} of paths", spread * self.data.signs, IN_STEP)

    @cached_property
    def noise(self) -> TargetNoise:
        data, factor = self.data, 1.0
        if data.hides_correlation and not self.lead:
            signs = np.sign(data.target.means[0] - self.fit.origin.noisy[0])
            factor = self.fit.calibration.correlation(data.leading * self.fit.origin.units * signs)
        return TargetNoise(data, factor, self.lead.noise if self.lead else None)

    @property
    def _pool(self) -> "Decay | None":
        """The decay whose hypotheses and factors these columns have, if they share any."""
        lead = self.lead or self
        return lead if lead.data.is_pooled and not self.data.is_foreign else None

    @cached_property
    def _columns(self) -> Array:
        return np.flatnonzero(self.data.live)

    @cached_property
    def _units(self) -> Array:
        return self.fit.origin.units[self._columns]

    @cached_property
    def _weights(self) -> Array:
        return self.data.leading[self._columns] * self._units

    def _spread_out(self, values: Array) -> Array:
        found = np.zeros((len(self.data.known), *values.shape[1:]))
        found[self._columns] = values
        return found

    def _placed(self, errors: Errors) -> Errors:
        """Takes errors of live columns in the fit's units to those of all columns in their own."""
        return errors.times(self._units).placed(self._columns, len(self.data.known))

    @cached_property
    def _means(self) -> Means:
        values, variances, counts = self._measured
        return Means(values, variances + self._unseen_scatter, counts)

    @cached_property
    def _measured(self) -> Means:
        return Means(*(own[self._columns] for own in self.fit.origin.moved_means(self.noise.means)))

    @cached_property
    def _unseen_scatter(self) -> Array:
        """One or two copies hardly show their scatter, so the training circuits' stands in."""
        values, _, counts = self._measured
        scatter = self.fit.prediction.scatter(self._columns, values) * np.isin(counts, (1, 2))
        return scatter / np.maximum(counts, 1)

    @cached_property
    def _decays(self) -> PathDecays:
        prediction, columns = self.fit.prediction, self._columns
        prior, covariances = prediction.prior.of_columns(columns), prediction.covariances[columns]
        return PathDecays(prior, self._means, covariances, self._largest, not self.data.twirled)

    @cached_property
    def _largest(self) -> Array:
        first = self._means.values[:, 0] / self.fit.prediction.decays[self._columns, 0]
        return 1 + 0 * first if self.data.per_term else _LARGEST_SUM * np.maximum(np.abs(first), 1)

    @cached_property
    def _posterior(self) -> Posterior:
        means, reach = self._means, float(self._largest @ np.abs(self._weights))
        known = means.values, means.counts > 0, self._weights, reach
        if not self._pool:
            return Alone(self._decays.hypotheses, *known, largest=self._largest)
        if self.lead:
            return Borrowed(self._decays.hypotheses, *known, lead=self.lead._posterior)
        return Posterior(self._decays.hypotheses, *known)

    @property
    def _coefficients(self) -> Array:
        """By hypothesis, each noisy value's weight. A pooled term's is that in the leading sum."""
        posterior = self._posterior
        if self._pool is not self:
            return posterior.own_coefficients
        return posterior.coefficients / self._weights[:, None]

    def _covariance_of_coefficients(self) -> Array:
        if self._pool is not self or self.data.target.means.size > 1000:
            return np.zeros((0, 0))
        apart = self._coefficients - self._posterior.mean(self._coefficients)
        apart = self._spread_out(apart.swapaxes(0, 1)).swapaxes(0, 1).reshape(len(apart), -1)
        return apart.T * self._posterior.chances @ apart

    @cached_property
    def _bounds(self) -> Array:
        """Hypotheses × terms: a factor that keeps an error within that of any value in reach."""
        posterior = self._posterior
        variances = posterior.own_variances + (posterior.factor_errors**2).sum(axis=2)
        return np.minimum(self._largest / np.sqrt(3 * variances + 1e-300), 1)

    @cached_property
    def _slopes(self) -> Array:
        """How each term follows its own noisy values, the factors aside."""
        each = self._posterior.own_coefficients * self._bounds[..., None]
        return self._posterior.mean(each)

    @cached_property
    def _gradients(self) -> Array:
        """The same, for a change that all terms of the leading sum share."""
        if self._pool is not self:
            return self._slopes
        return self._posterior.gradient / self._weights[:, None]

    @cached_property
    def _of_target(self) -> Errors:
        unseen = Errors((self._slopes**2 * self._unseen_scatter).sum(axis=1))
        return self.noise.errors(self._spread_out(self._slopes)) + self._placed(unseen)

    @cached_property
    def _of_paths(self) -> Errors:
        """What the scale factors leave open of the way back to zero noise."""
        posterior, bounds = self._posterior, self._bounds
        roots, slopes = np.sqrt(posterior.term_chances), posterior.own_coefficients
        own = np.einsum("htl,htlm,htm->ht", slopes, self._decays.of_paths, slopes) * bounds**2
        own += ((slopes * bounds[..., None] - self._slopes) ** 2 * self._means.variances).sum(
            axis=2
        )
        shared = {
            "factors": np.hstack(posterior.factor_errors * (roots * bounds)[..., None]),
            "hypotheses": (roots * (posterior.terms - posterior.means)).T,
        }
        found = Errors(posterior.mean(own.clip(0)), shared)
        return self._placed(found if self._pool else found.times(1.0, "lone "))

    @cached_property
    def _pooled_noise(self) -> float:
        """The share of ``_of_paths`` that is due to the target's shots and twirls."""
        whole, leading = (
            (self._posterior.gradient**2 * self._means.variances).sum(),
            self.data.leading,
        )
        rest = whole - self._of_target.variance(leading)
        return float(np.clip(rest / (self._of_paths.variance(leading) + 1e-300), 0, 1))

    @cached_property
    def _fitted(self) -> Array:
        """The noisy values as the posterior has them."""
        each = self._posterior.hypotheses.decays * self._posterior.terms[..., None]
        return self._posterior.mean(each)

    @property
    def _calibration_changes(self) -> Array:
        """Terms × scale factors × causes: the calibration's errors, as changes of noisy values."""
        return self._fitted[..., None] * self.fit.prediction.losses.shared[self._columns]

    @cached_property
    def _pooled_moves(self) -> Array:
        return self._posterior.pooled_moves(self._calibration_changes)

    @cached_property
    def _by_calibration(self) -> Errors:
        """What its errors do to the terms, if the training values' errors are independent."""
        calibration, flips = self.fit.calibration, self._flips
        shared = np.einsum("tl,tlk->tk", self._slopes, self._calibration_changes)
        shared += self._posterior.moved_by(self._pool._pooled_moves) if self._pool else 0
        by_starts = flips.parts @ calibration.start_map(flips.parts.shape[1])
        shared += by_starts @ calibration.fit.errors / self._units[:, None]
        pulls, own = self._slopes * self._fitted, self.fit.prediction.losses.own[self._columns]
        variances = np.einsum("tl,tlm,tm->t", pulls, own, pulls).clip(0)
        found = Errors(0 * variances, {"calibration": shared})
        if not self.data.is_foreign:
            return found + Errors(variances)
        # No followed term shows what these errors have in common.
        moves = np.copysign(np.sqrt(variances), self._posterior.means)
        return found + Errors.alike("foreign gains", moves, CORRELATION)

    @cached_property
    def _of_calibration(self) -> Errors:
        """A circuit's terms share its twirls and shots, which widens the leading sum's error."""
        errors, lead = self._by_calibration, self.lead or self
        theirs, weights = lead._by_calibration, lead._weights
        moves = errors.shared["calibration"] @ (weights @ theirs.shared["calibration"])
        moves += 0 if self.lead else errors.own * weights
        parts = lead._spread_out(weights * (lead._gradients * lead._fitted).sum(axis=1))
        excess = self.fit.calibration.correlation(parts) - 1
        moves *= np.sqrt(excess / (theirs.variance(weights) + 1e-300))
        return self._placed(errors + Errors.alike("circuits", moves, 1.0))

    @cached_property
    def _flips(self) -> FlippedStarts:
        """What copies with flipped starts showed, as it would be without noise."""
        if (flips := self.data.flipped_starts) is None:
            return FlippedStarts(*np.zeros((2, len(self._columns), 0)))
        decays = self._posterior.mean(self._posterior.hypotheses.decays[..., 0])
        parts, variances = (own[self._columns] for own in flips)
        return FlippedStarts(parts / decays[:, None], variances / decays[:, None] ** 2)

    @property
    def _start_losses(self) -> Array:
        return self.fit.calibration.start_losses(self._flips.parts.shape[1])

    @property
    def _beyond_the_model(self) -> Errors:
        origin, columns, gradients = self.fit.origin, self._columns, self._gradients
        own = (gradients**2 * origin.variances.T[columns]).sum(axis=1)
        own += gradients.sum(axis=1) ** 2 * origin.shared_variances[columns]
        own += self._flips.variances @ self._start_losses**2 / self._units**2
        found = self._placed(Errors(own)) + self._poor_fit + self._poorly_twirled
        if self.data.twirled is not False:
            return found
        # Relaxation and coherent errors change a decay by about as much as paths' rates differ.
        # Near-Clifford circuits each mix many paths, so their own rates understate that.
        spread = np.hypot(self.fit.calibration.own_spread, USUAL_SPREAD * self.rate)
        return found + self.corrections("untwirled").times(spread)

    @cached_property
    def _usual_misfits(self) -> Array:
        """Each term's χ² in a good fit. Noise that cancels in the sum is still there in a term."""
        alone = (self.data.target.shot_noise / self.fit.origin.units**2).T[self._columns]
        each = np.maximum(alone / (self._means.variances + 1e-300), 1) * (self._means.counts > 0)
        return each[:, 1:].sum(axis=1)

    @cached_property
    def _excess(self) -> float:
        """By what share the large terms fit worse than they should."""
        shares, posterior = (self._weights / np.abs(self._weights).max()) ** 2, self._posterior
        misfit = shares @ (posterior.chances @ posterior.term_misfits)
        return max(float(misfit / (shares @ self._usual_misfits + 1)) - 1, 0)

    @property
    def _poor_fit(self) -> Errors:
        """The variance grows by that share, and a term's own by what it fits worse than that."""
        pool, posterior = self._pool, self._posterior
        share, excess = (pool._pooled_noise, pool._excess) if pool else (0.0, 0.0)
        errors = self._of_paths.times(np.sqrt(1 - share), "misfit of ")
        misfits = posterior.mean(posterior.own_misfits) / (self._usual_misfits + 1)
        own = self._spread_out(np.maximum(misfits - 1 - excess, 0))
        own *= errors.own + sum((block**2).sum(axis=1) for block in errors.shared.values())
        return Errors(own) + errors.times(np.sqrt(excess)) if excess else Errors(own)

    @cached_property
    def _poorly_twirled(self) -> Errors:
        """What coherent errors add to terms that are not ±1, where twirls could not remove them."""
        data, lead = self.data, (self.lead or self).data
        if not data.twirled or data.folded_gates or not data.paths:
            return Errors(np.zeros(len(data.known)))
        room = 1 - self._posterior.means.clip(-1, 1) ** 2
        moves = np.abs(self._gradients.sum(axis=1)) * np.sqrt(room) * np.sign(self._weights)
        moves *= np.sqrt(squared_offset(lead, lead.leading))
        return self._placed(Errors.alike("coherent", moves, CORRELATION))

    @property
    def _samples(self) -> tuple[float, float]:
        """Known shot noise is a lower bound, which leaves little to go wrong with few copies."""
        counts, table = self._means.counts, self.data.target
        has_shots = (table.variances if len(counts) == 1 else table.patterns) is not None
        # Successive differences overlap, so n of them are worth 2n²/(3n − 1) independent ones.
        steps = (counts.max(axis=0) - 1).clip(0)
        copies = np.inf if has_shots or not steps.any() else (2 * steps**2 / (3 * steps - 1)).sum()
        return copies, len(self.data.exact) - 1

    def _findings(self, errors: Sources) -> dict[str, Array | bool]:
        weights = self.data.weights
        has_term = weights[:, self._columns] != 0
        misfits = self._posterior.term_misfits @ has_term.T / np.maximum(has_term.sum(axis=1), 1)
        surprises = (misfits - 2 * student_log_density(self._decays.shifts)[:, None]).min(axis=0)
        is_coherent = 2 * self._poorly_twirled.variances(weights) > errors.variances(weights).sum(0)
        return {"decays_unlike_training": surprises > _SURPRISING, "poorly_twirled": is_coherent}
