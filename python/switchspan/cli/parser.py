"""The commands and their flags."""

from __future__ import annotations

import argparse
import re
from collections.abc import Callable
from decimal import Decimal, InvalidOperation
from typing import Any

SUCCESS, FAILED, BAD_INPUT, INCONCLUSIVE, INTERRUPTED = 0, 1, 2, 3, 130

_NOISE = "the error in y: a bound on its norm, gaussian, gaussian:STD[,STD…], or unknown"
_EPILOG = """\
examples:
  switchspan demo consensus
  switchspan analyze runs/ --modes 3
  switchspan certify "runs/*.parquet" --subspace 1,-1,1,1 --modes 3 --checkpoint run.json

exit codes:
  0  conclusive, or proved                     2  bad input
  3  inconclusive, undecided or refuted      130  interrupted

A refuted verdict exits with 3, like an undecided one. The report tells them apart,
and so does "verdicts" in --json.
"""


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from .. import __version__

        print(f"switchspan {__version__}")
        parser.exit()


def build_parser() -> argparse.ArgumentParser:
    """Return the parser. A flag that is not given is absent, so the library's default applies."""
    parser = argparse.ArgumentParser(
        prog="switchspan",
        description="Find and certify invariant subspaces of a switched system, from rows (x, y).",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(
        name: str, summary: str, *groups: Callable[[argparse.ArgumentParser], None]
    ) -> argparse.ArgumentParser:
        sub = commands.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,  # An abbreviation would break as soon as another flag shares it.
        )
        # A vector such as -1,1,0 is a value, not a flag.
        sub._negative_number_matcher = re.compile(r"^-\.?\d")
        for add in (*groups, _output):
            add(sub)
        return sub

    proving = (_data, _premises, _running)
    command("analyze", "find a subspace, and certify it on other rows", *proving, _hints)

    certify = command("certify", "certify a given subspace", *proving)
    _subspace(certify, required=True)
    certify.add_argument(
        "--part", type=_part, metavar="I/K", help="do only part I of K, from 0; needs --summary"
    )
    certify.add_argument("--summary", metavar="FILE", help="save a summary for `switchspan merge`")

    discover = command("discover", "find a subspace, without certifying it", _data, _hints)
    discover.add_argument(
        "--modes", type=_count, metavar="Q", help="an upper bound on the modes, if known"
    )
    discover.add_argument(
        "--samples", type=_count, metavar="N", help="rows to use (default: about 20,000)"
    )
    discover.add_argument(
        "--outliers", type=_count, metavar="K", help="rows that may be arbitrarily wrong"
    )
    discover.add_argument("--noise", metavar="W", help=_NOISE)
    _seed(discover)

    groups = command("groups", "find which nodes of a consensus network form groups", *proving)
    opinion = command("opinion", "find the opinion that a signed network settles on", *proving)
    stability = command("stability", "bound the joint spectral radius", *proving, _switching)
    stability.add_argument(
        "--lags", type=_count, metavar="M", help="the log shows outputs, and M steps make a state"
    )
    radius = command("radius", "bound the joint spectral radius of known matrices", _switching)
    radius.add_argument(
        "matrices",
        nargs="+",
        metavar="FILE",
        help="a .npy file of shape (Q, n, n), or a .npy or text file for each mode, from mode 0",
    )
    command("triangularize", "find the finest block-triangular form of all the modes", *proving)

    plan = command(
        "plan", "estimate the rows needed: from a pilot of DATA, or from --dim and --rank"
    )
    _data(plan, optional=True)
    _premises(plan)
    _subspace(plan, required=False)
    _seed(plan)
    plan.add_argument(
        "--goal",
        choices=("coupling", "never_split", "disconnected", "connected", "exists", "stable"),
        help="what to prove (default: coupling)",
    )
    plan.add_argument(
        "--tolerance",
        type=float,
        metavar="T",
        help="the coupling to reach; without DATA, as a multiple of gamma (default: 0.01)",
    )
    plan.add_argument(
        "--dim", type=_count, metavar="N", help="without DATA: the dimension of a state"
    )
    plan.add_argument(
        "--rank", type=_count, metavar="R", help="without DATA: the dimension of the subspace"
    )
    plan.add_argument(
        "--method",
        metavar="NAME",
        help="without DATA: plan for this method alone",
    )
    for sub in (groups, opinion, plan):
        sub.add_argument(
            "--min-edge-weight",
            type=float,
            metavar="W",
            help="the least weight of an edge (default: 1/n)",
        )

    merge = command("merge", "merge the summaries of separate jobs into one certificate")
    merge.add_argument(
        "summaries", nargs="+", metavar="SUMMARY", help="files from `certify --summary`, or globs"
    )
    merge.add_argument("--summary", metavar="FILE", help="also save the merged summary")

    demo = command("demo", "run an example of the paper: at its full size, then by a faster method")
    demo.add_argument("example", choices=("consensus", "opinion"))
    demo.add_argument(
        "--samples",
        type=_count,
        metavar="N",
        help="rows for the paper's method (default: the paper's)",
    )
    _seed(demo)
    _threads(demo)
    return parser


