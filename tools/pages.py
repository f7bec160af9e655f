"""Runs the manual's snippets, and writes what they print and draw back into its pages.

A page is the only source. Below a snippet comes a ``text`` block with what it prints, and then the
picture of a snippet that sets ``figure``, if the page links one there. The tutorials are also
written as notebooks.
"""

import base64
import contextlib
import io
import re
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).parents[1]
TUTORIALS = [ROOT / "docs" / name for name in ("first-value.md", "hardware-run.md")]
SNIPPET = re.compile(
    r"^```python\n(?P<code>.*?)^```\n"
    r"(?:\n```text\n(?P<printed>.*?)^```\n)?"
    r"(?P<link>\n!\[[^\]\n]*\]\((?P<picture>figures/tutorial-[^)\n]*)\)\n)?",
    re.DOTALL | re.MULTILINE,
)


class Outcome(NamedTuple):
    """A snippet's place in its page, what it printed, and its picture as PNG."""

    snippet: re.Match[str]
    printed: str
    picture: bytes | None


def text_of(page: Path) -> str:
    return page.read_text(encoding="utf-8")


def pages_with_code() -> list[Path]:
    pages = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    return [page for page in pages if SNIPPET.search(text_of(page))]


def notebook_of(page: Path) -> Path:
    return page.parent / "notebooks" / f"{page.stem}.ipynb"


def run(page: Path) -> Iterator[Outcome]:
    """Runs a page's snippets in order, in the current folder."""
    names: dict[str, Any] = {"__name__": "snippet"}
    for snippet in SNIPPET.finditer(text_of(page)):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(snippet["code"], str(page), "exec"), names)
        if snippet["picture"]:
            names.pop("figure").savefig(picture := io.BytesIO(), format="png")
        yield Outcome(snippet, printed.getvalue(), snippet["picture"] and picture.getvalue())


def cells(page: Path) -> list[tuple[str, str]]:
    """(kind, source) for each cell of a page's notebook, which lies one folder further down."""
    text, found, end = text_of(page), [], 0
    for snippet in SNIPPET.finditer(text):
        found += [("markdown", text[end : snippet.start()]), ("code", snippet["code"])]
        end = snippet.end()
    found.append(("markdown", text[end:]))
    relative_link = re.compile(r"\]\((?!https:|#)")
    return [
        (kind, (source if kind == "code" else relative_link.sub("](../", source)).strip())
        for kind, source in found
        if source.strip()
    ]


def write_page(page: Path, outcomes: list[Outcome]) -> None:
    text = text_of(page)
    for snippet, printed, picture in reversed(outcomes):
        block = f"```python\n{snippet['code']}```\n" + f"\n```text\n{printed}```\n" * bool(printed)
        text = text[: snippet.start()] + block + (snippet["link"] or "") + text[snippet.end() :]
        if picture:
            (page.parent / snippet["picture"]).write_bytes(picture)
    page.write_text(text, encoding="utf-8")


def write_notebook(page: Path, outcomes: list[Outcome]) -> None:
    import nbformat
    from nbformat import v4

    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    notebook, remaining = v4.new_notebook(metadata={"kernelspec": kernel}), iter(outcomes)
    for number, (kind, source) in enumerate(cells(page)):
        make = v4.new_code_cell if kind == "code" else v4.new_markdown_cell
        notebook.cells.append(cell := make(source, id=f"cell-{number}"))
        _, printed, picture = next(remaining) if kind == "code" else (None, "", None)
        if printed:
            cell.outputs.append(v4.new_output("stream", text=printed))
        if picture:
            data = {"image/png": base64.b64encode(picture).decode()}
            cell.outputs.append(v4.new_output("display_data", data=data))
    nbformat.write(notebook, notebook_of(page))


def main() -> None:
    for page in [Path(name).resolve() for name in sys.argv[1:]] or pages_with_code():
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            outcomes = list(run(page))
        write_page(page, outcomes)
        if page in TUTORIALS:
            write_notebook(page, outcomes)


if __name__ == "__main__":
    main()
