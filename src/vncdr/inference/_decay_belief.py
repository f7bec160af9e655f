"""Turns the posterior of a decay into values, and adds up their errors by cause."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vncdr._typing import Array
from vncdr.inference._belief import IN_STEP, Belief, Sources
from vncdr.inference._decay_fit import Decay
from vncdr.inference._joint_errors import Errors
from vncdr.inference._origin import squared_offset
from vncdr.inference._picture import decay_curves, interpolation
from vncdr.inference._prior import CORRELATION, USUAL_SPREAD
from vncdr.inference._student import student_log_density

METHOD = "Bayesian fit of the target's decay"
#: A χ² that a target like its training circuits reaches less than once in a thousand times.
_SURPRISING = 16.0


@dataclass(frozen=True, eq=False)
class DecayBelief:
    """What the default estimator says of a target's columns.

    Attributes:
        decay: Their posterior.
        lead: The same for the followed columns, if these borrow from them.
    """

    decay: Decay
    lead: "DecayBelief | None" = None

    @cached_property
    def belief(self) -> Belief:
        decay = self.decay
        origin, prediction, columns = decay.fit.origin, decay.fit.prediction, decay.columns
        values = np.where(decay.data.live, origin.exact, decay.data.known)
        values[columns] += decay.units * decay.posterior.means
        values[columns] += decay.flips.parts @ decay.start_losses
        first = decay.fit.training.training.values[:, 0] / prediction.held_out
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
            decay.spread_out(decay.posterior.mean(decay.coefficients)),
            decay.covariance_of_coefficients(),
            origin.exact + origin.units * first,
            prediction.untrained,
            np.count_nonzero(origin.noisy, axis=0) > 0,
            {} if self.lead else self._findings(errors),
        )

    @property
    def curves(self) -> Array:
        """The ``decay_curves`` of all columns, with the parts that do not decay."""
        decay = self.decay
        data, curves = decay.data, decay_curves(decay.decays, decay.posterior)
        at_zero = self.belief.values - decay.spread_out(decay.units * decay.posterior.means)
        at_others = np.where(data.live, decay.fit.origin.noisy, data.target.means)
        floors = np.vstack([at_zero, at_others])
        added = floors.T @ interpolation(len(data.scale_factors))
        return decay.spread_out(curves * decay.units[:, None, None]) + added[:, None]

    def corrections(self, name: str) -> Errors:
        """Errors as large as what the noise did to each value, even if its parts cancel."""
        decay = self.decay
        moved = decay.units * (decay.posterior.means - decay.means.values[:, 0])
        spread = decay.fit.calibration.own_spread * decay.fit.origin.units * decay.data.live
        whole = Errors.alike(name, decay.spread_out(moved), 1.0)
        return whole + Errors.alike(f"{name} of paths", spread * decay.data.signs, IN_STEP)

    @cached_property
    def _of_target(self) -> Errors:
        decay = self.decay
        unseen = Errors((decay.slopes**2 * decay.unseen_scatter).sum(axis=1))
        return decay.noise.errors(decay.spread_out(decay.slopes)) + decay.placed(unseen)

    @cached_property
    def _of_paths(self) -> Errors:
        """What the scale factors leave open of the way back to zero noise."""
        decay = self.decay
        posterior, bounds = decay.posterior, decay.bounds
        roots, slopes = np.sqrt(posterior.term_chances), posterior.own_coefficients
        own = np.einsum("htl,htlm,htm->ht", slopes, decay.decays.of_paths, slopes) * bounds**2
        apart = slopes * bounds[..., None] - decay.slopes
        own += (apart**2 * decay.means.variances).sum(axis=2)
        shared = {
            "factors": np.hstack(posterior.factor_errors * (roots * bounds)[..., None]),
            "hypotheses": (roots * (posterior.terms - posterior.means)).T,
        }
        found = Errors(posterior.mean(own.clip(0)), shared)
        return decay.placed(found if decay.pool else found.times(1.0, "lone "))

    @cached_property
    def _pooled_noise(self) -> float:
        """The share of ``_of_paths`` that is due to the target's shots and twirls."""
        decay = self.decay
        whole = (decay.posterior.gradient**2 * decay.means.variances).sum()
        leading = decay.data.leading
        rest = whole - self._of_target.variance(leading)
        return float(np.clip(rest / (self._of_paths.variance(leading) + 1e-300), 0, 1))

    @property
    def _calibration_changes(self) -> Array:
        """Terms × scale factors × causes: the calibration's errors, as changes of noisy values."""
        decay = self.decay
        return decay.fitted[..., None] * decay.fit.prediction.losses.shared[decay.columns]

    @cached_property
    def _pooled_moves(self) -> Array:
        return self.decay.posterior.pooled_moves(self._calibration_changes)

    @cached_property
    def _by_calibration(self) -> Errors:
        """What its errors do to the terms, if the training values' errors are independent."""
        decay = self.decay
        calibration, flips = decay.fit.calibration, decay.flips
        shared = np.einsum("tl,tlk->tk", decay.slopes, self._calibration_changes)
        shared += decay.posterior.moved_by(self._pool._pooled_moves) if self._pool else 0
        by_starts = flips.parts @ calibration.start_map(flips.parts.shape[1])
        shared += by_starts @ calibration.fit.errors / decay.units[:, None]
        pulls, own = decay.slopes * decay.fitted, decay.fit.prediction.losses.own[decay.columns]
        variances = np.einsum("tl,tlm,tm->t", pulls, own, pulls).clip(0)
        found = Errors(0 * variances, {"calibration": shared})
        if not decay.data.is_foreign:
            return found + Errors(variances)
        # No followed term shows what these errors have in common.
        moves = np.copysign(np.sqrt(variances), decay.posterior.means)
        return found + Errors.alike("foreign gains", moves, CORRELATION)

    @cached_property
    def _of_calibration(self) -> Errors:
        """A circuit's terms share its twirls and shots, which widens the leading sum's error."""
        decay = self.decay
        errors, lead = self._by_calibration, self.lead or self
        theirs, weights = lead._by_calibration, lead.decay.weights
        moves = errors.shared["calibration"] @ (weights @ theirs.shared["calibration"])
        moves += 0 if self.lead else errors.own * weights
        parts = weights * (lead.decay.gradients * lead.decay.fitted).sum(axis=1)
        excess = decay.fit.calibration.correlation(lead.decay.spread_out(parts)) - 1
        moves *= np.sqrt(excess / (theirs.variance(weights) + 1e-300))
        return decay.placed(errors + Errors.alike("circuits", moves, 1.0))

    @property
    def _beyond_the_model(self) -> Errors:
        decay = self.decay
        origin, columns, gradients = decay.fit.origin, decay.columns, decay.gradients
        own = (gradients**2 * origin.variances.T[columns]).sum(axis=1)
        own += gradients.sum(axis=1) ** 2 * origin.shared_variances[columns]
        own += decay.flips.variances @ decay.start_losses**2 / decay.units**2
        found = decay.placed(Errors(own)) + self._poor_fit + self._poorly_twirled
        if decay.data.twirled is not False:
            return found
        # Relaxation and coherent errors change a decay by about as much as paths' rates differ.
        # Near-Clifford circuits each mix many paths, so their own rates understate that.
        spread = np.hypot(decay.fit.calibration.own_spread, USUAL_SPREAD * decay.rate)
        return found + self.corrections("untwirled").times(spread)

    @cached_property
    def _usual_misfits(self) -> Array:
        """Each term's χ² in a good fit. Noise that cancels in the sum is still there in a term."""
        decay = self.decay
        alone = (decay.data.target.shot_noise / decay.fit.origin.units**2).T[decay.columns]
        each = np.maximum(alone / (decay.means.variances + 1e-300), 1) * (decay.means.counts > 0)
        return each[:, 1:].sum(axis=1)

    @cached_property
    def _excess(self) -> float:
        """By what share the large terms fit worse than they should."""
        decay = self.decay
        shares, posterior = (decay.weights / np.abs(decay.weights).max()) ** 2, decay.posterior
        misfit = shares @ (posterior.chances @ posterior.term_misfits)
        return max(float(misfit / (shares @ self._usual_misfits + 1)) - 1, 0)

    @property
    def _poor_fit(self) -> Errors:
        """The variance grows by that share, and a term's own by what it fits worse than that."""
        pool, posterior = self._pool, self.decay.posterior
        share, excess = (pool._pooled_noise, pool._excess) if pool else (0.0, 0.0)
        errors = self._of_paths.times(np.sqrt(1 - share), "misfit of ")
        misfits = posterior.mean(posterior.own_misfits) / (self._usual_misfits + 1)
        own = self.decay.spread_out(np.maximum(misfits - 1 - excess, 0))
        own *= errors.own + sum((block**2).sum(axis=1) for block in errors.shared.values())
        return Errors(own) + errors.times(np.sqrt(excess)) if excess else Errors(own)

    @cached_property
    def _poorly_twirled(self) -> Errors:
        """What coherent errors add to terms that are not ±1, where twirls could not remove them."""
        decay = self.decay
        data, lead = decay.data, (decay.lead or decay).data
        if not data.twirled or data.folded_gates or not data.paths:
            return Errors(np.zeros(len(data.known)))
        room = 1 - decay.posterior.means.clip(-1, 1) ** 2
        moves = np.abs(decay.gradients.sum(axis=1)) * np.sqrt(room) * np.sign(decay.weights)
        moves *= np.sqrt(squared_offset(lead, lead.leading))
        return decay.placed(Errors.alike("coherent", moves, CORRELATION))

    @property
    def _samples(self) -> tuple[float, float]:
        """Known shot noise is a lower bound, which leaves little to go wrong with few copies."""
        decay = self.decay
        counts, table = decay.means.counts, decay.data.target
        has_shots = (table.variances if len(counts) == 1 else table.patterns) is not None
        # Successive differences overlap, so n of them are worth 2n²/(3n − 1) independent ones.
        steps = (counts.max(axis=0) - 1).clip(0)
        copies = np.inf if has_shots or not steps.any() else (2 * steps**2 / (3 * steps - 1)).sum()
        return copies, len(decay.data.exact) - 1

    def _findings(self, errors: Sources) -> dict[str, Array | bool]:
        decay = self.decay
        weights = decay.data.weights
        has_term = weights[:, decay.columns] != 0
        misfits = decay.posterior.term_misfits @ has_term.T / np.maximum(has_term.sum(axis=1), 1)
        surprises = (misfits - 2 * student_log_density(decay.decays.shifts)[:, None]).min(axis=0)
        is_coherent = 2 * self._poorly_twirled.variances(weights) > errors.variances(weights).sum(0)
        return {"decays_unlike_training": surprises > _SURPRISING, "poorly_twirled": is_coherent}

    @property
    def _pool(self) -> "DecayBelief | None":
        return (self.lead or self) if self.decay.pool else None
