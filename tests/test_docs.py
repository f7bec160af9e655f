"""Runs the manual's snippets and the examples."""

import re
import runpy
import sys
from pathlib import Path

import pytest
from support import needs_mitiq

import vncdr
import vncdr.benchmarks

ROOT = Path(__file__).parents[1]
SNIPPET = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def text(path):
    return path.read_text(encoding="utf-8")


@pytest.mark.filterwarnings("error::vncdr.MitigationWarning")
@pytest.mark.parametrize(
    "page", [p for p in PAGES if SNIPPET.search(text(p))], ids=lambda p: p.name
)
def test_the_snippets_of_a_page_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if "import mitiq" in text(page):
        pytest.importorskip("mitiq")
    names = {"__name__": "snippet"}
    for snippet in SNIPPET.findall(text(page)):
        exec(compile(snippet, str(page), "exec"), names)
    assert any("vncdr" in name for name in names)


@needs_mitiq
def test_the_reference_lists_every_public_name():
    listed = set(re.findall(r"^::: (\S+)", text(ROOT / "docs" / "api.md"), re.MULTILINE))
    packages = (vncdr, vncdr.benchmarks)
    assert listed == {
        f"{package.__name__}.{name}" for package in packages for name in package.__all__
    }


def test_ci_runs_the_readmes_test_command():
    [command] = [line for line in text(ROOT / "README.md").splitlines() if "bin/pytest" in line]
    assert command in text(ROOT / ".ci" / "run")


def printed(name, capsys):
    """The numbers on each line that an example prints."""
    runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
    lines = capsys.readouterr().out.replace(",", "").splitlines()
    return [[float(word) for word in re.findall(r"-?\d+\.?\d*", line)] for line in lines]


def test_the_quick_start(capsys):
    [exact], [noisy], [mitigated, stderr] = printed("quick_start.py", capsys)
    assert abs(mitigated - exact) < 4 * stderr < abs(noisy - exact) / 5


@needs_mitiq
def test_the_stacking_example(capsys):
    [exact], [noisy], *stacks = printed("stacking.py", capsys)
    assert [abs(value - exact) < abs(noisy - exact) / 5 for [value] in stacks] == [True, True]


def test_the_vqe_example(capsys):
    energies, [noisy], once, retrained = printed("vqe.py", capsys)
    assert energies[1] < energies[0]
    assert once[0] < noisy / 10
    assert once[1] < 0.8 * retrained[1]


def test_the_recorded_data_example(capsys, outside_data, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["", str(outside_data / "eagle"), str(tmp_path / "plot.png")])
    *_, (_, noisy, mitigated) = printed("recorded_hardware_data.py", capsys)
    assert (noisy, mitigated) == pytest.approx((0.52, 1), abs=0.02)
    assert (tmp_path / "plot.png").stat().st_size > 0


def test_the_floquet_example(capsys, outside_data, tmp_path, monkeypatch):
    circuit, picture = outside_data / "utility" / "floquet51.qasm", tmp_path / "plot.png"
    monkeypatch.setattr(sys, "argv", ["", str(circuit), str(picture), "1"])
    [(_, exact, noisy, mitigated, margin)] = printed("floquet.py", capsys)
    assert abs(mitigated - exact) < 2 * margin < abs(noisy - exact) / 2
    assert picture.stat().st_size > 0


def test_the_molecule_example(capsys, outside_data, tmp_path, monkeypatch):
    molecule, picture = outside_data / "molecules" / "H3+_STO-3G.json", tmp_path / "plot.png"
    monkeypatch.setattr(sys, "argv", ["", str(molecule), str(picture), "1"])
    _, (_, exact, noisy, mitigated, margin) = printed("molecule.py", capsys)
    assert abs(mitigated - exact) < 2 * margin < abs(noisy - exact) / 10
    assert picture.stat().st_size > 0
