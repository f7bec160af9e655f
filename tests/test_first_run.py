"""The user is told while a kernel compiles."""

import io
import sys

import numba

from vncdr import _jit
from vncdr._progress import StatusLine


def test_a_terminal_shows_a_line_while_a_kernel_compiles(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    names = {"__name__": "vncdr.scratch"}
    exec("def doubled(number): return 2 * number", names)
    assert _jit.kernel(names["doubled"])(21) == 42
    _, shown, erased, _ = terminal.getvalue().split("\r")
    assert "compiling" in shown
    assert erased == " " * len(shown)


def test_a_log_gets_that_line_once(caplog):
    line = StatusLine("Waiting")
    for _ in range(3):
        line.show()
        line.hide()
    assert caplog.messages == ["Waiting"]


def test_a_users_own_numba_code_is_left_alone(caplog):
    exec("def doubled(number): return 2 * number", names := {})
    assert numba.njit(names["doubled"])(21) == 42
    assert not caplog.messages
