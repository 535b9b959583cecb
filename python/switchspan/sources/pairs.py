"""Independent rows in memory, with their inputs and modes."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from .base import Recorded, Shard
from .context import Form
from .driven import DrivenShard, offset_from
from .labels import refuse_reordered_rows
from .logs.held import HeldSheet, keys_in, numbers_in, one_run
from .public import PublicSource
from .resolve import as_source


def pairs(x: Any, y: Any, inputs: Any = None, mode: Any = None, offset: bool = False) -> Any:
    """Take independent rows as a source, where y = A x + B u + b for the mode of each row.

    Parameters
    ----------
    x, y : array or table, of shape (N, n)
        Each row of y is the successor of that row of x. For states over time, see `trajectories`.
    inputs : array or table of shape (N, m) or (N,), optional
        The inputs u of each row. None may be missing.
    mode : array of shape (N,), optional
        The mode of each row, as numbers or text. None may be missing.
    offset : bool
        Whether each mode may add a constant b.

    Returns
    -------
    source
        Without `inputs`, `mode` and `offset`, it is the tuple ``(x, y)``.

    Examples
    --------
    >>> import numpy as np
    >>> import switchspan as ss
    >>> x, u = np.random.default_rng(0).standard_normal((2, 100, 3))
    >>> ss.pairs(x, 0.5 * x + u, inputs=u).dim
    3
    """
    if not offset_from(offset) and inputs is None and mode is None:
        return x, y
    plain = as_source((x, y))
    if not isinstance(plain, Recorded) or plain.reading():
        raise TypeError("x and y must be arrays or tables; for files, see open_data")
    given = {name: it for name, it in (("inputs", inputs), ("mode", mode)) if it is not None}
    if not given:
        return PublicSource(_Pairs(plain, None, Form(offset=True)))
    for each in (it for it in given.values() if hasattr(it, "iloc") and hasattr(x, "iloc")):
        try:
            refuse_reordered_rows(x.index, each.index)
        except ValueError:
            raise ValueError(
                "the index of inputs or mode is in another order than that of x; sort both by it, "
                "or pass their values to pair rows by position"
            ) from None
    if (rows := next(plain.shards()).rows) is None:
        raise TypeError("beside inputs or mode, x and y must be in memory; collect them")
    numbers, keys = [], {}
    if inputs is not None:
        values, precision = numbers_in(inputs, "inputs")
        numbers.append((one_run(values, rows, "inputs", "inputs", may_lack=False), precision))
    if mode is not None:
        keys["mode"] = one_run(keys_in(mode), rows, "mode", "mode", may_lack=False)
    sheet = HeldSheet("(x, y)", [], numbers, keys)
    return PublicSource(_Pairs(plain, sheet, Form(sheet.inputs, bool(offset), mode is not None)))


class _Pairs(Recorded):
    def __init__(self, plain: Recorded, sheet: HeldSheet | None, form: Form) -> None:
        self._plain, self._sheet, self.form = plain, sheet, form

    @property
    def dim(self) -> int:
        return self._plain.dim

    @property
    def names(self) -> tuple[Any, ...] | None:
        return self._plain.names

    def __repr__(self) -> str:
        return f"<pairs of {self.dim} states and {self.form.inputs} inputs>"

    def reading(self) -> str:
        return repr((self.form, self._sheet and self._sheet.digest()))

    def shards(self) -> Iterator[Shard]:
        return (DrivenShard(shard, self._sheet) for shard in self._plain.shards())

    def preview(self) -> Shard | None:
        kept = self._plain.preview()
        return kept and DrivenShard(kept, self._sheet)
