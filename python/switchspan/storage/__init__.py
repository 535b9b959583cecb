"""Versioned, strictly valid JSON documents, written atomically."""

from __future__ import annotations

import base64
import contextlib
import hashlib
import json
import math
import os
import re
import secrets
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import IO, Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..runtime.arguments import nonnegative
from .migrations import migrated

PathLike: TypeAlias = str | os.PathLike[str]
Document: TypeAlias = dict[str, Any]
T = TypeVar("T")

#: The version that is written. Readers must go on opening every earlier one.
FORMAT_VERSION = 3
_MAX_BYTES = 2**30


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[IO[bytes]]:
    """Open a new file that takes the place of `path` once it is whole and on disk."""
    target = Path(path)
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        if error.errno is None or error.filename not in (None, str(draft)):
            raise
        raise OSError(error.errno, error.strerror, str(target)) from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def plain(value: Any) -> Any:
    """Return `value` as JSON can hold it. JSON has no infinity, so that becomes "inf"."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist() if np.isfinite(value).all() else plain(value.tolist())
    if isinstance(value, dict):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if isinstance(value, float) and math.isinf(value):
        return str(value)
    return value


def bound_from(value: object, name: str) -> float:
    """Read a stored number that is not negative, and may be "inf"."""
    return math.inf if value == "inf" else nonnegative(value, name)


def sentences_from(value: object) -> tuple[str, ...]:
    """Read a stored list of texts."""
    if not isinstance(value, list) or not all(isinstance(each, str) for each in value):
        raise ValueError(f"expected a list of texts, found {type(value).__name__}")
    return tuple(value)


def mode_names_from(value: object, count: int) -> tuple[str, ...] | None:
    """Read the stored names of `count` modes, if they have any."""
    names = None if value is None else sentences_from(value)
    if names is not None and len(names) != count:
        raise ValueError(f"it has {len(names)} names for {count} modes")
    return names


def pack_words(words: NDArray[np.uint64]) -> str:
    """Encode 64-bit words as text; many JSON readers would round them as numbers."""
    return base64.b64encode(words.astype("<u8").tobytes()).decode()


def unpack_words(text: str) -> NDArray[np.uint64]:
    """Undo `pack_words`."""
    return np.frombuffer(base64.b64decode(text, validate=True), dtype="<u8").astype(np.uint64)


def digest(value: Any) -> str:
    """Return a hash of `value` that does not depend on how its JSON is laid out."""
    # Many tools write 1.0 back as 1.
    numbers = json.loads(json.dumps(plain(value), allow_nan=False), parse_float=_simplest)
    return hashlib.sha256(json.dumps(numbers, sort_keys=True).encode()).hexdigest()[:32]


def digest_arrays(*arrays: NDArray[Any]) -> str:
    """Return a hash of the shapes and the exact entries of `arrays`."""
    hasher = hashlib.sha256(repr([array.shape for array in arrays]).encode())
    for array in arrays:
        hasher.update(array.astype(array.dtype.newbyteorder("<")).tobytes())
    return hasher.hexdigest()[:32]


def to_document(kind: str, fields: Document) -> Document:
    """Wrap `fields` with their format, its version and a checksum."""
    body = plain(fields)
    header = {"format": f"switchspan {kind}", "format_version": FORMAT_VERSION}
    return {**header, **body, "checksum": digest(body)}


def save(path: PathLike, kind: str, fields: Document) -> None:
    """Write a document with one top-level field on each line."""
    lines = (
        f" {json.dumps(key)}: {json.dumps(value, allow_nan=False)}"
        for key, value in to_document(kind, fields).items()
    )
    with replacing(path) as file:
        file.write(("{\n" + ",\n".join(lines) + "\n}\n").encode())


def load(path: PathLike, kind: str, build: Callable[[Document], T]) -> T:
    """Read a document of this `kind`, and `build` its value from the fields."""
    return load_any(path, {kind: build})


def load_any(path: PathLike, builders: Mapping[str, Callable[[Document], T]]) -> T:
    """Read a document of any of these kinds, and build its value from the fields."""
    kind = " or ".join(builders)
    with open(path, "rb") as file:
        if os.fstat(file.fileno()).st_size > _MAX_BYTES:
            raise ValueError(f"{path} is over 1 GiB, too large to be a switchspan {kind}")
        raw = file.read()
    try:
        fields = json.loads(raw, parse_constant=_refuse_constant)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not a switchspan {kind}: invalid JSON ({error})") from error
    found = fields.pop("format", None) if isinstance(fields, dict) else None
    build = {f"switchspan {name}": each for name, each in builders.items()}.get(str(found))
    if build is None:
        known = re.fullmatch(r"switchspan [a-z]+", str(found))
        other = f"; it is a {found}" if known else f': its field "format" is {found!r:.60}'
        raise ValueError(f"{path} is not a switchspan {kind}{other}")
    version = fields.pop("format_version", None)
    if type(version) not in (int, float):
        raise ValueError(f"{path} is a damaged {kind}: its format_version is {version!r:.60}")
    if version not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"{path} has format version {version!r}, and this switchspan reads versions up to "
            f"{FORMAT_VERSION}; upgrade switchspan"
        )
    try:
        if fields.pop("checksum") != digest(fields):
            raise ValueError("its checksum does not match, so it was edited or corrupted")
        return build(migrated(str(found).removeprefix("switchspan "), fields, int(version)))
    except KeyError as error:
        raise ValueError(f"{path} is a damaged {kind}: it lacks the field {error}") from error
    except (
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        ArithmeticError,
        RecursionError,
    ) as error:
        raise ValueError(f"{path} is a damaged {kind}: {error}") from error


def _refuse_constant(name: str) -> None:
    raise ValueError(f"{name} is not a JSON number")


def _simplest(text: str) -> float:
    number = float(text)
    return int(number) if number.is_integer() else number
