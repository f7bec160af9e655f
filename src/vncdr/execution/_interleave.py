"""Gathers rows that can run together, in an order that lets drift hit all of them alike."""

from collections.abc import Callable, Hashable, Sequence
from itertools import pairwise


def gather(indices: Sequence[int], key: Callable[[int], Hashable], count: int) -> list[list[int]]:
    """Runs of indices with one key, which keep their place in time to within one pass.

    The indices are cut into an even ``count`` of passes, and every second one takes the keys in
    reverse: A B C, C B A. Each key then has the same mean time, so that a steady drift cancels.
    """
    runs: list[list[int]] = []
    ends = [number * len(indices) // count for number in range(count + 1)]
    passes = [_by_key(indices[start:stop], key) for start, stop in pairwise(ends)]
    # A pass can start at any key, so those that are in all passes take their order from the first.
    common = dict.fromkeys(own for own in passes[0] if all(own in alike for alike in passes))
    for number, alike in enumerate(passes):
        for run in [alike[own] for own in common | alike][:: -1 if number % 2 else 1]:
            if runs and key(runs[-1][0]) == key(run[0]):
                runs[-1] += run
            else:
                runs.append(run)
    return runs


def _by_key(indices: Sequence[int], key: Callable[[int], Hashable]) -> dict[Hashable, list[int]]:
    alike: dict[Hashable, list[int]] = {}
    for index in indices:
        alike.setdefault(key(index), []).append(index)
    return alike
