"""Turning the text of flags into a source, a subspace, a sampling law and a rule."""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..maths.subspace import Framed
from ..model.noise import UNKNOWN, GaussianNoise
from ..model.sampling import Box
from ..model.switching import Bursts, Dwell, Markov, Rule, Transitions
from ..results.candidate import candidate_from
from ..results.certificate import certificate_from
from ..runtime.arguments import Array, finite_array
from ..sources.base import Recorded
from ..sources.files.dataset import open_data
from ..sources.files.text.blocks import as_text, read_blocks
from ..sources.files.text.dialect import is_comment, sniff_dialect, trimmed
from ..sources.logs.trajectories import trajectories
from ..sources.public import PublicSource
from ..storage import load_any

_MOST_TEXT_BYTES = 2**25
_OF_LOGS = {"states", "run", "time", "step", "dayfirst", "lags", "min_dwell"}
_ROLES = ("states", "inputs", "mode", "run", "time")


def open_source(flags: dict[str, Any]) -> PublicSource[Recorded]:
    """Take the flags that describe the data out of `flags`, and open it."""
    paths = flags.pop("data")
    names = "x", "y", "layout", "decimal", "encoding", "digits", *_OF_LOGS.difference(_ROLES)
    options = {name: flags.pop(name) for name in names if name in flags}
    roles = {name: _role(flags.pop(name)) for name in _ROLES if name in flags}
    options["offset"] = flags.pop("offset", False)
    if flags.pop("log", False) or {*roles, *options} & _OF_LOGS:
        if options.keys() & {"x", "y"}:
            raise ValueError("--x and --y are for independent rows; a log has --states")
        if not paths:
            raise ValueError("no data: give the files of the log")
        with _as_flags():
            return trajectories(paths, **roles, **options)
    options |= roles
    if not paths:
        if not {"x", "y"} <= options.keys():
            raise ValueError("no data: give DATA, or the files of both --x and --y")
        return open_data(**options)
    for side in {"x", "y"} & options.keys():
        options[side] = _columns(options[side])
    return open_data(paths, **options)


def read_noise(text: str, name: str) -> str | float | GaussianNoise:
    """Read --noise or --state-noise: a bound, gaussian:STD, or unknown."""
    law, colon, sizes = text.lower().partition(":")
    with contextlib.suppress(ValueError):
        if law == "gaussian":
            stds = [float(each) for each in sizes.split(",")] if colon else [None]
            return GaussianNoise(stds if len(stds) > 1 else stds[0])  # type: ignore[arg-type]
        return law if text.lower() == UNKNOWN else float(text)
    raise ValueError(
        f"--{name.replace('_', '-')} must be a number, gaussian:STD or unknown, got {text!r}"
    )


def read_sampling(text: str, decimal: str | None) -> str | float | Box | Array:
    """Read --sampling: a name, a box, a density floor, or a file that holds a covariance."""
    if text.lower().split(":")[0] == "box" and not os.path.isfile(text):
        try:
            low, high = ([float(v) for v in end.split(",")] for end in text.split(":")[1:])
        except ValueError:
            raise ValueError(
                f"a box is given as box:LOW:HIGH, such as box:0:1 or box:0,-5:1,5; got {text!r}"
            ) from None
        return Box(low, high)
    try:
        return float(text)
    except ValueError:
        is_name = text.isalpha() and not os.path.isfile(text)
        return text if is_name else _read_matrix(text, decimal)


def read_subspace(text: str, decimal: str | None) -> Array | Framed:
    """Read --subspace: vectors written out, a saved result, or a file with vectors in columns."""
    if not os.path.exists(text) and not any(map(str.isalpha, text.lower().replace("e", ""))):
        return _written_vectors(text)
    if Path(text).suffix.lower() == ".json":
        return load_any(text, {"candidate": candidate_from, "certificate": certificate_from})
    matrix = _read_matrix(text, decimal)
    return matrix[0] if matrix.ndim == 2 and len(matrix) == 1 else matrix


