"""Values for parameter sets: picks the engine, and spreads the circuits over cores or a pool."""

from concurrent.futures import Executor
from functools import partial

import numpy as np

from vncdr._jit import in_threads, num_threads
from vncdr._progress import Progress
from vncdr._typing import Array
from vncdr.simulation._exact import quick_values, vector_values
from vncdr.simulation._frame import Frame
from vncdr.simulation._paulis import fold_turns
from vncdr.simulation._sparse import Truncation, propagate

EXACT = Truncation()
_POOL_TASKS = 64


def simulate(
    frame: Frame,
    angles: Array,
    truncation: Truncation = EXACT,
    pool: Executor | None = None,
    progress: bool | None = False,
) -> tuple[Array, Array]:
    """Circuits × terms of values, and for each Σ|c|, Σc² and the number of the dropped terms."""
    if pool is not None and len(angles):
        parts = np.array_split(angles, min(len(angles), _POOL_TASKS))
        task = partial(simulate, frame, truncation=truncation)
        outcomes = []
        with Progress("Simulating", len(angles), progress) as bar:
            for outcome in pool.map(task, parts):
                outcomes.append(outcome)
                bar.update(len(outcome[0]))
        return np.concatenate([v for v, _ in outcomes]), np.concatenate([d for _, d in outcomes])
    values: Array = np.full((len(angles), len(frame.terms)), np.nan)
    if truncation.is_exact:
        values = quick_simulate(frame, angles)
    dropped = np.zeros((*values.shape, 3))
    hard = np.flatnonzero(np.isnan(values).any(axis=1))
    with Progress("Simulating", len(hard), progress) as bar:
        for index in hard:
            _finish_circuit(frame, angles[index], truncation, values[index], dropped[index])
            bar.update(1)
    return values, dropped


def quick_simulate(frame: Frame, angles: Array, budget: float = 2.0**28) -> Array:
    """Exact values on all cores, with NaN for a term that takes over ``budget`` operations."""
    turns, rest = frame.relative(angles)
    values = np.empty((len(angles), len(frame.terms)))

    def advance(part: range) -> range:
        cut = slice(part.start, part.stop)
        found, done = quick_values(frame.generators, frame.terms, turns[cut], rest[cut], budget)
        values[part.start : part.start + done] = found
        return part[done:]

    step = max(1, -(-len(angles) // num_threads()))
    parts = [range(len(angles))[start : start + step] for start in range(0, len(angles), step)]
    while parts:
        parts = [part for part in in_threads(advance, parts) if part]
    return values


def _finish_circuit(
    frame: Frame, parameters: Array, truncation: Truncation, values: Array, dropped: Array
) -> None:
    """Fills in the terms of one circuit that are still NaN."""
    turns, rest = frame.relative(parameters[None])
    generators, angles, terms = fold_turns(frame.generators, frame.terms, turns[0], rest[0])
    missing = np.flatnonzero(np.isnan(values))
    if truncation.is_exact:
        found = vector_values(generators, angles, terms[missing])
        if found is not None:
            values[missing] = found
            return
    for t in missing:
        term = terms[t : t + 1]
        found = vector_values(generators, angles, term) if truncation.is_exact else None
        if found is not None:
            values[t] = found[0]
        else:
            values[t], dropped[t] = propagate(generators, angles, term, truncation)
