//! The few neighbouring rows that a statistic takes at once.

use std::ops::Range;

use crate::errors::Errors;
use crate::isa::Isa;
use crate::rows::{Float, Pairs};

/// Rows are taken in strips, at multiples of this within a shard, that stay in the first cache.
pub(crate) const STRIP: u64 = 256;

/// At most `STRIP` neighbouring rows.
pub struct Strip<'a, T> {
    pub(crate) isa: Isa,
    pub(crate) pairs: Pairs<'a, T>,
    /// Which of `pairs` they are.
    pub(crate) range: Range<usize>,
    /// The row of the shard that is the first of `pairs`.
    pub(crate) start: u64,
    pub(crate) errors: Errors,
    /// Whether it continues the thread's last strip, with the same errors.
    pub(crate) continues: bool,
    /// Whether `pairs` are the first rows that the reducer was given.
    pub(crate) opening: bool,
}

impl<T: Float> Strip<'_, T> {
    /// The x and the y at an index of `range`, and their row in the shard.
    #[inline(always)]
    pub(crate) fn row(&self, index: usize) -> (&[T], &[T], u64) {
        (self.pairs.x.row(index), self.pairs.y.row(index), self.start + index as u64)
    }
}

/// A `Strip` that is stored by columns.
pub struct ColumnStrip<'a, T> {
    pub(crate) isa: Isa,
    /// Those of x and then of y, all of one length.
    pub(crate) columns: &'a [&'a [T]],
    pub(crate) range: Range<usize>,
    pub(crate) start: u64,
    pub(crate) errors: Errors,
    pub(crate) continues: bool,
    pub(crate) opening: bool,
}

impl<T> ColumnStrip<'_, T> {
    pub(crate) fn x(&self) -> &[&[T]] {
        &self.columns[..self.columns.len() / 2]
    }

    pub(crate) fn y(&self) -> &[&[T]] {
        &self.columns[self.columns.len() / 2..]
    }

    /// Whether so many columns share a set of the first cache that, read side by side, they would
    /// evict each other. Columns that each start on a page do, as Arrow's and polars' often do.
    pub(crate) fn is_crowded(&self) -> bool {
        let mut sets = [0u32; 64];
        self.columns.iter().for_each(|column| sets[column.as_ptr().addr() / 64 % 64] += 1);
        sets.iter().any(|&columns| columns > 6)
    }

    /// The first entry of each state, from which its key comes.
    pub(crate) fn first_entries(&self) -> &[T] {
        &self.columns[0][self.range.clone()]
    }
}
