//! How a screen gets at a tile: as many neighbouring rows as a vector has lanes.

use crate::ahead::COLUMN_BYTES;
use crate::lanes::{Lanes, prefetch};
use crate::rows::{Float, Pairs};

/// How far ahead rows are fetched from memory.
const ROW_BYTES: usize = 3072;
/// So few rows were probably just written, and prefetching them only costs instructions.
const CACHED_BYTES: usize = 1 << 19;

pub(super) trait Layout<T> {
    /// Only for rows does a screen find keys, and unroll its loops, which takes long to compile.
    const BY_ROWS: bool;

    fn dim(&self) -> usize;

    /// Tiles that end by this row can be loaded.
    fn readable<V: Lanes<Scalar = T>>(&self) -> usize;

    /// From a column on, a count of them up to `V::COLUMNS`, of x (side 0) or y. If it is the
    /// `first` look at them, later rows are prefetched.
    ///
    /// # Safety
    /// The processor must have `V`, the tile must be readable, and the columns must exist.
    unsafe fn load<V: Lanes<Scalar = T>>(
        &self,
        side: usize,
        row: usize,
        columns: (usize, usize),
        first: bool,
    ) -> [V; 8];
}

pub(super) struct ByRows<'a, T> {
    pairs: Pairs<'a, T>,
    /// Where x and y are halves of one table, y prefetches the second half of each tile.
    stagger: usize,
    cold: bool,
}

impl<'a, T: Float> ByRows<'a, T> {
    pub fn new(pairs: Pairs<'a, T>) -> Self {
        let stagger = if pairs.side_by_side() { pairs.dim() } else { 0 };
        Self { pairs, stagger, cold: 2 * pairs.len() * pairs.dim() * size_of::<T>() > CACHED_BYTES }
    }
}

impl<T: Float> Layout<T> for ByRows<'_, T> {
    const BY_ROWS: bool = true;

    #[inline(always)]
    fn dim(&self) -> usize {
        self.pairs.dim()
    }

    #[inline(always)]
    fn readable<V: Lanes<Scalar = T>>(&self) -> usize {
        // The last load of a row may reach into the next rows, so those must exist.
        let spare = (self.dim().next_multiple_of(V::COLUMNS) - self.dim()).div_ceil(self.dim());
        self.pairs.len().saturating_sub(spare)
    }

    #[inline(always)]
    unsafe fn load<V: Lanes<Scalar = T>>(
        &self,
        side: usize,
        row: usize,
        (column, count): (usize, usize),
        first: bool,
    ) -> [V; 8] {
        let rows = if side == 0 { self.pairs.x } else { self.pairs.y };
        let tile = rows.as_ptr().wrapping_add(row * rows.stride());
        if first && self.cold {
            // Loads hop between rows, which the hardware's own prefetcher follows poorly.
            let ahead = tile.wrapping_add((column + side * self.stagger) * V::WIDTH);
            for line in 0..(V::WIDTH * count * size_of::<T>()).div_ceil(64) {
                prefetch(ahead.wrapping_byte_add(ROW_BYTES + 64 * line));
            }
        }
        // SAFETY: the caller vouches for the tile.
        unsafe { V::transposed(tile.add(column), rows.stride()) }
    }
}

/// The equally long columns of x and of y. They are `COLD` if they are yet to come from memory.
pub(super) struct ByColumns<'a, T, const COLD: bool>([&'a [&'a [T]]; 2]);

impl<'a, T, const COLD: bool> ByColumns<'a, T, COLD> {
    pub fn new(columns: &'a [&'a [T]]) -> Self {
        assert!(columns.iter().all(|column| column.len() == columns[0].len()));
        Self(columns.split_at(columns.len() / 2).into())
    }
}

impl<T: Float, const COLD: bool> Layout<T> for ByColumns<'_, T, COLD> {
    const BY_ROWS: bool = false;

    #[inline(always)]
    fn dim(&self) -> usize {
        self.0[0].len()
    }

    #[inline(always)]
    fn readable<V: Lanes<Scalar = T>>(&self) -> usize {
        self.0[0][0].len()
    }

    #[inline(always)]
    unsafe fn load<V: Lanes<Scalar = T>>(
        &self,
        side: usize,
        row: usize,
        (column, count): (usize, usize),
        first: bool,
    ) -> [V; 8] {
        // SAFETY: the caller vouches for `V`, for the columns, and for the rows of each.
        unsafe {
            let mut loaded = [V::splat(T::nearest(0.0)); 8];
            for offset in 0..V::COLUMNS {
                if offset < count {
                    let at = self.0[side].get_unchecked(column + offset).as_ptr().add(row);
                    if first && COLD {
                        prefetch(at.wrapping_byte_add(COLUMN_BYTES));
                    }
                    loaded[offset] = V::load(at);
                }
            }
            loaded
        }
    }
}
