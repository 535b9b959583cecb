"""Docstrings, the manual's code and the examples all run, and the manual covers the interface."""

import doctest
import importlib
import inspect
import pkgutil
import re
import runpy

import matplotlib.pyplot as plt
import pytest

import switchspan as ss
from support import ROOT

MODULES = [module.name for module in pkgutil.walk_packages(ss.__path__, "switchspan.")]
DOCSTRINGS = [
    test
    for name in MODULES
    for test in doctest.DocTestFinder().find(importlib.import_module(name))
    if test.examples
]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PYTHON_BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)


@pytest.fixture(autouse=True)
def _in_an_empty_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.parametrize("test", DOCSTRINGS, ids=lambda test: test.name)
def test_a_docstrings_example_prints_what_it_says(test):
    assert doctest.DocTestRunner().run(test).failed == 0


@pytest.mark.parametrize(
    "page", [p for p in PAGES if PYTHON_BLOCK.search(p.read_text("utf-8"))], ids=lambda p: p.name
)
def test_a_pages_code_runs(page):
    namespace = {"__name__": "manual"}
    for block in PYTHON_BLOCK.findall(page.read_text("utf-8")):
        exec(compile(block, page.name, "exec"), namespace)
    assert "ss" in namespace


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


EXAMPLES = {
    "paper_consensus.py": "coupling/gamma = 0.1220",
    "paper_opinion.py": "within 0.01001",
    "karate_club.py": "proved: no mode has an edge between groups",
    "own_simulator.py": "Stability: proved",
    "directory_of_files.py": "holds with 99% confidence",
}


@pytest.mark.parametrize("name", sorted(path.name for path in (ROOT / "examples").glob("*.py")))
def test_an_example_prints_its_result(name, capsys):
    runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
    assert EXAMPLES[name] in capsys.readouterr().out


@pytest.mark.parametrize("name", ss.__all__)
def test_a_public_name_is_documented(name):
    value = getattr(ss, name)
    assert re.search(rf"`{name}\b", (ROOT / "docs/api.md").read_text("utf-8"))
    assert not inspect.isfunction(value) or ">>>" in value.__doc__
    assert re.search(rf"import {name} as {name}\n", inspect.getsource(ss))
