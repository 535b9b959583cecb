"""Lazy tables are read a block at a time, and paired row by row."""

import dask.array
import dask.dataframe as dd
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.dataset
import pytest
from memory_rows import CLEAN, TABLE, XS, YS, X, Y, certify

import switchspan as ss


def batches(table, parts):
    return pa.table(table).to_batches(len(table) // parts)


LAZY = {
    "dask": lambda table, parts: dd.from_pandas(table, parts),
    "dask with local indexes": lambda t, parts: dd.from_pandas(t, parts).reset_index(drop=True),
    "dask values": lambda table, parts: dd.from_pandas(table, parts).values,
    "polars": lambda table, parts: pl.from_pandas(table).lazy(),
    "dataset": lambda table, parts: pyarrow.dataset.dataset(batches(table, parts)),
    "stream": lambda table, parts: pa.Table.from_batches(batches(table, parts)).to_reader(),
}


@pytest.mark.parametrize("kind", LAZY)
def test_lazy_tables_are_paired_across_unlike_partitions(kind):
    make = LAZY[kind]
    assert certify((make(TABLE[XS], 3), make(TABLE[YS], 7))) == CLEAN
    assert certify((X, make(TABLE[YS], 7))) == certify((make(TABLE[XS], 3), TABLE[YS])) == CLEAN
    found = ss.analyze((make(TABLE[XS], 3), make(TABLE[YS], 7)), modes=3)
    assert found.certificate.gamma == ss.analyze((X, Y), modes=3).certificate.gamma


@pytest.mark.parametrize("kind", LAZY)
def test_unequal_lengths_are_named(kind):
    with pytest.raises(ValueError, match="y ends after 1999 rows, but x has more"):
        certify((LAZY[kind](TABLE[XS], 3), LAZY[kind](TABLE[YS][:-1], 2)))


def test_filtered_dask_arrays_with_split_columns_are_read():
    x, y = (dask.array.from_array(side, chunks=(300, 3)) for side in (X, Y))
    kept, wanted = x[:, 0] > -1, X[:, 0] > -1
    assert certify((x[kept], y[kept])) == certify((X[wanted], Y[wanted]))


def test_partitions_are_computed_only_as_they_are_needed():
    def part(at):
        assert at < 2, "it was read past the rows that were asked for"
        return TABLE[1000 * at : 1000 * at + 1000]

    table = dd.from_map(part, range(50), meta=TABLE[:0])
    assert certify((table[XS], table[YS]), samples=2000) == CLEAN


def test_dask_rows_in_another_order_are_refused():
    table = dd.from_pandas(TABLE, 4)
    for y in (table[YS].sample(frac=1.0, random_state=0), table[YS].partitions[[1, 0, 2, 3]]):
        with pytest.raises(ValueError, match=r"row labels .* another order"):
            certify((table[XS], y))


def test_rows_without_a_fixed_order_are_refused():
    numbered = TABLE.reset_index()
    lazy, parted = pl.from_pandas(numbered).lazy(), dd.from_pandas(numbered, 3)
    for table in (
        lazy.join(lazy.select("index"), on="index"),
        lazy.unique(),
        lazy.group_by("index").first(),
        lazy.select(pl.all().shuffle()),
    ):
        with pytest.raises(ValueError, match="no fixed order"):
            certify((table.select(XS), table.select(YS)))
    ordered = lazy.unique(maintain_order=True)
    assert certify((ordered.select(XS), ordered.select(YS))) == CLEAN
    joined = parted.merge(parted[["index"]], on="index", shuffle_method="disk", broadcast=False)
    with pytest.raises(ValueError, match="no fixed order"):
        certify((joined[XS], joined[YS]))
    joined = joined.persist()
    assert certify((joined[XS], joined[YS])).gamma == CLEAN.gamma


def test_polars_steps_are_refused_unless_they_are_known_to_keep_the_order():
    lazy, day = pl.from_pandas(TABLE).lazy().with_columns(day=1), pl.col("day")
    doubtful = [
        lazy.sort("day"),
        lazy.top_k(2000, by="day"),
        lazy.select(pl.all().sort_by(day)),
        lazy.map_batches(lambda rows: rows),
        lazy.filter(day.rank("random") > 9),
        *([pl.union([lazy, lazy])] if hasattr(pl, "union") else []),
    ]
    for table in doubtful:
        with pytest.raises(ValueError, match="no fixed order"):
            certify((table.select(XS), table.select(YS)))
    for table in (
        lazy.sort("day", maintain_order=True),
        pl.concat([lazy.head(700), lazy.slice(700)]),
        lazy.filter(day.abs() > 0).drop_nulls().with_row_index("n (1)").rename({"day": "f(JOIN)"}),
        lazy.with_columns(pl.when(day.is_in([1])).then(day.shift(-1).over(day)).fill_null(0)),
    ):
        assert certify((table.select(XS), table.select(YS))) == CLEAN


def test_a_users_function_in_dask_is_computed_once():
    rng = np.random.default_rng(0)

    def shuffled(part):
        return part.iloc[rng.permutation(len(part))].reset_index(drop=True)

    mapped = dd.from_pandas(TABLE, 4).map_partitions(shuffled, meta=TABLE[:0])
    drawn = dd.from_map(lambda at: shuffled(TABLE[at::4]), range(4), meta=TABLE[:0])
    for table in (mapped, drawn):
        assert certify((table[XS], table[YS])).gamma == CLEAN.gamma
    with pytest.raises(ValueError, match=r"\(MapPartitions\) .* no fixed order"):
        certify((mapped[XS], mapped[YS].repartition(npartitions=2)))


def test_dask_steps_are_refused_unless_they_are_known_to_keep_the_order():
    table = dd.from_pandas(TABLE.assign(day=1), 3)
    kept = dd.concat([table[table.day >= table.day.mean()].ffill()]).repartition(npartitions=2)
    assert certify((kept[XS], kept[YS])) == CLEAN
    with pytest.raises(ValueError, match="no fixed order"):
        certify((table.sort_values("day")[XS], table.sort_values("day")[YS]))
    mixed = table.shuffle(XS[0], shuffle_method="disk")
    with pytest.raises(ValueError, match="no fixed order"):
        certify(tuple(mixed[side].to_dask_array(lengths=True) for side in (XS, YS)))


def test_a_query_of_an_unknown_engine_is_refused():
    class Query:
        explain = __arrow_c_stream__ = None

    with pytest.raises(ValueError, match="no fixed order"):
        certify((Query(), Query()))
