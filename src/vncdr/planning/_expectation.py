"""The signal and the standard error that the planner's model expects of a run.

Choosing scale factors and shares needs only the ratios of errors. Their size also needs the
readout's calibration, the spread of the paths that were found, and what the groups teach each
other.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._paths import Paths
from vncdr.inference._design import ErrorModel
from vncdr.inference._features import READOUT_LOSS, SITE_SPREAD
from vncdr.inference._hypotheses import WIDER
from vncdr.inference._prior import USUAL_SPREAD
from vncdr.inference._student import TAILS
from vncdr.planning._outlook import Outlook
from vncdr.records._batch import Role


class Expectation(NamedTuple):
    """The share of an observable's value that is left at the lowest scale factor, and its error."""

    signal: float
    stderr: float


class Allotment(NamedTuple):
    """A run's scale factors, and its shots and circuits as roles × groups × scale factors."""

    outlook: Outlook
    scale_factors: Sequence[float]
    shots: Array
    circuits: Array


def expectation(allotment: Allotment, of_terms: Array, on_aer: bool) -> Expectation:
    """What to expect for a sum of the followed terms, on the device or on Aer's model of it."""
    outlook, scale_factors, shots, circuits = allotment
    outlook = replace(outlook, only_delays_decay=on_aer)
    weights = np.abs(of_terms[outlook.terms])
    if not weights.any():
        return Expectation(1.0, 0.0)
    model = _model(_with_stated_errors(outlook), scale_factors, weights)
    decays = model.prior.decays(model.prior.rates)[:, 0]
    target, training, readout = shots * (circuits > 0)
    # Terms with very many paths are those whose scale factors tend to call for the wider prior.
    widths = 1 + (WIDER - 1) * (outlook.paths.left_out if outlook.paths else np.ones(len(weights)))
    measured = np.column_stack([target, training[:, 0], readout[:, 0]])
    stderr = np.sqrt(model.variance(measured, circuits[Role.TARGET], widths))
    signal = np.average(decays, weights=weights * model.values + 1e-300)
    return Expectation(float(signal), float(min(stderr, weights.sum() / np.sqrt(3))))


def _with_stated_errors(outlook: Outlook) -> Outlook:
    """Without layers there is no timing, and a calibration gives just the gates' mean error."""
    if outlook.layering or not outlook.facts:
        return outlook
    template, gates = outlook.target.template, outlook.facts.gates
    pairs = [(min(qubits), max(qubits)) for qubits in template.qubits if len(qubits) == 2]
    errors = [gates[pair].error for pair in pairs if pair in gates]
    errors = errors or [gate.error for gate in gates.values()]
    return replace(outlook, error_rate=float(np.mean(errors)) + 1e-12)


def _model(outlook: Outlook, scale_factors: Sequence[float], weights: Array) -> ErrorModel:
    model, gains = outlook.error_model(scale_factors), _gains(outlook)
    prior = replace(model.prior, gains=np.outer(gains, np.ones(len(scale_factors))))
    if outlook.paths:
        prior = replace(prior, spreads=_spreads(outlook.paths, weights))
    return replace(model, prior=prior, weights=weights, sigma=USUAL_SPREAD, most_loss=np.inf)


def _gains(outlook: Outlook) -> Array:
    """What the readout leaves of each term."""
    assert outlook.target.observables is not None
    misreads = outlook.facts.misreads if outlook.facts else {}
    terms = (outlook.target.observables.terms[term] for term in outlook.terms)
    each = ([1 - 2 * misreads.get(qubit, READOUT_LOSS / 2) for qubit, _ in term] for term in terms)
    return np.array([np.prod(np.maximum(own, 0)) for own in each]).clip(1e-5)


def _spreads(paths: Paths, weights: Array) -> Array:
    """What ``Calibration`` will find, if a path's rate is in step with the gates that it meets."""
    gates = np.maximum(paths.gates, 1)
    apart = (gates / paths.by_term(paths.chances * gates)[paths.owners] - 1) ** 2
    known = paths.by_term(apart * paths.shares) / np.maximum(paths.rests, 1e-3)
    sampled = np.average(paths.by_term(apart * paths.chances), weights=weights**2)
    freedom = (1 / paths.by_term(paths.chances**2) - 1).sum()
    shown = (freedom * sampled + TAILS * USUAL_SPREAD**2) / (freedom + TAILS)
    left_out, unexplained = paths.left_out.clip(0, 1), USUAL_SPREAD * SITE_SPREAD**2
    return np.sqrt((1 - left_out) * known + left_out * shown + unexplained**2)
