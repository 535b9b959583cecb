"""From whatever the user has as a log to a source."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from datetime import timedelta
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from ...runtime.arguments import digit_count
from ..base import Source
from ..context import Form, dwell_steps
from ..driven import offset_from
from ..errors import EmptyError
from ..files.listing import list_files
from ..files.opening import open_sheet
from ..files.options import OpenOptions
from ..files.schema.roles import Roles
from ..files.sheet import FileSheet
from ..files.units import UnitCheck
from ..layout import Layout, steps_axis
from ..mistakes import is_model, is_response
from ..public import PublicSource
from ..sheet import Sheet
from ..times import times_of
from .arrays import array_sheet
from .held import HeldSheet, is_table, table_sheet
from .responses import response_sheet
from .source import Trajectories

# Fewer rows may count or be whole by chance.
_TELLING_ROWS = 8


def trajectories(
    data: Any,
    states: Any = None,
    inputs: Any = None,
    mode: Any = None,
    run: Any = None,
    time: Any = None,
    offset: bool = False,
    *,
    step: float | timedelta | np.timedelta64 | None = None,
    dayfirst: bool | None = None,
    layout: Layout | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    digits: int | None = None,
    lags: int | None = None,
    min_dwell: int | None = None,
) -> PublicSource[Trajectories]:
    """Take a log of states over time as a source: each state is paired with the next of its run.

    No pair spans two runs, a gap in time or a missing value; such steps are left out and counted.
    Files are read in constant memory. This call reads only their start.

    Parameters
    ----------
    data : array, list of arrays, time response, table, or files
        One run of shape (T, n) or (T,); runs of shape (runs, T, n), or a list of any lengths; a
        time response of python-control; a pandas, polars or Arrow table, a dict of columns, or a
        list of them; or a path, glob, directory or list of them, in any format of `open_data`.
    states : str, list of str or list of int, optional
        The columns of the states: a name, a prefix, a pattern with ``*``, names, or positions
        from 0. The default is every column that has no other role.
    inputs, mode : optional
        What acts between states t and t + 1: the inputs u, and the mode, as numbers or text. For
        arrays these are arrays of the same form, with T or T − 1 rows to a run. For tables and
        files they are columns, given like `states`.
    run, time : optional
        The same for the run of each row, and for its time, a number or a date. Runs may be
        interleaved. Without `run`, each table or file is one run. False says that no column has
        this role, whatever its name. `time` may be two columns: a date and a time of day.
    offset : bool
        Whether each mode may add a constant, as in y = A x + B u + b.
    step : float or timedelta, optional
        The step of `time`, in seconds for dates. The default is found from the first rows.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February, where no date in the column tells.
    layout : {"rows", "columns"}, optional
        Whether an array's steps are its rows or its columns, where its shape does not tell.
    decimal, encoding, digits : optional
        As for `open_data`.
    lags : int, optional
        Says that `states` are only outputs, of which so many steps determine the state. Such a log
        is for `certify_stability`.
    min_dwell : int, optional
        Asserts that every visit to a mode lasts at least so many steps, but for the first and the
        last of a run. With ``modes=``, hidden modes can then be told apart under real noise.

    Returns
    -------
    source
        With ``dim`` and ``names``.

    Raises
    ------
    ValueError
        If a column may be a run, a time or a mode, and was not named. Also, now or when the row
        is read, if time goes back, repeats or has uneven steps, or a number is infinite.

    Examples
    --------
    >>> import switchspan as ss
    >>> table = {"t": [0.0, 0.1, 0.2], "level": [1.0, 0.9, 0.83], "valve": [0.0, 1.0, 1.0]}
    >>> log = ss.trajectories(table, states="level", inputs="valve", time="t")
    >>> log.dim, log.names
    (1, ('level',))
    """
    if dayfirst not in (None, True, False):
        raise TypeError(f"dayfirst must be True or False, got {dayfirst!r}")
    digits = digit_count(digits)
    options = OpenOptions(layout=layout, decimal=decimal, encoding=encoding, digits=digits)
    offset, given = offset_from(offset), {"inputs": inputs, "mode": mode, "run": run, "time": time}
    if isinstance(data, Source | PublicSource) or is_model(data) or states is False:
        raise TypeError(f"a log needs states over time, got {type(data).__name__}")
    if isinstance(data, Iterator | set | frozenset):
        data = sorted(data) if isinstance(data, set | frozenset) else list(data)
    items = list(data) if isinstance(data, list | tuple) and len(data) else [data]
    sheets: Callable[[], Iterable[Sheet]]
    reading: Callable[[], str]
    if all(isinstance(item, str | os.PathLike) for item in items):
        files, roles = list_files(items), Roles.of(states=states, **given)
        sheets, reading = (
            partial(_file_sheets, files, roles, options, {}),
            (roles, options).__repr__,
        )
        several = len(files) > 1
    else:
        held = _held_sheets(data, items, states, given, options)
        sheets, reading, several = held.__iter__, partial(_digests, held), len(held) > 1
    first = next(iter(sheets()))
    if states is None and not is_response(items[0]):
        _refuse_doubtful_states(first, layout, several=several)
    labelled = mode is not None and mode is not False
    form = Form(first.inputs, offset, labelled, min_dwell=dwell_steps(min_dwell))
    log = Trajectories(sheets, form, reading, lags=lags, step=_seconds(step), dayfirst=dayfirst)
    return PublicSource(log)


def _seconds(step: Any) -> float | None:
    if step is None:
        return None
    if isinstance(step, timedelta | np.timedelta64):
        step = float(times_of(np.array([step]))[0, :2].sum())
    if isinstance(step, bool) or not isinstance(step, Real) or not 0 < float(step) < np.inf:
        raise ValueError(f"step must be a positive number or a timedelta, got {step!r}")
    return float(step)


def _file_sheets(
    files: list[str], roles: Roles, options: OpenOptions, opened: dict[str, tuple[Roles, FileSheet]]
) -> Iterator[Sheet]:
    """Open each file. A call asks many times, so sheets are kept in `opened` until they change."""
    empty, sheet, check_units = None, None, UnitCheck()
    for path in files:
        try:
            if path not in opened or opened[path][0] != roles or not opened[path][1].is_current():
                opened[path] = roles, open_sheet(path, roles, options, last=sheet)
        except EmptyError as error:
            empty = empty or error
            continue
        sheet = opened[path][1]
        check_units(path, sheet.units)
        if roles.precedent != sheet.picked.names:
            roles = replace(roles, precedent=sheet.picked.names)
        yield sheet
    if empty and not sheet:
        raise empty


def _held_sheets(
    data: Any, items: list[Any], states: Any, given: dict[str, Any], options: OpenOptions
) -> list[HeldSheet]:
    if all(map(is_response, items)):
        if states is not None:
            raise ValueError("a time response says what its states are, so leave states= out")
        return [response_sheet(items, given, options.digits)]
    if not any(map(is_table, items)):
        return [array_sheet(data, states, given, options)]
    if not all(map(is_table, items)):
        raise TypeError("data mixes tables with other things; give every run in one form")
    if options.layout == "columns":
        raise ValueError('a table needs a step in each row, not layout="columns"')
    roles, sheets = Roles.of(states=states, **given), []
    for number, table in enumerate(items):
        name = f"table {number}" if len(items) > 1 else "the table"
        sheet, picked = table_sheet(table, name, roles, options.digits)
        roles = replace(roles, precedent=picked.names)
        sheets.append(sheet)
    return sheets


def _digests(sheets: list[HeldSheet]) -> str:
    return " ".join(sheet.digest() for sheet in sheets)


def _refuse_doubtful_states(sheet: Sheet, layout: Layout | None, *, several: bool) -> None:
    """Refuse columns that nobody called states, if their first rows suggest something else."""
    sample = np.empty((0, sheet.dim))
    with closing(sheet.blocks()) as blocks:
        while len(sample) < sheet.dim and (block := next(blocks, None)):
            sample = np.vstack([sample, block.values[:, : sheet.dim]])
    if sheet.may_be_transposed and len(sample):
        steps_axis(sample.shape, layout, sheet.name, 1 + several)
    sample = sample[np.isfinite(sample).all(axis=1)]
    if len(sample) < _TELLING_ROWS or sheet.dim == 1:
        return
    changes = np.diff(sample, axis=0)
    usual = np.quantile(changes, 0.5, axis=0, method="lower")
    # A third of the steps are equal even if runs restart, and times were rounded.
    equal = np.abs(changes - usual) <= 1e-9 * usual
    ticks = (usual > 0) & (equal.sum(axis=0) >= max(len(changes) / 3, _TELLING_ROWS - 1))
    whole = (sample == np.rint(sample)).all(axis=0)
    if (suspects := ticks | (whole & changes.any(axis=0) & ~whole.all())).any():
        at = int(suspects.argmax())
        column = repr(sheet.names[at]) if sheet.names else f"{at} of the states (from 0)"
        symptom = "rises in equal steps" if ticks[at] else "holds only whole numbers"
        raise ValueError(
            f"{sheet.name}: column {column} {symptom}, like a time, a run, a mode or an input. "
            "Pass it as time=, run=, mode= or inputs=, or say which columns are states with "
            "states=, by name or by position"
        )
