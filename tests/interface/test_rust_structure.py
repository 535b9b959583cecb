"""No module of a Rust crate depends on itself through others. Rust's own tests are exempt."""

import graphlib
import re

import pytest

from support import ROOT


def modules_in(folder):
    """Return the code of each module by its path, without comments and tests."""
    modules, tests = {}, set()
    for file in folder.rglob("*.rs"):
        path = file.relative_to(folder).with_suffix("").parts
        path = path[:-1] if path[-1] in ("mod", "lib") else path
        code = re.sub(r"//.*", "", file.read_text("utf-8"))
        tests |= {(*path, name) for name in re.findall(r"#\[cfg\(test\)\]\s*mod (\w+);", code)}
        modules[path] = re.sub(r"(?ms)^#\[cfg\(test\)\]\s*mod \w+ \{.*?^\}", "", code)
    return {path: code for path, code in modules.items() if path not in tests}


def paths_in(code):
    """Return each path such as a::b::c, with the braces of `use` multiplied out."""

    def multiplied(group):
        return ",".join(group[1] + item.strip() for item in group[2].split(","))

    while (flat := re.sub(r"((?:\w+::)+)\{([^{}]*)\}", multiplied, code)) != code:
        code = flat
    return [path.split("::") for path in re.findall(r"\w+(?:::[\w*]+)+", code)]


def circle_in(modules):
    """Return a circle among files, or among the members of one folder, or None."""
    files, siblings = graphlib.TopologicalSorter(), graphlib.TopologicalSorter()
    for user, code in modules.items():
        for path in paths_in(code):
            used = user
            for name in path:
                if name in ("crate", "super"):
                    used = () if name == "crate" else used[:-1]
                elif (*used, name) in modules:
                    used = (*used, name)
                elif name != "self":
                    break
            if used != user:
                files.add(user, used)
            for depth in range(1, min(len(user), len(used)) + 1):
                if user[:depth] != used[:depth]:
                    siblings.add(user[:depth], used[:depth])
                    break
    try:
        files.prepare()
        siblings.prepare()
    except graphlib.CycleError as error:
        return " <- ".join("::".join(path) or "crate" for path in error.args[1])
    return None


@pytest.mark.parametrize("crate", ["core", "bindings"])
def test_no_import_circle(crate):
    modules = modules_in(ROOT / "rust" / crate / "src")
    assert len(modules) > 5
    assert circle_in(modules) is None


@pytest.mark.parametrize(
    "modules",
    [
        {("a",): "use crate::{b::{X, Y}, Z};", ("b",): "fn f() { super::a::g() }"},
        {("a",): "use b::X;", ("a", "b"): "use super::*;"},
        {("a",): "", ("a", "x"): "use crate::b::X;", ("a", "y"): "", ("b",): "use crate::a::y::Y;"},
    ],
)
def test_a_circle_is_found(modules):
    assert circle_in({(): "", **modules})
