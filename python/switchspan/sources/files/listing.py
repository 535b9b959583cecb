"""From paths, globs and directories to the data files that they stand for."""

from __future__ import annotations

import errno
import glob
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

_TEXT = (".csv", ".tsv", ".tab", ".txt", ".dat")
_FORMATS = {
    ".npy": "npy",
    ".npz": "npz",
    ".mat": "mat",
    ".zarr": "zarr",
    **dict.fromkeys((".parquet", ".parq", ".pq"), "parquet"),
    **dict.fromkeys((".h5", ".hdf5", ".hdf", ".he5"), "hdf5"),
    **{text + packing: "text" for text in _TEXT for packing in ("", ".gz", ".bz2", ".xz")},
}
_ZARR_MARKERS = ("zarr.json", ".zgroup", ".zarray")
_NOT_DATA = re.compile(
    r"~\$.*|thumbs\.db|_(success|metadata|common_metadata|started_.*|committed_.*)"
    r"|.*\.(md|rst|json|ya?ml|toml|ini|cfg|xml|html|log|err|lock|crc|md5|sha\d*|py|pyc|ipynb|m"
    r"|jl|r|sh|png|jpe?g|svg|pdf|fig|docx)|slurm-.*\.out"
)
_NOTES = re.compile(
    r"(readme|license|licence|notes?|changelog|requirements|.*[_.-]log|log|stdout|stderr)(\.txt)?"
)
_ONLY_NUMBERS = re.compile(rb"[\s,;]*[+-]?[\d.][\d.eE+-]*[\s,;]+[+-]?[\d.][\d.eE\s,;+-]*")
_ROW_OF_NUMBERS = re.compile(rb"[\s,;\[]-?\d[\d.eE+-]{0,30}[ \t,;]+-?\d")
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_LONE_X = re.compile(r"(?<![a-z])x(?![a-z])")
_X_WORDS = {"x", "xs", "xdata", "input", "inputs"}
_Y_WORDS = {"y", "ys", "ydata", "next", "xnext", "xplus"}


def list_files(where: Any, name: str = "path") -> list[str]:
    """Return the absolute paths of the data files in `where`: a path, or several in order."""
    several = isinstance(where, Iterable) and not isinstance(where, str | bytes | os.PathLike)
    items = list(where) if several else [where]
    for item in items:
        if not isinstance(item, str | bytes | os.PathLike):
            raise TypeError(
                f"{name} must be a path, a glob, a directory or a list of them, got "
                f"{type(item).__name__}"
            )
    if isinstance(where, set | frozenset):
        items.sort(key=lambda item: _natural(os.fsdecode(item)))
    if not items:
        raise ValueError(f"{name} is an empty list: there are no files to read")
    files = [file for item in items for file in _expand(os.fsdecode(item))]
    refuse_repeats(files)
    return files


def refuse_repeats(files: list[str]) -> None:
    """Refuse a file that is listed more than once."""
    file, count = Counter(files).most_common(1)[0]
    if count > 1:
        raise ValueError(f"{file} is listed twice, and repeated rows are not new samples")


def format_of(path: str) -> str | None:
    """Return the format that a path's suffix stands for, or "zarr" for a store."""
    if os.path.isdir(path):
        marked = any(os.path.exists(os.path.join(path, marker)) for marker in _ZARR_MARKERS)
        return "zarr" if marked or path.lower().endswith(".zarr") else None
    stem, suffix = os.path.splitext(path.lower())
    return _FORMATS.get(os.path.splitext(stem)[1] + suffix) or _FORMATS.get(suffix)


def data_files_in(directory: str) -> list[str]:
    """Return the data files in `directory` and below it."""
    return sorted(_walk(directory, ()), key=_natural)


def names_one_side(name: str) -> bool:
    """Whether a name, such as x_000 or nextStates, suggests x alone or y alone."""
    words = {word.lower() for word in _WORD.findall(re.sub(r"(?<=\d)[xX](?=\d)", "_", name))}
    return "next" in words or bool(words & _X_WORDS) != bool(words & _Y_WORDS)


