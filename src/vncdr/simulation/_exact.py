"""The exact engine: a state vector on the reduced qubits, or a sum over Pauli paths.

With n rotations that open r qubits, the vector has 2^r entries and there are at most 2^(n−r)
paths, so the cheaper of the two never costs more than about n·2^(n/2).
"""

import numpy as np

from vncdr._jit import kernel, popcount, subroutine
from vncdr._typing import Array
from vncdr.simulation._paulis import fold_turns, reaching, reduce

#: The most qubits of a reduced state vector (256 MB).
MAX_RANK = 24
#: The most work in one kernel call, so that Ctrl-C is seen about once a second.
_CALL_COST = 2.0**28
_POWERS_OF_I = np.array([1, 1j, -1, -1j])


@kernel
def _rotate(state: Array, size: int, rotations: Array, angles: Array, opens: Array) -> int:
    """Applies rotations to the first ``size`` amplitudes, and returns how many are now in use."""
    short = rotations.shape[1] // 2
    for k in range(len(rotations)):
        if opens[k] >= 0:
            size *= 2
        x, z = rotations[k, 0], rotations[k, short]
        cos = np.cos(angles[k] / 2)
        sin = np.sin(angles[k] / 2) * _POWERS_OF_I[(rotations[k, 2 * short] + 3) & 3]
        if x == 0:
            for i in range(size):
                state[i] *= cos + sin * (1 - 2 * (popcount(i & z) & 1))
            continue
        low = (x & -x) - 1
        back = sin * (1 - 2 * (popcount(x & z) & 1))
        for half in range(size >> 1):
            i = ((half & ~low) << 1) | (half & low)
            sign = 1.0 - 2.0 * (popcount(i & z) & 1)
            a, b = state[i], state[i ^ x]
            state[i] = cos * a + sign * (back * b)
            state[i ^ x] = cos * b + sign * (sin * a)
    return size


@kernel
def _measure(state: Array, terms: Array, t: int) -> float:
    short = terms.shape[1] // 2
    x, z, phase = terms[t, 0], terms[t, short], terms[t, 2 * short]
    if phase < 0:
        return 0.0
    total = 0j
    for i in range(len(state)):
        total += state[i ^ x].conjugate() * state[i] * (1.0 - 2.0 * (popcount(i & z) & 1))
    return (total * _POWERS_OF_I[phase]).real


@subroutine
def _sum_paths(rotations: Array, angles: Array, opens: Array, term: Array) -> float:
    """Follows O → cos θ·O + i sin θ·PO depth first, leaving paths that cannot end diagonal."""
    short, count = rotations.shape[1] // 2, len(rotations)
    cos, sin = np.empty(count), np.empty(count)
    for k in range(count):
        cos[k], sin[k] = np.cos(angles[k]), np.sin(angles[k])
    stack, weights = np.empty((count + 1, 4), np.int64), np.empty(count + 1)
    k, x, z, phase, weight = count - 1, term[0, 0], term[0, short], term[0, 2 * short], 1.0
    total, depth = 0.0, 0
    while True:
        while k >= 0 and weight != 0:
            px, pz = rotations[k, 0], rotations[k, short]
            must_flip = opens[k] >= 0 and x & px != 0
            if popcount((x & pz) ^ (z & px)) & 1:
                turned = phase + 1 + rotations[k, 2 * short] + 2 * popcount(pz & x)
                if must_flip:
                    x, z, phase, weight = x ^ px, z ^ pz, turned, weight * sin[k]
                else:
                    if opens[k] < 0:
                        stack[depth, 0], stack[depth, 1] = k - 1, x ^ px
                        stack[depth, 2], stack[depth, 3] = z ^ pz, turned
                        weights[depth] = weight * sin[k]
                        depth += 1
                    weight *= cos[k]
            elif must_flip:
                weight = 0.0
            k -= 1
        total += weight * (1 - (phase & 2))
        if depth == 0:
            return total
        depth -= 1
        k, x, z, phase = stack[depth, 0], stack[depth, 1], stack[depth, 2], stack[depth, 3]
        weight = weights[depth]


