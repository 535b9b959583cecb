"""What only the site has: the README as its home, the reference, and the examples' scripts."""

import inspect
import json
import re
from collections.abc import Iterator
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import switchspan

REFERENCE = """\
# Reference

Every public name, from its docstring. The [overview](api.md) groups them by task, the
[glossary](glossary.md) explains the terms, and "the paper" is the first of the
[references](references.md).
"""
SCRIPT = "# {}\n\n```python\n{}```\n"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    readme = Path(config.config_file_path).with_name("README.md").read_text("utf-8")
    pages = {"index.md": readme.replace("](docs/", "]("), "reference.md": "\n".join(reference())}
    for script in Path(config.config_file_path).with_name("examples").glob("*.py"):
        pages[f"examples/{script.stem}.md"] = SCRIPT.format(script.name, script.read_text("utf-8"))
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    """Point links to the repository's scripts at their pages."""
    return re.sub(r"\]\(\.\./(examples/\w+)\.py\)", r"](\1.md)", markdown)


def reference() -> Iterator[str]:
    yield REFERENCE
    public = {name: getattr(switchspan, name) for name in switchspan.__all__}
    kinds = {
        "Functions": inspect.isroutine,
        "Classes": inspect.isclass,
        "Modules": inspect.ismodule,
    }
    for heading, is_kind in kinds.items():
        yield f"## {heading}\n"
        for name, value in public.items():
            if is_kind(value):
                yield f"::: switchspan.{name}\n    options: {json.dumps(options(value))}\n"


def options(value: object) -> dict[str, object]:
    """Keep what only the package itself uses out of a class's entry."""
    if not isinstance(value, type):
        return {}
    # A class that documents no parameters is a result, which users do not construct.
    return {"merge_init_into_class": "Parameters\n" in (value.__doc__ or "")}
