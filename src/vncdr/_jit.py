"""The decorator behind every compiled kernel, and the threads that run them."""

import functools
import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numba
from numba.extending import intrinsic

T = TypeVar("T")


def kernel(function: Callable[..., Any]) -> Any:
    """Compiles on first use, releases the GIL, and caches on disk where it can."""
    compiler: Any = functools.partial(numba.njit, nogil=True, error_model="numpy")
    try:
        compiled = compiler(cache=True)(function)
    except (RuntimeError, OSError):  # there is nowhere to write
        return compiler()(function)
    if hasattr(compiled, "compile"):  # which it lacks if the JIT is off
        compiled.compile = functools.partial(_despite_a_full_disk, compiled.compile)
    return compiled


def _despite_a_full_disk(compile_for: Callable[[Any], T], signature: Any) -> T:
    """numba keeps the machine code before it tries to save it, so a second call finds that."""
    try:
        return compile_for(signature)
    except OSError:
        return compile_for(signature)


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
