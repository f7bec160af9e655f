"""Runs benchmarks, and writes their tables into ``docs/benchmarks.md``.

In that page, the line ahead of each table names its command and its title:

    `groups.py` prints *RMS errors at 1,000,000 shots*:
"""

import argparse
import re
import subprocess
import sys
from functools import cache
from pathlib import Path

HERE = Path(__file__).parent
PAGE = HERE.parent / "docs" / "benchmarks.md"
TABLE = re.compile(
    r"^`(?P<command>\w+\.py[^`]*)` prints \*(?P<title>[^*]*)\*:\n\n(?P<table>(?:\|.*\n)*)",
    re.MULTILINE,
)


@cache
def printed(command: str, data: Path) -> str:
    script, *arguments = (word.replace("DATA", str(data)) for word in command.split())
    return subprocess.check_output([sys.executable, HERE / script, *arguments], encoding="utf-8")


def table_of(output: str, title: str) -> str:
    if not (found := re.search(rf"^{re.escape(title)}\n\n((?:\|.*\n)+)", output, re.MULTILINE)):
        raise ValueError(f"The benchmark printed no table with the title {title!r}:\n{output}")
    return found[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of third-party data")
    parser.add_argument("scripts", nargs="*", help="such as scale.py; all by default")
    args = parser.parse_args()
    for wanted in TABLE.finditer(PAGE.read_text(encoding="utf-8")):
        if not args.scripts or wanted["command"].split()[0] in args.scripts:
            table = table_of(printed(wanted["command"], args.data), wanted["title"])
            caption, text = wanted[0].removesuffix(wanted["table"]), PAGE.read_text("utf-8")
            PAGE.write_text(text.replace(wanted[0], caption + table), encoding="utf-8")


if __name__ == "__main__":
    main()
