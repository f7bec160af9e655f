"""Runs a kernel as plain Python, for as long as that is quicker than compiling it."""

from collections.abc import Callable, Sequence
from types import FunctionType
from typing import Any

import numpy as np

#: A kernel may take this many passes through its loops for each byte of its code and its helpers'.
#: At about 1.5 µs a pass, that is a tenth of the time that compiling them takes.
_STEPS_PER_BYTE = 150
#: Arguments are copied before a call, and larger ones than this would take too many steps anyway.
_MOST_BYTES = 2**20


class TooLongError(Exception):
    """The call needs compiled code. Its arguments are as they were."""


class Interpreter:
    """One kernel and the kernels that it calls, with a count of their steps over all calls.

    Args:
        function: The kernel's Python code.
        code_of: Gives that for a global that is a kernel, and None for any other.
    """

    def __init__(self, function: Any, code_of: Callable[[Any], Any]) -> None:
        self._code_of, self._steps_left = code_of, 0
        self._copies: dict[Any, FunctionType] = {}
        self._function = self._counting(function)

    def __call__(self, arguments: Sequence[Any]) -> Any:
        arrays = [own for own in arguments if isinstance(own, np.ndarray)]
        if sum(array.nbytes for array in arrays) > _MOST_BYTES:
            raise TooLongError
        saved = [(array, array.copy()) for array in arrays if array.flags.writeable]
        try:
            with np.errstate(all="ignore"):  # as in compiled code, where integers wrap around
                return self._function(*arguments)
        except (TooLongError, OverflowError):  # Python's own integers do not wrap
            for array, before in saved:
                array[...] = before
            raise TooLongError from None

    def _counting(self, function: Any) -> FunctionType:
        """A copy of the function that counts its steps, and calls such copies of other kernels."""
        if function not in self._copies:
            code, names = function.__code__, dict(function.__globals__)
            self._copies[function] = FunctionType(code, names, argdefs=function.__defaults__)
            self._steps_left += _STEPS_PER_BYTE * len(code.co_code)
            for name in names.keys() & code.co_names:
                if helper := self._code_of(names[name]):
                    names[name] = self._counting(helper)
            names.update(range=self._range, popcount=self._popcount)
        return self._copies[function]

    def _range(self, *bounds: int) -> range:
        passes = range(*bounds)
        self._steps_left -= len(passes) + 1
        if self._steps_left < 0:
            raise TooLongError
        return passes

    def _popcount(self, word: int) -> int:
        """It counts as a step, since a ``while`` loop may have no other."""
        self._steps_left -= 1
        if self._steps_left < 0:
            raise TooLongError
        return (int(word) & 0xFFFF_FFFF_FFFF_FFFF).bit_count()
