"""Gathers jobs that can run together, in an order that lets drift hit all of them alike."""

from collections.abc import Callable, Hashable, Sequence


def gather(indices: Sequence[int], key: Callable[[int], Hashable], passes: int) -> list[list[int]]:
    """Runs of indices with one key, which keep their place in time to within one pass.

    The indices are cut into an even number of passes, and every second one takes the keys in
    reverse: A B C, C B A. Each key then has the same mean time, so that a steady drift cancels.
    """
    runs: list[list[int]] = []
    for number in range(passes):
        alike: dict[Hashable, list[int]] = {}
        start, stop = (end * len(indices) // passes for end in (number, number + 1))
        for index in indices[start:stop]:
            alike.setdefault(key(index), []).append(index)
        for run in list(alike.values())[:: -1 if number % 2 else 1]:
            if runs and key(runs[-1][0]) == key(run[0]):
                runs[-1] += run
            else:
                runs.append(run)
    return runs
