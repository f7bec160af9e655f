import ast
from collections import Counter
from pathlib import Path

import vncdr

ROOT = Path(vncdr.__file__).parent
TREES = {path: ast.parse(path.read_text(encoding="utf-8")) for path in ROOT.rglob("*.py")}
#: These work on arrays alone.
CORE = ["circuits", "simulation", "variants", "inference", "training"]
#: A part may import those before it, and modules at the top level that start with an underscore.
ORDER = [
    *CORE, "frontends", "stages", "records", "execution", "planning", "analysis", "storage",
    "results", "running", "_mitiq_cdr", "primitive", "api", "factory", "estimator", "sampler",
    "benchmarks", "__init__",
]  # fmt: skip
FRAMEWORKS = {"cirq", "qiskit", "mitiq"}
#: What other libraries offer under no public name, and the one file that may use each.
FOREIGN = {
    "_qiskit_editing": {"_data", "_layout", "_standard_gate"},
    "_callable": {"_executor", "_max_batch_size"},
    "_observable_types": {"_pauli"},
    "_ionq": {"_client", "_max_shots"},
    "_braket_backend": {"_device", "_tasks"},
    "_errors": {"_getframe"},
}


def module_of(path):
    return ".".join(path.relative_to(ROOT.parent).with_suffix("").parts)


def imports():
    """(module, imported module) for every import, also inside functions."""
    modules = set(map(module_of, TREES))
    for path, tree in TREES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom):
                for name in (f"{node.module}.{alias.name}" for alias in node.names):
                    yield module_of(path), name if name in modules else node.module
            elif isinstance(node, ast.Import):
                yield from ((module_of(path), alias.name) for alias in node.names)


def part(module):
    return module.split(".")[1]


def test_imports_point_one_way():
    def rank(name):
        return ORDER.index(name) if name in ORDER else -1

    edges = {(part(a), part(b)) for a, b in imports() if b.startswith("vncdr.")}
    assert len(edges) > 20
    assert not [(a, b) for a, b in edges if rank(b) > rank(a)]


def test_no_modules_import_each_other():
    edges = set(imports())
    assert not [(a, b) for a, b in edges if (b, a) in edges]


def test_the_core_knows_no_framework():
    current = ((a, b) for a, b in imports() if ".migrations." not in a)
    users = {part(a) for a, b in current if b.split(".")[0] in FRAMEWORKS}
    outer = {"_mitiq_cdr", "primitive", "factory", "estimator", "sampler", "benchmarks"}
    assert users == {"frontends", "execution", *outer}


def test_no_two_files_have_near_the_same_name():
    names = Counter(path.stem.strip("_").removesuffix("s") for path in TREES)
    assert [name for name, count in names.items() if count > 1] == ["init"]


def test_no_file_reaches_into_anothers_private_attributes():
    for path, tree in TREES.items():
        nodes = list(ast.walk(tree))
        private = [n for n in nodes if isinstance(n, ast.Attribute) and n.attr[0] == "_"]
        own = {n.attr for n in private if getattr(n.value, "id", "") in ("self", "cls")}
        own |= {n.name for n in nodes if isinstance(n, ast.FunctionDef)}
        reached = {n.attr for n in private if not n.attr.startswith("__")} - own - {"_replace"}
        fields = {getattr(n.target, "id", "") for n in nodes if isinstance(n, ast.AnnAssign)}
        assert not reached - fields - FOREIGN.get(path.stem, set()), path
