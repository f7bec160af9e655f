"""The decorator behind every compiled kernel, and the threads that run them."""

import contextlib
import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numba
from numba.extending import intrinsic

T = TypeVar("T")


def kernel(function: Callable[..., Any]) -> Any:
    """Compiles on first use, releases the GIL, and caches on disk where it can."""
    compiled: Any = numba.njit(nogil=True, error_model="numpy")(function)
    try:
        compiled.enable_caching()
    except (RuntimeError, OSError, AttributeError):  # nowhere to write, or the JIT is off
        return compiled
    save = compiled._cache.save_overload

    def save_if_possible(*args: Any) -> None:
        with contextlib.suppress(OSError):
            save(*args)

    compiled._cache.save_overload = save_if_possible
    return compiled


def _popcount(context: Any, word: Any) -> Any:
    return numba.int64(word), lambda context, builder, signature, args: builder.ctpop(args[0])


#: The number of set bits in an int64, inside a kernel.
popcount: Any = intrinsic(_popcount)


def num_threads() -> int:
    """The cores that this process may use, capped by ``NUMBA_NUM_THREADS``."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, min(cores or 1, vars(numba.config)["NUMBA_NUM_THREADS"]))


def in_parts(items: Sequence[T]) -> list[Sequence[T]]:
    """Deals the items into one part for each thread."""
    count = min(len(items), num_threads())
    return [items[start::count] for start in range(count)]


def in_threads(function: Callable[[Any], T], items: Iterable[Any]) -> list[T]:
    """Maps over all cores.

    These are plain threads, because numba's own thread pools abort the process after a fork or
    when two threads enter at once, and process pools and Dask workers do both.
    """
    items = list(items)
    if len(items) < 2 or num_threads() == 1:
        return [function(item) for item in items]
    with ThreadPoolExecutor(num_threads()) as pool:
        return list(pool.map(function, items))
