import ast
from pathlib import Path

import vncdr

#: A part may import those before it, and modules at the top level that start with an underscore.
ORDER = [
    "circuits", "frontends", "simulation", "variants", "inference", "training", "execution",
    "experiment", "_mitiq_cdr", "api", "factory", "benchmarks", "__init__",
]  # fmt: skip
FRAMEWORKS = {"cirq", "qiskit", "mitiq"}


def imports():
    root = Path(vncdr.__file__).parent
    for path in root.rglob("*.py"):
        part = path.relative_to(root).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                yield part, node.module.split(".")
            elif isinstance(node, ast.Import):
                yield from ((part, alias.name.split(".")) for alias in node.names)


def test_imports_point_one_way():
    def rank(part):
        return ORDER.index(part) if part in ORDER else -1

    edges = {(part, name[1]) for part, name in imports() if name[0] == "vncdr" and name[1:]}
    assert len(edges) > 20
    assert not [(part, other) for part, other in edges if rank(other) > rank(part)]


def test_the_core_knows_no_framework():
    users = {part for part, name in imports() if name[0] in FRAMEWORKS}
    assert users == {"frontends", "execution", "_mitiq_cdr", "factory", "benchmarks"}
