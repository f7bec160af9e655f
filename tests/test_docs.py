"""Runs the manual's snippets and the examples."""

import json
import re
import runpy
import sys
from pathlib import Path

import pages
import pytest
from pages import text_of as text
from support import needs_mitiq

import vncdr
import vncdr.benchmarks

ROOT = Path(__file__).parents[1]
NUMBER = re.compile(r"-?\d[\d,_]*\.?\d*(?:e-?\d+)?")


def numbers(printed):
    return [float(word.replace(",", "")) for word in NUMBER.findall(printed)]


def words(printed):
    return NUMBER.sub(" ", printed).split()


@pytest.mark.parametrize("page", pages.pages_with_code(), ids=lambda page: page.name)
def test_the_snippets_of_a_page_print_what_it_shows(page, tmp_path, monkeypatch):
    """Not every snippet is seeded, and a seed's numbers change with the libraries' versions."""
    monkeypatch.chdir(tmp_path)
    if "import mitiq" in text(page):
        pytest.importorskip("mitiq")
    for snippet, printed, picture in pages.run(page):
        shown = snippet["printed"] or ""
        assert words(printed) == words(shown), "Run `nox -s pages`."
        assert numbers(printed) == pytest.approx(numbers(shown), rel=0.35, abs=0.05)
        assert not picture or (page.parent / snippet["picture"]).exists()


@pytest.mark.parametrize("page", pages.TUTORIALS, ids=lambda page: page.name)
def test_a_notebook_has_its_tutorials_text_code_and_output(page):
    cells = json.loads(text(pages.notebook_of(page)))["cells"]
    assert [(cell["cell_type"], "".join(cell["source"])) for cell in cells] == pages.cells(page)
    outputs = [output for cell in cells for output in cell.get("outputs", ())]
    shown = [snippet["printed"] for snippet in pages.SNIPPET.finditer(text(page))]
    assert ["".join(o["text"]) for o in outputs if "text" in o] == list(filter(None, shown))
    assert any("image/png" in output.get("data", ()) for output in outputs)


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
