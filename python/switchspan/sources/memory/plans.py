"""Whether a lazy table gives the same rows, in the same order, each time that it is computed.

Only the steps listed here are trusted to. Any other, such as one that a library adds, is not.
"""

from __future__ import annotations

import re
from typing import Any

from ..errors import require

_QUOTED = re.compile(r'"(?:[^"\\\n]|\\.)*"')
# The lines of a polars plan: its sources, the steps that keep the order, and their details.
_POLARS_STEPS = re.compile(
    r"DF |\w+ SCAN\b|PROJECT|ESTIMATED ROWS|SELECTION|ROW.INDEX|SLICE|SELECT\b|WITH_COLUMNS|FILTER"
    r"|FROM$|simple π|CACHE|RECHUNK|RENAME|UNNEST|EXPLODE|UNPIVOT|HCONCAT|PLAN \d+:|END |\[|$"
    r"|hint\.sorted|(SORT BY |UNION|AGGREGATE|UNIQUE)\[[^]]*maintain_order: true"
)
_POLARS_CALLS = re.compile(
    r"col|alias|(strict_)?cast|when|then|otherwise|over|len|not|negate|abs|sign|sqrt|cbrt|pow|exp"
    r"|log(1p)?|(arc)?(sin|cos|tan|cot)h?|arctan2|degrees|radians|round(_sig_figs)?|floor|ceil"
    r"|clip(_m(in|ax))?|is_\w+|fill_\w+|(for|back)ward_fill|drop_n(ulls|ans)|coalesce|replace\w*"
    r"|interpolate(_by)?|shift(_and_fill)?|diff|pct_change|(cum|rolling|ewm)_\w+|\w+_horizontal"
    r"|(nan_)?(min|max)|sum|mean|median|std|var|quantile|product|count|null_count|n_unique|any|all"
    r"|first|last|get|gather(_every)?|slice|filter|reverse|explode|as_struct|int_range|repeat"
    r"|to_physical|(set_)?sorted|sort|unique_stable|dot|hash"
    r"|(str|dt|struct|cat)\.\w+|(list|arr)\.(get|len(gth)?|slice|sum|mean|min|max|concat|to_\w+)"
    # These are types, and not calls.
    r"|[A-Z]\w*"
)
_CALL = re.compile(r"((?:\b(?:str|dt|struct|cat|list|arr)\.)?\b[A-Za-z_]\w*)\(")
# The classes of Dask's expressions.
_DASK_STEPS = {
    *("IO", "DelayedsExpr", "Blockwise", "Partitions", "Repartition", "Concat", "Head", "Tail"),
    *("ApplyConcatApply", "CumulativeAggregations"),
}
# These run the user's own function, except for the overlaps, which run one of Dask's.
_DASK_FUNCTIONS = {"MapPartitions", "MapPartitionsAlign", "MapOverlap", "Apply", "Map"}
_DASK_OVERLAPS = {"Shift", "Diff", "FFill", "BFill"}
_DASK_SOURCES = {"FromMap", "FromDelayed"}
# Any step may be carried out by a shuffle, and an array shows nothing but its tasks.
_DASK_SHUFFLE = re.compile(r"zpartd|shuffle-barrier")
# The title of each box in a plan of DuckDB, in its two styles.
_DUCKDB_TITLE = re.compile(r"╭─ (.*?) ─|(?<=┐\n)(.*)")
_DUCKDB_STEPS = re.compile(r"(?i).*scan|read.\w+|projection|filter")


def doubtful_step(table: Any) -> str | None:
    """Name a step of `table` that is not known to keep the order of the rows, if it has one."""
    if hasattr(table, "to_delayed"):
        return _dask_step(table)
    if hasattr(table, "collect_batches"):
        return _polars_step(table)
    if not (hasattr(table, "explain") or hasattr(table, "execute")):
        return None  # It is stored or streamed, and is no query.
    plan = table.explain() if hasattr(table, "sql_query") else ""
    titles = [
        title.strip()
        for found in _DUCKDB_TITLE.findall(plan) or [("query",)]
        for title in re.findall(r"\w[\w ]*", "".join(found))
    ]
    return next((title for title in titles if not _DUCKDB_STEPS.fullmatch(title)), None)


def must_be_computed_together(x: Any, y: Any) -> bool:
    """Whether two Dask frames run the user's functions, but each partition stands on its own."""
    if not all(hasattr(side, "to_delayed") and hasattr(side, "expr") for side in (x, y)):
        return False
    steps = [_classes(step) for side in (x, y) for step in side.expr.walk()]
    alone = all(it & {"Blockwise", "DelayedsExpr"} and "MapOverlap" not in it for it in steps)
    own = any(it & (_DASK_FUNCTIONS | _DASK_SOURCES) for it in steps)
    return alone and own and x.npartitions == y.npartitions


def _polars_step(table: Any) -> str | None:
    for line in _QUOTED.sub('""', table.explain(optimized=False)).splitlines():
        line = line.strip()
        if line == "UNION" and _concatenates_in_order(table):
            continue
        if not _POLARS_STEPS.match(line):
            return re.split(r"[\[:]", line)[0].strip()
        if not re.match(r"\w+ SCAN\b|UNNEST|EXPLODE|UNPIVOT|ROW.INDEX", line):  # Names are bare.
            for call in _CALL.findall(line):
                if not _POLARS_CALLS.fullmatch(call):
                    return str(call)
    return None


def _concatenates_in_order(table: Any) -> bool:
    """Tell `concat` from `union`, which some versions of polars print alike."""
    polars = require("polars", "a lazy frame")
    # In MessagePack, the byte C2 is false.
    return not hasattr(polars, "union") or b"maintain_order\xc2" not in table.serialize()


def _dask_step(table: Any) -> str | None:
    for step in table.expr.walk() if hasattr(table, "iloc") else ():
        classes = _classes(step)
        if not classes & _DASK_STEPS or (
            classes & _DASK_FUNCTIONS and not classes & _DASK_OVERLAPS
        ):
            return type(step).__name__
    tasks = (table.optimize() if hasattr(table, "iloc") else table).dask
    return "shuffle" if any(_DASK_SHUFFLE.search(str(key)) for key in tasks) else None


def _classes(step: Any) -> set[str]:
    return {each.__name__ for each in type(step).__mro__}