def read_switching(text: str, decimal: str | None) -> Rule:
    """Read --switching: the name of a rule, and after a colon its arguments."""
    kind, _, rest = text.partition(":")
    kind, (mode, _, most) = kind.lower(), rest.rpartition(":")
    pairs = [[name.strip() for name in pair.split(":")] for pair in rest.split(",")]
    if kind == "dwell" and (not rest or rest.isdecimal()):
        return Dwell(int(rest) if rest else None)
    if kind == "bursts" and mode and most.isdecimal():
        return Bursts(mode, int(most))
    if kind == "transitions" and all(len(pair) == 2 for pair in pairs):
        return Transitions([(a, b) for a, b in pairs])
    if kind == "markov" and not rest:
        return Markov()
    if kind == "markov":
        written = not os.path.exists(rest) and re.fullmatch(r"[-+\d.eE,; ]+", rest)
        rows = _written_vectors(rest, "--switching").T if written else _read_matrix(rest, decimal)
        return Markov(rows[0] if rows.ndim == 2 and len(rows) == 1 else rows)
    raise ValueError(
        "--switching must be dwell, dwell:STEPS, bursts:MODE:MOST, transitions:A:B,B:A, markov or "
        f"markov:CHANCES, got {text!r}"
    )


def read_modes(paths: list[str]) -> list[Array]:
    """Read known matrices: each file holds one, or a stack."""
    stacks = (_read_matrix(path, None) for path in paths)
    return [mode for stack in stacks for mode in (stack if stack.ndim == 3 else [stack])]


def _columns(text: str) -> str | list[str] | list[int]:
    names = [name.strip() for name in text.split(",")]
    if all(name.isdecimal() for name in names):
        return [int(name) for name in names]
    return names if len(names) > 1 else text


def _role(text: str) -> Any:
    """Read columns, of which @3 is a position; "none" says that there are none."""
    return False if text == "none" else _columns(re.sub(r"@(?=\d)", "", text))


@contextmanager
def _as_flags() -> Iterator[None]:
    """Spell the advice in an error, such as time=False, as flags."""
    try:
        yield
    except ValueError as error:
        keyword = rf"(?<= )({'|'.join(_ROLES)}|layout|step)="
        text = re.sub(keyword + "False", r"--\1 none", str(error))
        text = text.replace("dayfirst=True or dayfirst=False", "--dayfirst or --no-dayfirst")
        text = re.sub(r"time=\['(\w+)', '(\w+)'\]", r"time=\1,\2", text)
        text = text.replace("states=range(1, 4),", "states=1,2,3")
        raise ValueError(re.sub(keyword + r"([\w'\"]?)", _flag, text)) from None


def _flag(match: re.Match[str]) -> str:
    return f"--{match[1]} {match[2]}".rstrip()


def _written_vectors(text: str, flag: str = "--subspace") -> Array:
    vectors = [part.strip("[]() ").replace(",", " ").split() for part in text.split(";")]
    try:
        return np.array([[float(entry) for entry in each] for each in vectors if each]).T
    except ValueError:
        raise ValueError(
            f'{flag} must be vectors of one length, such as "1,1,0;0,0,1", got {text!r}'
        ) from None


def _read_matrix(path: str, decimal: str | None) -> Array:
    try:
        if Path(path).suffix.lower() == ".npy":
            # Mapping the file checks the size that its header claims, and never unpickles.
            return finite_array(np.lib.format.open_memmap(path, mode="r"), "it")
        return _read_table(path, decimal)
    except (ValueError, TypeError) as error:
        raise ValueError(f"{path}: {error}") from error


def _read_table(path: str, decimal: str | None) -> Array:
    content = b""
    for block in read_blocks(path, None, _MOST_TEXT_BYTES):
        content += block
        if len(content) > _MOST_TEXT_BYTES:
            raise ValueError("it is over 32 MiB of text; save so large a matrix as .npy")
    lines = [as_text(line) for line in content.splitlines()]
    telling = [line for line in lines if line.strip() and not is_comment(line)]
    dialect = sniff_dialect(telling[:100] or [""], decimal)
    rows: list[list[float | None]] = []
    for number, line in enumerate(lines, 1):
        if dialect.is_filler(line, width=2):
            continue
        cells = trimmed(dialect.split(line))
        row = [dialect.number(cell) for cell in cells]
        if not rows and all(entry is None for entry in row):
            continue  # A title or a header.
        if None in row:
            column = row.index(None)
            raise ValueError(
                f"line {number}, column {column + 1}: {cells[column]!r} is not a number"
            )
        if rows and len(row) != len(rows[0]):
            raise ValueError(
                f"line {number} has {len(row)} numbers, but those before have {len(rows[0])}"
            )
        rows.append(row)
    if not rows:
        raise ValueError("it holds no numbers")
    return finite_array(rows, "it")
