"""What each command does."""

from __future__ import annotations

import argparse
import glob
import io
import json
import os
import sys
from pathlib import Path
from typing import Any

import switchspan as ss

from .. import storage
from ..methods import RATIO_METHODS
from ..model.switching import Rule
from ..results.plots.canvas import require_matplotlib
from ..results.report import Report, Reportable, fields_of, report_of
from .inputs import (
    open_source,
    read_modes,
    read_noise,
    read_sampling,
    read_subspace,
    read_switching,
)
from .parser import INCONCLUSIVE, SUCCESS

Flags = dict[str, Any]

_QUESTIONS = {
    "analyze": "analyze",
    "discover": "discover",
    "groups": "consensus_groups",
    "opinion": "stable_opinion",
    "stability": "certify_stability",
    "triangularize": "triangularize",
}
_DEMOS = {"consensus": ("consensus_groups", 247_122_000), "opinion": ("stable_opinion", 8_142_000)}
_VERDICTS = ("never_split", "disconnected", "exists", "stable", "conclusive")


class _Plain(Reportable):
    """A result that is no more than a report, and fields for `--json`."""

    def __init__(self, report: Report, conclusive: bool, **fields: Any) -> None:
        self._text, self.conclusive = report, conclusive
        self.__dict__.update(fields)

    def _report(self) -> Report:
        return self._text


def run(options: argparse.Namespace) -> int:
    """Carry out the command, print its result, and return the exit code."""
    flags = dict(vars(options))
    command, as_json = flags.pop("command"), flags.pop("json", False)
    flags.pop("version", None)
    save, picture = flags.pop("save", None), flags.pop("plot", None)
    _check_outputs(save, picture, flags.get("summary"))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # A legacy console lacks some symbols.
    for name in {"noise", "state_noise"} & flags.keys():
        flags[name] = read_noise(flags[name], name)
    readers = {"sampling": read_sampling, "subspace": read_subspace, "switching": read_switching}
    for name, read in readers.items():
        if name in flags:
            flags[name] = read(flags[name], flags.get("decimal"))

    if command in _QUESTIONS:
        result = getattr(ss, _QUESTIONS[command])(open_source(flags), **flags)
        result = result or _Plain(Report("No subspace found. That is not a proof."), False)
    elif command == "radius":
        result = ss.joint_spectral_radius(read_modes(flags.pop("matrices")), **flags)
    else:
        commands = {"certify": _certify, "merge": _merge, "plan": _plan, "demo": _demo}
        result = commands[command](flags)

    # The result comes first, so that a file that cannot be written does not lose it.
    print(
        json.dumps(_document(result), indent=1, allow_nan=False) if as_json else result, flush=True
    )
    main = getattr(result, "faster", result)
    if save is not None:
        _save(getattr(main, "certificate", main), save)
    if picture is not None:
        _draw(main, picture)
    return SUCCESS if _is_settled(main) else INCONCLUSIVE


def _certify(flags: Flags) -> Reportable:
    path = flags.pop("summary", None)
    if "part" in flags and path is None:
        raise ValueError("--part needs --summary FILE, for `switchspan merge` to pick up")
    subspace, source = flags.pop("subspace"), open_source(flags)
    if path is None:
        return ss.certify(source, subspace, **flags)
    summary = ss.summarize(source, subspace, **flags)
    summary.save(path)
    if "part" not in flags:
        return summary.certificate()
    # A part's own certificate would be one more look at the rows, so none is shown.
    report = Report(f"Saved the summary of {summary.rows:,} rows to {path}")
    return _Plain(report, True, rows=summary.rows, summary=path)


def _merge(flags: Flags) -> Reportable:
    # Not every shell expands a glob.
    paths = [
        path
        for given in flags["summaries"]
        for path in ([] if os.path.exists(given) else sorted(glob.glob(given))) or [given]
    ]
    summary = ss.merge(paths)
    if "summary" in flags:
        summary.save(flags["summary"])
    return summary.certificate()


