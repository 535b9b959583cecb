"""Docstrings, the manual's code and the examples all run, and the manual covers the interface."""

import ast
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
GALLERY = ROOT / "docs/gallery.md"
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))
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
    "page",
    [page for page in PAGES if PYTHON_BLOCK.search(page.read_text("utf-8"))],
    ids=lambda page: page.name,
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


def test_the_readme_leads_to_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"](docs/{page.name})" not in readme] == []


@pytest.mark.parametrize("script", EXAMPLES, ids=lambda script: script.name)
def test_an_example_asserts_prints_and_draws_its_result(script, capsys, tmp_path):
    assert any(isinstance(node, ast.Assert) for node in ast.walk(ast.parse(script.read_bytes())))
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out
    assert (tmp_path / f"{script.stem}.png").exists()


def test_the_gallery_shows_the_examples_as_they_are():
    shown = re.findall(
        r"^## (.*?)\n\n(.*?)\n\n```text.*?\]\(\.\./examples/(.*?)\)",
        GALLERY.read_text("utf-8"),
        re.DOTALL | re.MULTILINE,
    )
    assert [(name, f"{title}.\n\n{description}") for title, description, name in shown] == [
        (script.name, ast.get_docstring(ast.parse(script.read_bytes()))) for script in EXAMPLES
    ], "run python docs/tools/gallery.py"


def test_the_manual_is_short():
    assert sum(len(page.read_text("utf-8").split()) for page in PAGES) <= 30_000


@pytest.mark.parametrize("name", ss.__all__)
def test_a_public_name_is_documented(name):
    value = getattr(ss, name)
    assert re.search(rf"`{name}\b", (ROOT / "docs/api.md").read_text("utf-8"))
    assert not inspect.isfunction(value) or ">>>" in value.__doc__
    assert re.search(rf"import {name} as {name}\n", inspect.getsource(ss))
