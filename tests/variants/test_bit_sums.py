from functools import reduce
from operator import xor

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from vncdr.variants._bit_sums import NOTHING, BitSum, solve, with_equations

SETS = st.frozensets(st.integers(0, 99), max_size=6)


def as_sum(unknowns):
    return reduce(xor, (BitSum(unknown, 1) for unknown in unknowns), NOTHING)


@given(SETS, SETS)
def test_sums_add_as_sets_do(first, second):
    assert as_sum(first) ^ as_sum(second) == as_sum(first ^ second)


@given(st.lists(SETS, max_size=30), st.integers(0, 9))
def test_equations_that_have_a_solution_are_all_met(sums, seed):
    hidden, free = np.random.default_rng(seed).integers(16, size=(2, 100, 1))
    values = [reduce(xor, hidden[list(unknowns), 0].tolist(), 0) for unknowns in sums]
    found = solve(with_equations({}, zip(map(as_sum, sums), values, strict=True)), free)
    assert [reduce(xor, found[list(unknowns), 0].tolist(), 0) for unknowns in sums] == values
