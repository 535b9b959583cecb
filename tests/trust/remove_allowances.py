"""Remove each allowance in turn, in a scratch copy, and see that its test then fails.

Run it with:  python tests/trust/remove_allowances.py
"""

import argparse
import json
import multiprocessing
import os
import re
import shutil
import subprocess
import sys
import tempfile
from importlib.util import cache_from_source, find_spec
from pathlib import Path
from typing import NamedTuple

import pytest
from allowances import ALLOWANCES
from markers import ROOT, Term, every_term

NOTICED, UNNOTICED, BROKEN = "noticed", "**unnoticed**", "**did not run**"
# A removal can make a loop endless.
MOST_SECONDS = 300
# Every test starts from a process that has imported these, and none of the project.
LIBRARIES = ["pytest", "hypothesis", "mpmath", "scipy.linalg", "scipy.optimize", "scipy.stats"]
SWITCH = """
fn removed() -> usize {
    static PLACE: std::sync::OnceLock<usize> = std::sync::OnceLock::new();
    *PLACE.get_or_init(|| std::env::var("REMOVED").unwrap().parse().unwrap())
}
"""


class Allowance(NamedTuple):
    term: Term
    value: object
    test: str


def copy_project(scratch):
    for name in ("python", "tests", "rust"):
        shutil.copytree(ROOT / name, scratch / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "Cargo.toml", "Cargo.lock"):
        shutil.copy(ROOT / name, scratch)
    if not any(each.suffix != ".pyi" for each in (scratch / "python/switchspan").glob("_core.*")):
        shutil.copy(find_spec("switchspan._core").origin, scratch / "python/switchspan")


def run_pytest(scratch, tests):
    """Be one process that runs these tests on the copy, and writes to its log."""
    os.chdir(scratch)
    sys.path.insert(0, str(scratch / "python"))
    with open("log", "w") as log:
        for stream in (1, 2):
            os.dup2(log.fileno(), stream)
    import switchspan

    if not Path(switchspan.__file__).is_relative_to(scratch):
        sys.exit(pytest.ExitCode.USAGE_ERROR)
    sys.exit(pytest.main(["-q", "--tb=line", "-p", "no:cacheprovider", *tests]))


def python_outcomes(scratch, allowances):
    os.environ |= {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "OPENBLAS_NUM_THREADS": "1"}
    context = multiprocessing.get_context("spawn" if os.name == "nt" else "forkserver")
    context.set_forkserver_preload(LIBRARIES)

    def run(*tests):
        process = context.Process(target=run_pytest, args=(scratch, tests))
        process.start()
        process.join(MOST_SECONDS)
        process.kill()
        return process.exitcode, (scratch / "log").read_text("utf-8")

    def write(path, source):
        path.write_text(source, "utf-8")
        # Bytecode is taken for fresh if its source has the same size and second.
        Path(cache_from_source(path)).unlink(missing_ok=True)

    code, log = run(*sorted({each.test for each in allowances}))
    if code != 0:
        sys.exit(f"The tests must pass before anything is removed:\n{log}")
    for each in allowances:
        source = (path := scratch / each.term.file).read_text("utf-8")
        write(path, each.term.removed(source, each.value))
        code, log = run(each.test)
        write(path, source)
        # Only a failed assertion counts: a crash would show that the replacement is wrong.
        failed = code == 1 and re.search(r"\.py:\d+: (assert|AssertionError)", log)
        yield each, NOTICED if failed else UNNOTICED if code == 0 else BROKEN


def rust_outcomes(scratch, allowances):
    """Compile all the removals into one build, in which a variable picks one of them."""
    for place, (term, value, _) in enumerate(allowances, 1):
        source = (path := scratch / term.file).read_text("utf-8")
        choice = f"match crate::removed() {{ {place} => {term.without(value)}, _ => {term.text} }}"
        path.write_text(term.replaced(source, choice), "utf-8")
    with open(scratch / "rust/core/src/lib.rs", "a") as library:
        library.write(SWITCH)
    build = "cargo test --package switchspan-core --lib --no-run --message-format"
    built = subprocess.run(
        [*build.split(), "json-render-diagnostics"],
        cwd=scratch,
        env=os.environ | {"CARGO_PROFILE_TEST_OPT_LEVEL": "0", "RUSTFLAGS": "--allow warnings"},
        capture_output=True,
        text=True,
    )
    if built.returncode:
        sys.exit(f"The removals do not compile:\n{built.stderr}")
    (program,) = filter(None, (json.loads(m).get("executable") for m in built.stdout.splitlines()))

    def run(test, place):
        # Without optimisation, the inlined kernels overflow the usual stack.
        settings = {"REMOVED": str(place), "RUST_MIN_STACK": str(2**28)}
        options = {"env": os.environ | settings, "timeout": MOST_SECONDS}
        return subprocess.run([program, "--exact", test], capture_output=True, **options).stdout

    for place, each in enumerate(allowances, 1):
        if b" 1 passed" not in (log := run(each.test, 0)):
            sys.exit(f"The tests must pass before anything is removed:\n{log.decode()}")
        log = run(each.test, place)
        yield each, NOTICED if b" 1 failed" in log else UNNOTICED if b" 1 passed" in log else BROKEN


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", metavar="TEXT", help="a part of a name or a file")
    parser.add_argument("--python", action="store_true", help="only the allowances in Python")
    parser.add_argument("--rust", action="store_true", help="only the allowances in Rust")
    options = parser.parse_args()
    terms = {term.name: term for term in every_term()}
    chosen = [
        Allowance(terms[name], value, test)
        for name, value, test in ALLOWANCES
        if options.only in f"{name} {terms[name].file}"
    ]
    if options.python != options.rust:
        chosen = [each for each in chosen if each.term.in_rust == options.rust]
    if not chosen:
        parser.error(f"no allowance matches {options.only!r}")
    print("| allowance | file | removal |\n|---|---|---|")
    noticed = 0
    with tempfile.TemporaryDirectory() as folder:
        copy_project(scratch := Path(folder).resolve())
        for in_rust, outcomes in ((False, python_outcomes), (True, rust_outcomes)):
            some = [each for each in chosen if each.term.in_rust == in_rust]
            for each, outcome in outcomes(scratch, some) if some else ():
                noticed += outcome == NOTICED
                print(f"| {each.term.name} | {Path(each.term.file).name} | {outcome} |", flush=True)
    print(f"\n{noticed} of {len(chosen)} removals were noticed.")
    return 0 if noticed == len(chosen) else 1


if __name__ == "__main__":
    raise SystemExit(main())
