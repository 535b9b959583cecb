"""Run the examples and the tutorial, and write docs/gallery.md and the manual's pictures."""

import ast
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

DOCS = Path(__file__).resolve().parents[1]
# Enough for line art with smooth edges, at a third of the size of full colour.
COLOURS = 128
PYTHON_BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
# The lines of a report that answer its question: the title, and the verdicts under it.
VERDICT = re.compile(
    r"^(?:(?:Certificate|Consensus|Stability[a-z ]*|Stable opinion|Triangular form):"
    r"|  (?:Growth per step|Disconnected|Distance)  ).*",
    re.MULTILINE,
)

INTRODUCTION = """\
<!-- Written by docs/tools/gallery.py from examples/. -->

# Gallery

Each script prints a report, whose verdict is shown here, and saves a picture.
"""
SECTION = """
## {title}

{description}

```text
{verdict}
```

![{name}](pictures/{name}.png)

[examples/{name}.py](../examples/{name}.py)
"""


def run(code: str, name: str) -> str:
    """Run code that saves the picture `name`, keep that, and return what it prints."""
    with tempfile.TemporaryDirectory() as scratch:
        output = subprocess.check_output(
            [sys.executable, "-c", code],
            cwd=scratch,
            env={**os.environ, "MPLBACKEND": "Agg", "PYTHONUTF8": "1"},
            encoding="utf-8",
        )
        picture = Path(scratch, f"{name}.png")
        if not picture.exists():
            sys.exit(f"{name} must save its picture as {picture.name}")
        with Image.open(picture) as image:
            small = image.convert("RGB").quantize(COLOURS, Image.Quantize.MAXCOVERAGE)
        small.save(DOCS / "pictures" / picture.name, optimize=True)
    return output


def section(script: Path) -> str:
    """Run one example, and return its part of the page."""
    source, name = script.read_text("utf-8"), script.stem
    title, _, description = (ast.get_docstring(ast.parse(source)) or "").partition("\n\n")
    if not description:
        sys.exit(f"{script} needs a docstring: a title, a blank line and a description")
    verdict = "\n".join(VERDICT.findall(run(source, name)))
    if not verdict:
        sys.exit(f"{script} prints no line that VERDICT matches")
    return SECTION.format(
        title=title.removesuffix("."), description=description, name=name, verdict=verdict
    )


if __name__ == "__main__":
    run("".join(PYTHON_BLOCK.findall((DOCS / "tutorial.md").read_text("utf-8"))), "tutorial")
    sections = map(section, sorted((DOCS.parent / "examples").glob("*.py")))
    (DOCS / "gallery.md").write_text(INTRODUCTION + "".join(sections), "utf-8")