@subroutine
def _select(values: Array, indices: Array) -> Array:
    out = np.empty(len(indices))
    for i in range(len(indices)):
        out[i] = values[indices[i]]
    return out


@subroutine
def _costs(opens: Array) -> tuple[int, float, float]:
    """The rank, and the work of the state vector and of the sum over paths."""
    rank, size, vector = 0, 1.0, 1.0
    for opened in opens:
        if opened >= 0:
            rank, size = rank + 1, size * 2
        vector += size
    paths = len(opens) * float(1 << min(len(opens) - rank, 62))
    return rank, vector if rank <= MAX_RANK else np.inf, paths if rank < 64 else np.inf


@subroutine
def _evaluate(generators: Array, angles: Array, terms: Array, budget: float, out: Array) -> float:
    """Fills ``out`` if one engine can give all these terms within budget; returns the work."""
    rotations, indices, opens, reduced = reduce(generators, reaching(generators, terms), terms)
    rank, vector, paths = _costs(opens)
    if len(terms) == 1 and reduced[0, -1] < 0:
        out[0] = 0.0
        return 0.0
    if len(terms) == 1 and paths < vector:
        if paths <= budget:
            out[0] = _sum_paths(rotations, _select(angles, indices), opens, reduced)
        return paths
    if vector <= budget:
        state = np.zeros(1 << rank, np.complex128)
        state[0] = 1
        _rotate(state, np.int64(1), rotations, _select(angles, indices), opens)
        for t in range(len(terms)):
            out[t] = _measure(state, reduced, t)
    return vector


@kernel
def _evaluate_rows(
    generators: Array, terms: Array, turns: Array, rest: Array, budget: float, out: Array
) -> int:
    """Works through rows until a call's worth of work is done, and returns how many."""
    work = 0.0
    for row in range(len(turns)):
        folded, angles, moved = fold_turns(generators, terms, turns[row], rest[row])
        work += len(generators) * (len(folded) + len(terms))
        # One vector for all terms, if that costs little more than finding each term's cone.
        shared = min(budget, 64.0 * len(terms) * len(folded)) if len(terms) > 1 else budget
        cost = _evaluate(folded, angles, moved, shared, out[row])
        if cost > shared and len(terms) > 1:
            alone = 0.0
            for t in range(len(terms)):
                if alone > cost and cost <= budget:
                    _evaluate(folded, angles, moved, budget, out[row])
                    break
                spent = _evaluate(folded, angles, moved[t : t + 1], budget, out[row, t : t + 1])
                alone += min(spent, budget)
                if alone > 8 * _CALL_COST:
                    break
            cost = alone
        work += min(cost, budget)
        if work > _CALL_COST:
            return row + 1
    return len(turns)


def quick_values(
    generators: Array, terms: Array, turns: Array, rest: Array, budget: float = _CALL_COST
) -> tuple[Array, int]:
    """Exact values for as many rows as a moment allows, and that number of rows.

    A term whose cost passes ``budget`` is left as NaN.
    """
    out = np.full((len(turns), len(terms)), np.nan)
    done = _evaluate_rows(generators, terms, turns, rest, float(budget), out)
    return out[:done], done


def vector_values(generators: Array, angles: Array, terms: Array) -> Array | None:
    """The terms' values from one large state vector, or None if it would be too large."""
    rotations, indices, opens, reduced = reduce(generators, reaching(generators, terms), terms)
    rank = int((opens >= 0).sum())
    if rank > MAX_RANK:
        return None
    state = np.zeros(1 << rank, complex)
    state[0], size = 1, 1
    step = max(1, int(_CALL_COST) >> rank)
    for start in range(0, len(rotations), step):
        part = slice(start, start + step)
        size = _rotate(state, size, rotations[part], angles[indices[part]], opens[part])
    return np.array([_measure(state, reduced, t) for t in range(len(terms))])
