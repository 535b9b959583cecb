"""Fast reading, on any threads, gives what the careful parser gives, or what was written."""

import gzip
import random
import threading
import time
from decimal import Decimal

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import pytest
from file_fixtures import all_odd, frame, header, random_rows, read
from numpy.testing import assert_array_equal

import switchspan as ss
from switchspan.sources.files.ahead import read_ahead, reading_on
from switchspan.sources.files.arrow_reader import ArrowReader
from switchspan.sources.files.schema.columns import Choice
from switchspan.sources.files.text import rows as text_rows
from switchspan.sources.files.text.dialect import Dialect
from switchspan.sources.files.text.parser import LineParser
from switchspan.sources.files.text.table import Table
from switchspan.sources.resolve import as_source

NUMBERS = ["0", "1", "-2.5", "0.12345678901234567", "1234.5", "+.5", "7.", "1e5", "1.5D-03", "-inf"]
ODDITIES = [
    *["", " ", "\t", "NA", "None", "nan", "nan(1)", "infinit", "1e", "1.5-103", "1.5-2.5", "***"],
    *["1,5", "1_0", "0x1", "a b", "a  b", "é", "−1", "\xa0", "\u2003", "\ufeff", "\x1c", "\x0c"],
    *["\0", "\x1a", '"', '""', '"a""b"', '"a,b;c d"', "#", "%", "/", "//", "```", "#N/A", ".", "-"],
]


def random_line(rng, dialect):
    def cell():
        text = rng.choice(NUMBERS).replace(".", dialect.decimal)
        while rng.random() < 0.15:
            odd = rng.choice(ODDITIES)
            text = rng.choice([odd, odd + text, text + odd])
        return f'"{text}"' if rng.random() < 0.1 else text

    return dialect.delimiter.join(cell() for _ in range(rng.choice([2, 3, 3, 3, 3, 4])))


@pytest.mark.parametrize("marks", [",.", ";,", "\t.", " .", " ,", ",,"])
@pytest.mark.parametrize(("numbers", "text"), [((2, 0, 1), ()), ((1,), (0,)), ((), (1,))])
@pytest.mark.parametrize("is_log", [False, True])
def test_a_plain_line_means_what_the_careful_parser_says(marks, numbers, text, is_log):
    rng, dialect = random.Random(0), Dialect(*marks)
    above, least = marks[0].join("010"), max(numbers + text) + 1
    table = Table(
        dialect, 0, 3, 3, least, None, above, Choice(numbers, (), text=text), True, is_log
    )
    lines = [above, "\ufeff" + above, *(random_line(rng, dialect) for _ in range(1500))]
    lines, parser = [line.encode() for line in lines], LineParser(table)
    plain = parser.plain_rows(b"\n".join(lines))
    assert len(plain.kept) > 100
    assert sorted([*plain.kept, *dict(plain.odd)]) == [at for at, it in enumerate(lines) if it]
    careful = parser.with_odd_rows(all_odd(parser, b"\n".join(lines[at] for at in plain.kept)), 1)
    assert_array_equal(plain.rows, careful.rows, strict=True)
    for ours, theirs in zip(plain.text, careful.text, strict=True):
        assert [cell.decode().strip() for cell in ours.tolist()] == theirs.tolist()


@pytest.mark.parametrize("form", [".17g", ".18e", ".15e", ".6f", ".20f", ".30e"])
def test_numbers_near_the_middle_between_two_floats_are_correctly_rounded(tmp_path, form):
    rng = np.random.default_rng(0)
    values = rng.standard_normal(4000) * 10.0 ** rng.integers(-15, 20, 4000)
    cells = [format((Decimal(it) + Decimal(np.nextafter(it, 0))) / 2, form) for it in values]
    cells = [cell[:-1] + "0" + cell[-1] if cell[-2] in "+-" else cell for cell in cells]
    lines = [f"{x},{y}\n" for x, y in zip(cells[::2], cells[1::2], strict=True)]
    (tmp_path / "a.csv").write_text("x1,y1\n" + "".join(lines))
    assert read(tmp_path).ravel().tolist() == list(map(float, cells))


@pytest.fixture
def lines(monkeypatch):
    """Return the lines of a file of many blocks, which gets coarser part of the way."""
    monkeypatch.setattr(text_rows, "_BLOCK_BYTES", 2**13)
    table = np.hstack(ss.examples.opinion().sample(3000, rng=0))
    forms = [".17g"] * 2000 + [".9g"] * 1000
    rows = (
        ",".join(format(it, form) for it in row) for row, form in zip(table, forms, strict=True)
    )
    return [",".join(header(4)), *rows, "# the end", ""]


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_any_threads_give_one_certificate_of_one_text_file(tmp_path, lines, pack, monkeypatch):
    (path := tmp_path / "a.csv").write_bytes(pack("\n".join(lines).encode()))
    parsers, plain_rows = set(), LineParser.plain_rows

    def noted(parser, block):
        parsers.add(threading.get_ident())
        time.sleep(1e-4)
        return plain_rows(parser, block)

    monkeypatch.setattr(LineParser, "plain_rows", noted)
    alone = ss.certify(path, [1, -1, 1, 1], modes=3, threads=1)
    assert (alone.samples, len(parsers)) == (3000, 1)
    for threads in (2, 5):
        assert ss.certify(path, [1, -1, 1, 1], modes=3, threads=threads) == alone
    assert len(parsers) > 1


def test_threads_report_the_first_fault_and_none_past_the_rows_asked_for(tmp_path, lines):
    lines[2700], lines[2800] = lines[2700].replace(",", ",oops", 1), "0.5"
    (path := tmp_path / "a.csv").write_text("\n".join(lines))
    running = threading.active_count()
    with pytest.raises(ValueError, match=r"line 2701, column 2 \(x2\)"):
        ss.certify(path, [1, -1, 1, 1], modes=3, threads=4)
    assert ss.certify(path, [1, -1, 1, 1], modes=3, threads=4, samples=2600).samples == 2600
    assert threading.active_count() == running


@pytest.mark.parametrize("threads", [1, 2, 4])
def test_reading_ahead_keeps_the_order_and_stays_near(threads):
    taken = []

    def blocks():
        for number in range(50):
            taken.append(number)
            yield number
        raise OSError("unreadable")

    def decode(number):
        time.sleep(1e-3 * (number % 7 == 0))
        return -number

    with reading_on(threads):
        results = read_ahead(blocks(), decode)
        for number in range(50):
            assert next(results) == -number
            assert len(taken) <= number + 1 + 2 * threads
        with pytest.raises(OSError, match="unreadable"):
            next(results)


def test_a_dataset_sees_a_file_that_was_written_again(tmp_path):
    frame(random_rows(dim=2)).to_csv(tmp_path / "a.csv")
    data = ss.open_data(tmp_path)
    assert data.dim == 2
    frame(random_rows(dim=3)).to_csv(tmp_path / "a.csv")
    assert data.dim == 3


ROWS = random_rows(3000, dim=2)
ROWS[:, 1], ROWS[500:2500, 2] = ROWS[:, 1].round(1), 7
TABLE = pa.table(frame(ROWS)).append_column("time", pa.array(map(str, range(len(ROWS)))))
SMALL = {"row_group_size": 1100, "data_page_size": 700, "write_batch_size": 100}
REQUIRED = pa.schema([field.with_nullable(False) for field in TABLE.schema])
WRITERS = {
    "default": {},
    "plain": {"compression": "none", "use_dictionary": False},
    "full dictionary": {"dictionary_pagesize_limit": 2000},
    "checksums": {"write_page_checksum": True, "write_page_index": True},
    "old": {"version": "1.0"},
    "zstd": {"compression": "zstd"},
    "old pages": {"data_page_version": "1.0"},
    "new pages": {"data_page_version": "2.0"},
    "split": {"use_dictionary": False, "use_byte_stream_split": ["y2"]},
}


@pytest.mark.parametrize("schema", [TABLE.schema, REQUIRED, REQUIRED.set(1, pa.field("x2", "f4"))])
@pytest.mark.parametrize("name", WRITERS)
def test_parquet_pages_of_any_kind(tmp_path, name, schema, monkeypatch):
    monkeypatch.setattr(ArrowReader, "batch_bytes", 1)
    options, path, table = WRITERS[name], tmp_path / "a.parquet", TABLE.cast(schema)
    pa.parquet.write_table(table, path, **SMALL, **options)
    expected = np.column_stack(table.columns[:4])
    assert_array_equal(read(path), expected)
    shard = next(as_source(ss.open_data(path)).shards())
    assert_array_equal(
        np.vstack([it.x.copy() for it in shard.read(1500, 2777)]), expected[1500:2777, :2]
    )


def test_the_pages_that_polars_writes(tmp_path):
    pl.from_arrow(TABLE).write_parquet(tmp_path / "a.parquet", compression="snappy")
    assert_array_equal(read(tmp_path / "a.parquet"), ROWS)


def test_an_unknown_codec_is_refused(tmp_path):
    pa.parquet.write_table(TABLE, path := tmp_path / "a.parquet")
    # In the footer, the codec follows the name of the column.
    path.write_bytes(path.read_bytes().replace(b"\x02y1\x15\x02", b"\x02y1\x15\x01"))
    with pytest.raises(ValueError, match=r"a\.parquet.*corrupt"):
        read(path)