def _plan(flags: Flags) -> Reportable:
    by_formula = {"dim", "rank", "method"} & flags.keys()
    if flags["data"] or "x" in flags:
        if by_formula:
            raise ValueError(f"--{min(by_formula)} is for planning without DATA")
        return ss.plan(open_source(flags), **flags)
    del flags["data"]
    if not {"dim", "rank"} <= flags.keys():
        raise ValueError("plan needs DATA to take a pilot from, or else --dim and --rank")
    if extra := flags.keys() - {"dim", "rank", "method", "modes", "beta", "tolerance"}:
        raise ValueError(f"--{min(extra).replace('_', '-').replace('rng', 'seed')} needs DATA")
    methods = [flags.pop("method")] if "method" in flags else list(RATIO_METHODS)
    tolerance = flags.setdefault("tolerance", 0.01)
    samples = {method: ss.samples_needed(method=method, **flags) for method in methods}
    report = Report(f"Plan: rows needed for coupling <= {tolerance:g} times gamma")
    for method, rows in samples.items():
        report.add(method, [f"{rows:,} rows" if rows < 10**15 else f"{rows:.2e} rows"])
    return _Plain(report, True, tolerance=tolerance, samples=samples)


def _demo(flags: Flags) -> Reportable:
    example = flags.pop("example")
    name, full_size = _DEMOS[example]
    ask, system = getattr(ss, name), getattr(ss.examples, example)()
    samples, flags = flags.pop("samples", full_size), {"modes": 3, "rng": 0, **flags}
    paper, faster = ask(system, method="paper", samples=samples, **flags), ask(system, **flags)
    report, again = report_of(paper), report_of(faster)
    report.title = f"The paper's method, on its {example} example. {report.title}"
    shown = ("Never split", "Disconnected", "Connected", "Distance", "Exists")
    certificate = faster.certificate
    report.add(
        "For comparison",
        [
            f'With method "{certificate.method}", from only {certificate.samples:,} rows:',
            *(line for label, lines in again.entries if label in shown for line in lines),
        ],
    )
    return _Plain(report, True, paper=paper, faster=faster)


def _check_outputs(save: str | None, picture: str | None, summary: str | None) -> None:
    """Refuse now what would fail after the run."""
    for path in filter(None, (save, picture, summary)):
        if not Path(path).parent.is_dir() or Path(path).is_dir():
            raise ValueError(f"cannot write {path}: it is a directory, or its own does not exist")
    if picture is not None:
        require_matplotlib()
        if Path(picture).suffix.lower() not in (".png", ".pdf", ".svg"):
            raise ValueError(f"--plot needs a .png, .pdf or .svg file, got {picture}")


def _document(value: Any) -> Any:
    if isinstance(value, ss.Certificate):
        return storage.to_document("certificate", fields_of(value))
    if isinstance(value, Reportable):
        return {name: _document(each) for name, each in fields_of(value).items()}
    if isinstance(value, Rule):
        given = {name: each for name, each in vars(value).items() if name[0] != "_"}
        return storage.plain({"rule": type(value).__name__, **given})
    return storage.plain(value)


def _save(result: Any, path: str) -> None:
    if hasattr(result, "save"):
        result.save(path)
    else:
        print(f"switchspan: there is nothing to save to {path}", file=sys.stderr)


def _draw(result: Any, path: str) -> None:
    from matplotlib.figure import Figure

    if not hasattr(result, "plot"):
        print(f"switchspan: there is nothing to draw in {path}", file=sys.stderr)
        return
    figure = Figure(figsize=(7.5, 5), layout="constrained")
    result.plot(figure.subplots())
    figure.savefig(path, dpi=150)


def _is_settled(result: Any) -> bool:
    """Tell whether anything was proved: a verdict if the result has any, else a certificate."""
    if isinstance(result, ss.Plan):
        return any(result.samples.values())
    if isinstance(result, ss.JointSpectralRadius):
        return result.upper < 1
    if isinstance(result, ss.Analysis | ss.Certificate):
        return result.conclusive
    verdicts = [value for name, value in vars(result).items() if name in _VERDICTS]
    return any(verdicts) or not verdicts