def pair_up(files: list[str]) -> list[tuple[str, ...]]:
    """Put together files whose paths differ only in an x for a y, as x_0.npy and y_0.npy do."""
    by_lowercase = {file.lower(): file for file in files}
    pairs = {}
    for file in files:
        lower = file.lower()
        swaps = [lower[: x.start()] + "y" + lower[x.end() :] for x in re.finditer("x", lower)]
        # In x/x_0.npy and y/y_0.npy, two letters change.
        swaps += [
            lower[: x.start()] + _LONE_X.sub("y", lower[x.start() :])
            for x in _LONE_X.finditer(lower)
        ]
        partners = [by_lowercase[swap] for swap in swaps if swap in by_lowercase and swap != lower]
        if partners:
            pairs[file] = partners[0]
    if 2 * len(pairs) != len(files):
        # Among other files, part_ax and part_ay are only neighbours in the alphabet.
        pairs = {x: y for x, y in pairs.items() if _differ_in_a_word(x, y)}
    if len({*pairs, *pairs.values()}) != 2 * len(pairs):
        return [(file,) for file in files]
    taken = set(pairs.values())
    return [(x, pairs[x]) if x in pairs else (x,) for x in files if x not in taken]


def _differ_in_a_word(x: str, y: str) -> bool:
    parts = zip(x.split(os.sep), y.split(os.sep), strict=True)
    return any(ours != theirs and names_one_side(ours) for ours, theirs in parts)


def _expand(text: str) -> list[str]:
    if not text or re.match(r"[a-z][a-z0-9]+://", text):
        raise FileNotFoundError(errno.ENOENT, "Not the path of a local file", text)
    path = os.path.abspath(text if os.path.lexists(text) else os.path.expanduser(text))
    if os.path.isdir(path) and format_of(path) is None:
        files = data_files_in(path)
    elif os.path.exists(path):
        files = [_checked(path)]
    elif not re.search(r"[*?\[]", text):
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), text)
    else:
        # The part that exists is literal, even in a folder called "runs [old]".
        root = path
        while not os.path.isdir(root) and root != os.path.dirname(root):
            root = os.path.dirname(root)
        pattern = os.path.join(glob.escape(root), os.path.relpath(path, root))
        matches = {os.path.normpath(match) for match in glob.glob(pattern, recursive=True)}
        # With **, a folder and its contents both match.
        outermost = (match for match in matches if os.path.dirname(match) not in matches)
        files = sorted({file for match in outermost for file in _walk(match, ())}, key=_natural)
    if not files:
        raise FileNotFoundError(errno.ENOENT, "No data files found", text)
    return files


def _walk(path: str, above: tuple[str, ...]) -> Iterator[str]:
    known = format_of(path) is not None
    if os.path.isdir(path) and not known:
        real = os.path.realpath(path)
        for name in os.listdir(path) if real not in above else ():
            if not name.startswith("."):
                yield from _walk(os.path.join(path, name), (*above, real))
    elif _may_be_data(path, known):
        yield _checked(path)


def _may_be_data(path: str, known: bool) -> bool:
    """Tell data, even of a format that is not `known`, from prose, a marker or a JSON document."""
    name = os.path.basename(path).lower()
    if _NOT_DATA.fullmatch(name):
        return False
    if (known and not _NOTES.fullmatch(name)) or not os.path.isfile(path):
        return known
    with open(path, "rb") as file:
        head = file.read(2**12)
    if _NOTES.fullmatch(name):
        lines = head.replace(b"\0", b"").splitlines()
        return 2 * sum(bool(_ONLY_NUMBERS.fullmatch(line)) for line in lines) > len(lines)
    if head.startswith(b'{\n "format": "switchspan'):
        return False
    return b"\0" in head or _ROW_OF_NUMBERS.search(b" " + head) is not None


def _checked(path: str) -> str:
    if format_of(path) is None:
        raise ValueError(
            f"{path} has no suffix of a supported format (.npy, .npz, .csv, .tsv, .txt, .csv.gz, "
            ".parquet, .h5, .zarr, .mat); rename or convert it, or leave it out with a glob"
        )
    if not os.path.exists(path):
        raise FileNotFoundError(errno.ENOENT, "Broken link", path)
    if not (os.path.isfile(path) or os.path.isdir(path)):
        raise ValueError(f"{path} is a pipe or a device, which cannot be read more than once")
    return path


def _natural(path: str) -> tuple[list[str | int], str]:
    pieces = re.split(r"([0-9]+)", path.casefold())
    return [int(piece) if at % 2 else piece for at, piece in enumerate(pieces)], path
