"""Find the terms that the source marks as keeping a bound safe, and rewrite them.

A comment `# safety: name` marks the line that it ends, or the next if it stands alone. The term is
the last whole expression on that line: an assigned value, an argument, a condition or a summand.
`# safety: first; second` names the entries of a tuple, and `_` passes one over. In Rust,
`// safety: name` marks the value of a `let` that takes one line.
"""

import ast
import re
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[2]
MARKER = re.compile(r"(.*?)(?:#|//) safety: (.+)")
LET = re.compile(rb"\s*let \w+ = (.+?);\s*(//.*)?")
#: In place of a value: a call gives way to its first argument; a keyword argument is not passed.
SKIP, OMIT = object(), object()


@dataclass(frozen=True)
class Times:
    """In place of a value: the term is multiplied. `Times(0)` keeps the shape of an array."""

    factor: float


@dataclass(frozen=True)
class Term:
    """A marked term: its file, the index of its line, and its bytes within that line."""

    name: str
    file: str
    line: int
    start: int
    end: int
    text: str

    @property
    def in_rust(self):
        return self.file.endswith(".rs")

    def without(self, value):
        """Return the expression that stands for it, once `value` has removed it."""
        if isinstance(value, Times):
            return f"({self.text}) * {value.factor}"
        if value is SKIP:
            return ast.unparse(ast.parse(self.text, mode="eval").body.args[0])
        return repr(value).lower() if self.in_rust else repr(value)

    def removed(self, source, value):
        """Return the Python source of its file, without it."""
        if value is not OMIT:
            return self.replaced(source, self.without(value))
        lines = source.split("\n")
        return "\n".join(lines[: self.line] + lines[self.line + 1 :])

    def replaced(self, source, expression):
        lines = source.split("\n")
        line = lines[self.line].encode()
        lines[self.line] = f"{line[: self.start].decode()}({expression}){line[self.end :].decode()}"
        return "\n".join(lines)


def terms_in(file, source):
    lines, nodes = source.split("\n"), None
    for index, found in enumerate(map(MARKER.fullmatch, lines)):
        if not found:
            continue
        index += not found[1].strip()
        names, line = found[2].split("; "), lines[index].encode()
        if file.endswith(".rs"):
            spans = [let.span(1)] if (let := LET.fullmatch(line)) else []
        else:
            nodes = nodes or [n for n in ast.walk(ast.parse(source)) if isinstance(n, ast.expr)]
            spans = _spans([n for n in nodes if n.lineno == n.end_lineno == index + 1], len(names))
        if len(spans) != len(names):
            raise ValueError(f"{file}:{index + 1} has no term for each of {names}")
        for name, (start, end) in zip(names, spans, strict=True):
            if name != "_":
                yield Term(name, file, index, start, end, line[start:end].decode())


def every_term():
    paths = [*(ROOT / "python").rglob("*.py"), *(ROOT / "rust/core/src").rglob("*.rs")]
    return [
        term
        for path in sorted(paths)
        for term in terms_in(path.relative_to(ROOT).as_posix(), path.read_text("utf-8"))
    ]


def _spans(nodes, count):
    last = max(nodes, key=lambda node: (node.end_col_offset, -node.col_offset), default=None)
    if last is None or isinstance(getattr(last, "ctx", None), ast.Store):
        return []
    parts = [last] if count == 1 else getattr(last, "elts", [])
    return [(each.col_offset, each.end_col_offset) for each in parts]
