"""What an editor, ``help`` and a type checker can tell a user."""

import inspect
import pydoc
import re
from dataclasses import fields

import pytest
from mypy import api as mypy

import vncdr
from vncdr.planning._keywords import CallKeywords, MitiqKeywords, names_of
from vncdr.planning._options import Options

OPTIONS = {"observable", "full_output", *names_of(CallKeywords)}
PROGRAM = """
from typing import Any, assert_type
import vncdr

circuit: Any
executor: Any
observable: Any
flag: bool
assert_type(vncdr.execute_with_vncdr(circuit, executor, observable, shots=1e6), float)
result = vncdr.execute_with_vncdr(circuit, executor, observable=observable, full_output=True)
assert_type(result, vncdr.Result)
assert_type(result.model, vncdr.TrainedModel)
assert_type(vncdr.execute_with_vncdr(circuit, executor, full_output=flag), float | vncdr.Result)
assert_type(result.model.execute(circuit, executor, shots=100), float)
assert_type(result.model.execute(circuit, executor, full_output=True), vncdr.Result)
assert_type(vncdr.mitigate_executor(executor, training="nearest")(circuit), float)
assert_type(vncdr.mitigate_executor(executor, full_output=True)(circuit), vncdr.Result)
assert_type(vncdr.mitigate_executor(executor)(circuit, full_output=True), vncdr.Result)
experiment = vncdr.construct_circuits(circuit, observable, training=vncdr.Gaussian(0.4))
assert_type(vncdr.combine_results(experiment, []), vncdr.Result)

@vncdr.vncdr_decorator(observable=observable, full_output=True)
def mitigated(circuit: Any) -> float:
    return 0.0

assert_type(mitigated(circuit), vncdr.Result)

vncdr.execute_with_vncdr(circuit, executor, shot=100)  # wrong
vncdr.execute_with_vncdr(circuit, executor, training="gausian")  # wrong
vncdr.mitigate_executor(executor, num_twirl=2)  # wrong
vncdr.vncdr_decorator(scale_factor=[1, 3])  # wrong
mitigated(circuit, shot=100)  # wrong
vncdr.construct_circuits(circuit, checkpoint="run.jsonl")  # wrong
vncdr.generate_training_circuits(circuit, 3, shots=100)  # wrong
result.model.execute(circuit, executor, scale_factors=[1])  # wrong
vncdr.VnCDRFactory([1, 3], shot=100)  # wrong
"""


def test_mypy_knows_the_results_and_catches_wrong_options(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    others = "cirq", "qiskit", "mitiq", "matplotlib", "numba", "sympy"  # only slow to read
    sections = "".join(f"[mypy-{name}.*]\nfollow_imports = skip\n" for name in others)
    (tmp_path / "mypy.ini").write_text(f"[mypy]\nfollow_imports = silent\n{sections}")
    options = ["--config-file", str(tmp_path / "mypy.ini"), "--cache-dir", str(tmp_path / "cache")]
    report = mypy.run([*options, str(tmp_path / "program.py")])[0]
    found = {int(number) for number in re.findall(r"program\.py:(\d+): error", report)}
    assert found == {n for n, line in enumerate(PROGRAM.splitlines(), 1) if "# wrong" in line}, (
        report
    )


@pytest.mark.parametrize(
    "function", [vncdr.execute_with_vncdr, vncdr.mitigate_executor, vncdr.vncdr_decorator]
)
def test_help_shows_every_option(function):
    assert inspect.signature(function).parameters.keys() >= OPTIONS
    assert re.search(r"num_twirls: int \| None = None", pydoc.render_doc(function))


@pytest.mark.parametrize(
    ("function", "has", "lacks"),
    [
        (vncdr.construct_circuits, "shots", "checkpoint"),
        (vncdr.generate_training_circuits, "training", "shots"),
        (vncdr.TrainedModel.execute, "checkpoint", "training"),
    ],
)
def test_other_entry_points_show_their_own_options(function, has, lacks):
    assert inspect.signature(function).parameters.keys() & {has, lacks, "options"} == {has}


def test_the_options_are_those_that_are_checked_and_documented():
    ours = OPTIONS - set(names_of(MitiqKeywords))
    private = {
        "fraction",
        "fits_whole",
        "repeats",
        "allows_pilot",
        "cut_shots",
        "highest_scale_factor",
    }
    assert ours == {field.name for field in fields(Options)} - private
    assert ours == set(re.findall(r"^\s+(\w+) \(\S+\):", vncdr.execute_with_vncdr.__doc__, re.M))
