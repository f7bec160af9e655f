"""The decorators behind every compiled kernel, and the threads that run them."""

import contextlib
import functools
import os
import sys
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.extending import intrinsic, register_jitable, typeof_impl

from vncdr._interpreter import Interpreter, TooLongError
from vncdr._progress import StatusLine

T = TypeVar("T")


class Kernel:
    """A function that numba compiles, that releases the GIL, and that is cached on disk.

    Compiling takes seconds, and a small circuit needs milliseconds. So a kernel that is not in the
    cache runs as plain Python at first, and is compiled once it has had enough work.

    Attributes:
        function: Its Python code.
        compiled: numba's dispatcher.
    """

    def __init__(self, function: Callable[..., Any], may_interpret: bool) -> None:
        functools.update_wrapper(self, function)
        self.function, self.compiled = function, _dispatcher(function)
        self._may_interpret = may_interpret and self.compiled is not function  # with the JIT off

    def __call__(self, *arguments: Any) -> Any:
        if self._may_interpret and not (self.compiled.signatures or self._was_cached):
            with contextlib.suppress(TooLongError):
                return self._interpreter(arguments)
        self._may_interpret = False
        return self.compiled(*arguments)

    @functools.cached_property
    def _interpreter(self) -> Interpreter:
        return Interpreter(self.function, _code_of)

    @functools.cached_property
    def _was_cached(self) -> bool:
        """Whether numba has an index for this code. A wrong answer costs only time."""
        folder, source = self.compiled.stats.cache_path, Path(self.function.__code__.co_filename)
        name = "{}.{}-*.py{}{}*.nbi".format(source.stem, self.function.__name__, *sys.version_info)
        with contextlib.suppress(OSError):
            indices = Path(folder).glob(name) if folder else ()
            return any(index.stat().st_mtime >= source.stat().st_mtime for index in indices)
        return False


def kernel(function: Callable[..., Any]) -> Any:
    """For code that gives the same result in Python, and whose threads write to no one array."""
    return Kernel(function, may_interpret=True)


def heavy_kernel(function: Callable[..., Any]) -> Any:
    """For code that is compiled at its first call, since it never has little work."""
    return Kernel(function, may_interpret=False)


def subroutine(function: Callable[..., Any]) -> Any:
    """For a helper of heavy kernels. It compiles sooner, and is plain Python to other callers."""
    return register_jitable(error_model="numpy")(function)


def _code_of(value: Any) -> Any:
    return value.function if isinstance(value, Kernel) else None


@typeof_impl.register(Kernel)
def _type_in_compiled_code(own: Kernel, context: Any) -> Any:
    return typeof_impl(own.compiled, context)


def _dispatcher(function: Callable[..., Any]) -> Any:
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
