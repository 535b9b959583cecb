"""The table of allowances fits the source and the tests, and the source's links fit the manual."""

import ast
import re

import pytest
from allowances import ALLOWANCES
from markers import OMIT, ROOT, SKIP, Times, every_term, terms_in


def test_markers_and_rows_agree_one_to_one():
    marked = sorted(term.name for term in every_term())
    assert marked == sorted(name for name, _, _ in ALLOWANCES)
    assert len(set(marked)) == len(marked)


def test_every_named_test_exists():
    def exists(test):
        place, name = test.rsplit("::", 1)
        if place.endswith(".py"):
            return f"def {name}(" in (ROOT / place).read_text("utf-8")
        module = place.removesuffix("::tests").replace("::", "/")
        return f"fn {name}(" in (ROOT / f"rust/core/src/{module}.rs").read_text("utf-8")

    assert [test for _, _, test in ALLOWANCES if not exists(test)] == []


@pytest.mark.parametrize(
    ("source", "value", "expected"),
    [
        ("θ = a + b  # safety: it", 0, "θ = 0"),
        ("# safety: it\nc += a + b", Times(0.5), "c += (a + b) * 0.5"),
        ("c = (\n a\n + b * d  # safety: it\n)", 0, "c = a + 0"),
        ("a, b = c, d  # safety: _; it", 1, "a, b = c, 1"),
        ("if a and b:  # safety: it\n pass", False, "if False: pass"),
        ("c = up(a + b, d)  # safety: it", SKIP, "c = a + b"),
        ("f(\n a,\n b=c,  # safety: it\n)", OMIT, "f(a)"),
    ],
)
def test_a_removal_changes_the_marked_term_alone(source, value, expected):
    (term,) = terms_in("some.py", source)
    assert ast.dump(ast.parse(term.removed(source, value))) == ast.dump(ast.parse(expected))


@pytest.mark.parametrize(
    ("file", "source"),
    [("a.py", "c = (  # safety: it\n a\n)"), ("a.rs", "a + b // safety: it")],
)
def test_a_marker_without_a_term_is_refused(file, source):
    with pytest.raises(ValueError, match="has no term"):
        list(terms_in(file, source))


def test_every_link_to_the_mathematics_has_its_heading():
    headings = re.findall("^#+ (.+)", (ROOT / "docs/mathematics.md").read_text("utf-8"), re.M)
    anchors = {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}
    source = "".join(path.read_text("utf-8") for path in (ROOT / "python").rglob("*.py"))
    links = set(re.findall(r"docs/mathematics\.md#([\w-]+)", source))
    assert links
    assert links - anchors == set()