def _data(parser: argparse.ArgumentParser, *, optional: bool = False) -> None:
    def mode(text: str) -> str:
        if text.isdecimal():
            raise argparse.ArgumentTypeError(
                f"it names the column that records the mode. For {text} modes, pass --modes "
                f"{text}; for the column at that position, --mode @{text}"
            )
        return text

    group = parser.add_argument_group("data")
    what = "files, globs or directories: .npy, .npz, CSV, TSV, Parquet, HDF5, Zarr or .mat"
    group.add_argument(
        "data", nargs="*", default=[], metavar="DATA", help=what + " (optional)" * optional
    )
    for side in "xy":
        group.add_argument(
            f"--{side}",
            metavar="NAMES",
            help=f"where {side} is: a variable, a prefix, or columns with commas between; "
            "without DATA, its files",
        )
    group.add_argument(
        "--log",
        action="store_true",
        help="DATA is states over time; implied by --states, --run and --time",
    )
    for flag, metavar, meaning in (
        ("--states", "NAMES", "the states of a log, given like --x (default: the other columns)"),
        ("--inputs", "NAMES", "the inputs u, in y = A x + B u + b"),
        ("--mode", "COLUMN", "the column that records the mode; their number is --modes"),
        ("--run", "COLUMN", "the column that tells the runs of a log apart, or none"),
        ("--time", "COLUMN", "the column of a log's times, or DATE,TIME, or none"),
    ):
        group.add_argument(
            flag, metavar=metavar, help=meaning, type=mode if flag == "--mode" else str
        )
    group.add_argument(
        "--min-dwell", type=_count, metavar="D", help="every visit to a mode lasts D steps or more"
    )
    group.add_argument(
        "--step", type=float, metavar="DT", help="the step of a log's time, in seconds for dates"
    )
    group.add_argument(
        "--dayfirst",
        action=argparse.BooleanOptionalAction,
        help="whether 01/02/2024 is in February, if ambiguous",
    )
    group.add_argument("--offset", action="store_true", help="let each mode add a constant b")
    group.add_argument(
        "--layout", choices=("rows", "columns"), help="where an array's samples are, if ambiguous"
    )
    group.add_argument(
        "--decimal",
        choices=(".", ","),
        metavar="MARK",
        help="the decimal mark of text, if ambiguous",
    )
    group.add_argument(
        "--encoding", metavar="NAME", help="the code page of text that is not Unicode"
    )
    group.add_argument(
        "--digits", type=_count, metavar="D", help="how many significant digits are right"
    )


