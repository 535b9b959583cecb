"""Rules of the source that no linter checks. The layers are in pyproject.toml."""

import ast
import re
import subprocess
import sys
from collections import Counter

import pytest

from support import ROOT
from switchspan.methods import METHODS

PACKAGE = ROOT / "python/switchspan"
TREES = {
    path.relative_to(PACKAGE).as_posix(): ast.parse(path.read_text("utf-8"))
    for path in sorted(PACKAGE.rglob("*.py*"))
    if path.suffix in (".py", ".pyi")
}


def nodes(tree, kind):
    return [node for node in ast.walk(tree) if isinstance(node, kind)]


def test_no_module_uses_the_private_members_of_another():
    trespasses = []
    for name, tree in TREES.items():
        own = {node.name for node in nodes(tree, ast.FunctionDef)}
        stores = [n for n in nodes(tree, ast.Name | ast.Attribute) if isinstance(n.ctx, ast.Store)]
        own |= {getattr(node, "id", None) or node.attr for node in stores}
        for node in nodes(tree, ast.Attribute):
            # The stub's type aliases exist only for mypy, which is what their underscore says.
            # argparse names the type of a group no other way.
            exempt = ast.unparse(node.value) in ("self", "cls", "_core", "argparse")
            if re.match("_[^_]", node.attr) and not exempt:
                trespasses += [f"{name}: {ast.unparse(node)}"] * (node.attr not in own)
        imported = [alias.name for node in nodes(tree, ast.ImportFrom) for alias in node.names]
        trespasses += [f"{name}: {each}" for each in imported if re.match("_(?!_|core)", each)]
    assert trespasses == []


def test_no_class_name_is_defined_twice():
    python = [tree for name, tree in TREES.items() if not str(name).endswith(".pyi")]
    names = Counter(node.name for tree in python for node in nodes(tree, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


@pytest.mark.parametrize("method", METHODS)
def test_nothing_tests_the_name_of_a_method(method):
    # Discovery's routes and old documents have names of their own.
    tests = [
        f"{name}: {ast.unparse(comparison)}"
        for name, tree in TREES.items()
        if not name.startswith(("discovery/", "storage/migrations"))
        for comparison in nodes(tree, ast.Compare)
        if any(each.value == method for each in nodes(comparison, ast.Constant))
    ]
    assert tests == []


def test_certifying_loads_no_slow_library_that_it_does_not_need():
    code = (
        "import sys, scipy.special\n"
        "needed = set(sys.modules)\n"  # In older SciPy, that brings linalg and sparse.
        "import switchspan as ss\n"
        "ss.certify(ss.examples.opinion().sample(5000, rng=0), [1, -1, 1, 1], modes=3)\n"
        "print(*{'scipy.linalg', 'scipy.sparse', 'cvxpy', 'matplotlib'} & {*sys.modules} - needed)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == []
