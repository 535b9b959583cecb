//! Rows that the reducer fetches itself, a little at a time, so that they never leave the cache.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::PathBuf;

use super::{PIECE_BYTES, Reducer, Stored, Thread, rows_in};
use crate::accumulator::{ColumnStrip, STRIP, Strip};
use crate::errors::Errors;
use crate::parallel::{cut, share};
use crate::rows::{Float, Pairs, Rows, interleave};
use crate::statistics::audit::WINDOW;

/// Half of the smallest second-level cache in use; a read also passes its source through there.
const BUFFER_BYTES: usize = 1 << 18;
/// To turn more rows one at a time takes longer than to turn their whole strip.
const MOST_SINGLED: usize = 4;

/// A row-major table of native floats, from byte `offset` of a file.
#[derive(PartialEq)]
pub struct Table {
    pub path: PathBuf,
    pub offset: u64,
    pub width: usize,
}

/// Floats from the start of a cache line: copies into them, and vector loads, are then faster.
struct Buffer<T> {
    room: Vec<T>,
    used: Range<usize>,
}

impl<T: Float> Buffer<T> {
    fn new() -> Self {
        Self { room: Vec::new(), used: 0..0 }
    }

    fn resized(&mut self, len: usize) -> &mut [T] {
        let spare = 64 / size_of::<T>();
        self.room.resize(self.room.len().max(len + spare), T::nearest(0.0));
        let first = self.room.as_ptr().align_offset(64).min(spare);
        self.used = first..first + len;
        &mut self.room[self.used.clone()]
    }

    fn columns(&self, width: usize, first: usize, dim: usize) -> Rows<'_, T> {
        Rows::columns(&self.room[self.used.clone()], width, first..first + dim)
    }
}

/// Reads a table in order. A mapping would be faster, but kills the process if the file shrinks.
struct Reader<T> {
    file: File,
    width: usize,
    buffer: Buffer<T>,
}

impl<T: Float> Reader<T> {
    fn new(table: &Table, first_row: u64) -> io::Result<Self> {
        let skipped = first_row.saturating_mul((table.width * size_of::<T>()) as u64);
        let mut file = File::open(&table.path)?;
        file.seek(SeekFrom::Start(table.offset.saturating_add(skipped)))?;
        Ok(Self { file, width: table.width, buffer: Buffer::new() })
    }

    fn advance(&mut self, rows: usize) -> io::Result<()> {
        let entries = self.buffer.resized(rows * self.width);
        let (size, first) = (size_of_val(entries), entries.as_mut_ptr());
        // SAFETY: these are the buffer's own bytes, and any bits make a valid float.
        self.file.read_exact(unsafe { std::slice::from_raw_parts_mut(first.cast(), size) })
    }
}

impl Reducer {
    /// Takes in these `rows` of a shard. For x and y, `sides` has the table and the first column.
    pub fn add_tables<T: Stored>(
        &mut self,
        sides: &[(Table, usize); 2],
        rows: Range<u64>,
        errors: Errors,
    ) -> io::Result<()> {
        let [(table_x, column_x), (table_y, column_y)] = sides;
        let mut readers = vec![Reader::<T>::new(table_x, rows.start)?];
        if table_y != table_x {
            readers.push(Reader::new(table_y, rows.start)?);
        }
        let step = rows_in::<T>(BUFFER_BYTES, readers.iter().map(|reader| reader.width).sum());
        for piece in cut(rows, step) {
            let count = (piece.end - piece.start) as usize;
            readers.iter_mut().try_for_each(|reader| reader.advance(count))?;
            let [x, y] = [(&readers[0], *column_x), (&readers[readers.len() - 1], *column_y)]
                .map(|(from, first)| from.buffer.columns(from.width, first, self.dim));
            self.add_rows(Pairs { x, y }, piece.start, errors);
        }
        Ok(())
    }

    /// Takes in the rows of a shard from `start` on, as the equally long columns of x and then y.
    pub fn add_columns<T: Stored>(&mut self, columns: &[&[T]], start: u64, errors: Errors) {
        assert_eq!(columns.len(), 2 * self.dim);
        let (isa, opening) = (self.isa, std::mem::take(&mut self.opening));
        // Each column is a stream of its own, which is slow to start.
        let piece = rows_in::<T>(4 * PIECE_BYTES, columns.len());
        let mut workers: Vec<_> = self.threads.iter_mut().map(|own| (own, Buffer::new())).collect();
        let pieces = cut(start..start + columns[0].len() as u64, piece);
        share(&mut workers, pieces, |(thread, buffer), piece| {
            for (number, rows) in cut(piece, STRIP).enumerate() {
                let range = (rows.start - start) as usize..(rows.end - start) as usize;
                let continues = number > 0;
                let strip = ColumnStrip { isa, columns, range, start, errors, continues, opening };
                thread.add_columns(strip, buffer);
            }
        });
    }
}

impl Thread {
    fn add_columns<T: Stored>(&mut self, strip: ColumnStrip<T>, buffer: &mut Buffer<T>) {
        if !self.ignores(&strip) || self.findings.singled.len() > MOST_SINGLED {
            return self.add_turned(strip, buffer);
        }
        let mut singled = self.findings.singled.clone();
        singled.sort_unstable();
        singled.dedup();
        for index in singled {
            self.add_turned(
                ColumnStrip { range: index..index + 1, continues: true, ..strip },
                buffer,
            );
        }
    }

    /// Turns a strip into rows, with as many more as the audit looks ahead, and takes it in.
    fn add_turned<T: Stored>(&mut self, strip: ColumnStrip<T>, buffer: &mut Buffer<T>) {
        let ColumnStrip { isa, columns, range, errors, continues, .. } = strip;
        let (width, end) = (columns.len(), columns[0].len().min(range.end + WINDOW));
        let parts: Vec<_> = columns.iter().map(|column| &column[range.start..end]).collect();
        let out = buffer.resized((end - range.start) * width);
        isa.run(
            #[inline(always)]
            || interleave(&parts, out),
        );
        let [x, y] = [0, width / 2].map(|first| buffer.columns(width, first, width / 2));
        let (pairs, start) = (Pairs { x, y }, strip.start + range.start as u64);
        let (opening, range) = (strip.opening && range.start == 0, 0..range.len());
        self.add(Strip { isa, pairs, range, start, errors, continues, opening });
    }
}