def _premises(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("assumptions")
    group.add_argument(
        "--modes",
        type=_count,
        metavar="Q",
        help="an upper bound on the number of modes (default: cover all but rare modes)",
    )
    group.add_argument(
        "--min-mode-probability", type=float, metavar="P", help="of the rarest mode (default: 1/Q)"
    )
    group.add_argument(
        "--beta", type=float, metavar="B", help="the chance of a wrong certificate (default: 0.01)"
    )
    group.add_argument("--noise", metavar="W", help=_NOISE)
    group.add_argument(
        "--state-noise", metavar="E", help="the error in x: a bound on its norm, or gaussian:STD"
    )
    group.add_argument(
        "--noise-memory",
        type=_count,
        metavar="H",
        help="the steps over which a log's residuals are correlated (default: measure it)",
    )
    group.add_argument(
        "--outliers", type=_count, metavar="K", help="rows that may be arbitrarily wrong"
    )
    group.add_argument(
        "--max-gain", type=float, metavar="G", help="a known bound on the norm of every mode"
    )
    group.add_argument(
        "--sampling",
        metavar="LAW",
        help="the law of x: sphere (default), cube, box:LOW:HIGH, unknown, a density floor, "
        "or a file with the covariance of a Gaussian",
    )


def _running(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the run")
    group.add_argument(
        "--method",
        metavar="NAME",
        help="such as cover; by default sharp for certify, else chosen from the first rows",
    )
    group.add_argument(
        "--samples", type=_count, metavar="N", help="rows to certify on (default: all)"
    )
    group.add_argument(
        "--checkpoint", metavar="FILE", help="keep progress here; the same command resumes"
    )
    _threads(group)
    _seed(group)


def _switching(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--switching",
        metavar="RULE",
        help="dwell:STEPS, or dwell to find the least; bursts:MODE:MOST; transitions:A:B,B:A,... "
        'where B may follow A; "markov:0.9,0.1;0.5,0.5", markov:FILE, or markov to measure the '
        "chances (default: any switching)",
    )


def _hints(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("hints for discovery")
    group.add_argument("--rank", type=_count, metavar="R", help="the dimension of the subspace")
    group.add_argument(
        "--gamma", type=float, metavar="G", help="solve the paper's program at this gamma"
    )
    group.add_argument(
        "--route", choices=("auto", "program", "mean", "modes"), help="how to search"
    )


def _subspace(parser: argparse.ArgumentParser, *, required: bool) -> None:
    parser.add_argument(
        "--subspace",
        required=required,
        metavar="BASIS",
        help='vectors such as "1,1,0;0,0,1", a .json file from `discover --save`, or a .npy or '
        "text file with one vector in each column",
    )


def _output(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("output")
    group.add_argument("--json", action="store_true", help="print JSON in place of the report")
    if not parser.prog.endswith(("plan", "radius")):
        group.add_argument(
            "--save", metavar="FILE", help="save the certificate, or discover's candidate"
        )
    group.add_argument("--plot", metavar="FILE", help="draw the result, as .png, .pdf or .svg")


def _threads(group: argparse._ActionsContainer) -> None:
    group.add_argument("--threads", type=_count, metavar="T", help="default: every core")
    group.add_argument(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="a bar on stderr (default: on a terminal)",
    )


def _seed(group: argparse._ActionsContainer) -> None:
    group.add_argument(
        "--seed", dest="rng", type=_count, metavar="S", help="the seed of any random choice"
    )


def _count(text: str) -> int:
    try:
        number = Decimal(text)
        if 0 <= number < 10**400 and number == number.to_integral_value():
            return int(number)
    except InvalidOperation:
        pass
    raise argparse.ArgumentTypeError(f"expected a whole number such as 3 or 1e6, got {text!r}")


def _part(text: str) -> tuple[int, int]:
    index, slash, count = text.partition("/")
    if not slash:
        raise argparse.ArgumentTypeError(f"expected INDEX/COUNT such as 0/16, got {text!r}")
    return _count(index), _count(count)
