"""Kernels run as plain Python until compiling them pays."""

import io
import sys

import numba
import numpy as np
import pytest

import vncdr
from vncdr import _interpreter, _jit
from vncdr._interpreter import Interpreter
from vncdr._progress import StatusLine
from vncdr.benchmarks import random_circuit, trotter
from vncdr.records._parities import Bits, moments, pack
from vncdr.running._experiment import parts_of


def add_up(totals, count):
    for step in range(count):
        for _ in range(10):
            totals[0] += step


def set_last_bit(words):
    words[1] += 1
    words[0] |= 1 << 63


def uncached(function):
    kernel = _jit.kernel(function)
    kernel._was_cached = False
    return kernel


def interpret_all(monkeypatch):
    """No call may fall back to compiled code. Returns the names of the kernels that then run."""
    names, call = set(), _jit.Kernel.__call__

    def interpreted(kernel, *arguments):
        if not any(kernel.function.__module__.endswith(m) for m in ("_steered", "_folded")):
            names.add(kernel.__name__)
            return Interpreter(kernel.function, _jit._code_of)(arguments)
        return call(kernel, *arguments)

    monkeypatch.setattr(_interpreter, "_STEPS_PER_BYTE", 10**6)
    monkeypatch.setattr(_jit.Kernel, "__call__", interpreted)
    return names


def test_a_little_work_compiles_nothing_and_much_is_done_once():
    kernel, totals = uncached(add_up), np.zeros(1)
    kernel(totals, 10)
    assert totals[0] == 450
    assert not kernel.compiled.signatures
    kernel(totals, 5000)  # which gives up half way
    assert totals[0] == 450 + 5 * 5000 * 4999
    assert kernel.compiled.signatures
    assert _jit.kernel(add_up)._was_cached


def test_many_small_calls_add_up_to_a_compilation():
    kernel, totals = uncached(add_up), np.zeros(1)
    for _ in range(1000):
        kernel(totals, 10)
    assert kernel.compiled.signatures
    assert totals[0] == 450_000


def test_what_python_cannot_wrap_around_is_compiled():
    uncached(set_last_bit)(words := np.zeros(2, np.int64))
    assert words.tolist() == [-(2**63), 1]


@pytest.mark.parametrize(
    ("workload", "options"),
    [
        (trotter(0.4, -0.7, num_qubits=9, steps=5), {"shots": 10**4, "measure": True}),
        (random_circuit(70, 2, 1), {"training": "gaussian", "num_training_circuits": 6}),
        (trotter(0.4, -0.7, num_qubits=4), {"training": "nearest", "num_training_circuits": 6}),
    ],
)
def test_python_gives_the_plan_that_compiled_code_does(workload, options, monkeypatch):
    def plan():
        return parts_of(vncdr.construct_circuits(*workload, random_state=1, **options)).plan

    with monkeypatch.context() as patch:
        patch.setattr(_interpreter, "_MOST_BYTES", 0)
        compiled = plan()
    names = interpret_all(monkeypatch)
    interpreted = plan()
    assert {"reaching", "reduce", "_evaluate_rows"} <= names
    np.testing.assert_array_equal(
        *([r.instance.angles for r in p.batch] for p in (interpreted, compiled))
    )
    np.testing.assert_allclose(interpreted.exact, compiled.exact, atol=1e-13)


def test_python_reads_bits_as_numpy_does(monkeypatch):
    outcomes = np.random.default_rng(0).integers(2, size=(1000, 9))
    names = interpret_all(monkeypatch)
    terms = np.array([0, 1, 3]), np.array([7, 0, 8])
    means, _ = moments(Bits(pack(outcomes), None, {}), *terms, np.ones((1, 2)))
    signs = 1 - 2 * outcomes
    assert {"_count_in_words", "_add_terms"} <= names
    assert means == pytest.approx([signs[:, 7].mean(), (signs[:, 0] * signs[:, 8]).mean()])


def test_a_terminal_shows_a_line_while_a_kernel_compiles(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    names = {"__name__": "vncdr.scratch"}
    exec("def doubled(number): return 2 * number", names)
    assert _jit.heavy_kernel(names["doubled"])(21) == 42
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
