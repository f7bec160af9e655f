"""The decorators behind every compiled kernel, and the threads that run them."""

import functools
import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.extending import intrinsic, register_jitable

from vncdr._progress import StatusLine

T = TypeVar("T")


def subroutine(function: Callable[..., Any]) -> Any:
    """For a helper of kernels. It compiles sooner than a kernel, and is plain Python elsewhere."""
    return register_jitable(error_model="numpy")(function)


def kernel(function: Callable[..., Any]) -> Any:
    """A function that numba compiles at its first call and caches on disk. It releases the GIL."""
    # No kernel is passed as a value, which is what a C wrapper would be compiled for.
    settings = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiler: Any = functools.partial(numba.njit, **settings)
    try:
        compiled = compiler(cache=True)(function)
    except (RuntimeError, OSError):  # there is nowhere to write
        compiled = compiler()(function)
    if hasattr(compiled, "compile"):  # which it lacks if the JIT is off
        compiled.compile = functools.partial(_despite_a_full_disk, compiled.compile)
    return compiled


def _despite_a_full_disk(compile_for: Callable[[Any], T], signature: Any) -> T:
    """numba keeps the machine code before it tries to save it, so a second call finds that."""
    try:
        return compile_for(signature)
    except OSError:
        return compile_for(signature)


class _Compiling(event.Listener):
    """Hears of all that numba did not find in its cache. It compiles one kernel at a time."""

    def __init__(self) -> None:
        self._outermost: Any = None
        self._line = StatusLine("vncdr is compiling its kernels. Later runs load them from disk.")

    def on_start(self, started: Any) -> None:
        dispatcher = started.data["dispatcher"]
        if self._outermost is None and str(dispatcher.py_func.__module__).startswith("vncdr."):
            self._outermost = dispatcher
            self._line.show()

    def on_end(self, ended: Any) -> None:
        if ended.data["dispatcher"] is self._outermost:
            self._outermost = None
            self._line.hide()


event.register("numba:compile", _Compiling())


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
