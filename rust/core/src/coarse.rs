//! A strip's rows rounded to float32 and stored by columns, where a screen is three times as fast.
//!
//! An entry errs by one rounding, or by 1e-45 if it underflows. One that overflows is infinite.

use crate::ahead::{Ahead, COLUMN_BYTES, SPARSELY};
use crate::identity::{KEY_FACTOR, key};
use crate::isa::Isa;
use crate::lanes::{Aligned, one_turn_at_a_time, prefetch, transposed_singles};
use crate::matrix::PANEL;
use crate::rows::{Float, Rows};
use crate::strip::{ColumnStrip, STRIP, Strip};

pub(crate) const ROWS: usize = STRIP as usize;
/// So many entries of a stored column are read before the next column has its turn.
const PART: usize = 32;
/// A spare line spreads the columns over the sets of the cache.
pub(crate) type Column = Aligned<[f32; ROWS + 16]>;

/// What lies past the strip's last row means nothing.
#[derive(Clone, Default)]
pub(crate) struct Coarse {
    columns: Vec<Column>,
}

impl Coarse {
    pub fn fill<T: Float>(&mut self, strip: &Strip<T>) {
        let (pairs, range, [halves, ..]) = (strip.pairs, &strip.range, Ahead::stages(strip));
        self.columns.resize(2 * pairs.dim(), Aligned([0.0; ROWS + 16]));
        let sides = [pairs.x, pairs.y].into_iter().zip(halves);
        for (columns, (side, ahead)) in self.columns.chunks_exact_mut(pairs.dim()).zip(sides) {
            let rows = side.part(range.start, range.len());
            strip.isa.specialise(
                #[inline(always)]
                // In short rows the loop over columns costs as much as its body.
                |isa| match rows.dim() {
                    PANEL => turn(isa, rows, &mut columns[..PANEL], ahead),
                    _ => turn(isa, rows, columns, ahead),
                },
            );
        }
    }

    /// The same from columns. It takes whole cache lines of each in turn, and needs none twice.
    pub fn fill_from_columns<T: Float>(&mut self, strip: &ColumnStrip<T>) {
        let (first, len) = (strip.range.start, strip.range.len());
        self.columns.resize(strip.columns.len(), Aligned([0.0; ROWS + 16]));
        strip.isa.run(
            #[inline(always)]
            || {
                for part in 0..len.min(ROWS) / PART {
                    for (to, column) in self.columns.iter_mut().zip(strip.columns) {
                        one_turn_at_a_time();
                        let entries = &column[first + part * PART..][..PART];
                        for line in 0..size_of_val(entries) / 64 {
                            prefetch(entries.as_ptr().wrapping_byte_add(COLUMN_BYTES + 64 * line));
                        }
                        let mut narrow = [0.0; PART];
                        for i in 0..PART {
                            narrow[i] = entries[i].into() as f32;
                        }
                        to.0.as_chunks_mut().0[part] = narrow;
                    }
                }
            },
        );
        for (to, column) in self.columns.iter_mut().zip(strip.columns) {
            for at in len / PART * PART..len {
                to.0[at] = column[first + at].into() as f32;
            }
        }
    }

    /// Those of x and then of y; none until it is filled.
    pub fn columns(&self) -> &[Column] {
        &self.columns
    }

    /// Appends to `keyed` at least the rows of `strip` whose state has a key up to `top`.
    pub fn find_keys<T>(&self, strip: &Strip<T>, top: u32, keyed: &mut Vec<usize>) {
        // A key comes from a truncated entry, which is the rounded one or the next towards zero.
        let may_be_low = |&entry: &f32| {
            let lower = key(entry).wrapping_sub(KEY_FACTOR << 9); // safety: keys: rounded up
            let least = f32::MIN_POSITIVE.next_up(); // safety: keys: out of range
            let unusual = !(least..f32::INFINITY).contains(&entry.abs());
            (key(entry).min(lower) <= top) | unusual
        };
        strip.isa.run(
            #[inline(always)]
            || {
                let parts = self.columns[0].0.as_chunks::<32>().0;
                for (first, entries) in strip.range.clone().step_by(32).zip(parts) {
                    if entries.iter().fold(0, |any, entry| any | u32::from(may_be_low(entry))) != 0
                    {
                        let rows = (first..strip.range.end).zip(entries);
                        keyed.extend(rows.filter(|row| may_be_low(row.1)).map(|row| row.0));
                    }
                }
            },
        );
    }
}

#[inline(always)]
fn turn<T: Float>(isa: Isa, rows: Rows<T>, columns: &mut [Column], mut ahead: Ahead) {
    let dim = columns.len();
    assert_eq!(dim, rows.dim());
    // Blocks of eight rows and four columns are turned as vectors. The last may overlap another.
    let blocks = if dim < 4 { 0 } else { rows.len().min(ROWS) / 8 };
    for block in 0..blocks {
        let eight = rows.part(8 * block, 8);
        ahead.advance(8 / SPARSELY);
        for at in 0..dim / 4 {
            turn_block(isa, eight, 4 * at, columns, block);
        }
        if !dim.is_multiple_of(4) {
            turn_block(isa, eight, dim - 4, columns, block);
        }
    }
    let rest = 8 * blocks..rows.len();
    for (j, column) in columns.iter_mut().enumerate() {
        for (to, entry) in column.0[rest.clone()].iter_mut().zip(rows.column(j, rest.clone())) {
            *to = entry.into() as f32;
        }
    }
}

#[inline(always)]
fn turn_block<T: Float>(isa: Isa, eight: Rows<T>, first: usize, to: &mut [Column], block: usize) {
    let mut narrow = [[0.0; 4]; 8];
    for i in 0..8 {
        narrow[i] = T::narrowed(&eight.row(i)[first..first + 4].as_chunks().0[0]);
    }
    for (column, turned) in to[first..first + 4].iter_mut().zip(transposed_singles(isa, narrow)) {
        column.0.as_chunks_mut().0[block] = turned;
    }
}
