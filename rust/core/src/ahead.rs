//! Fetching the next strip from memory, bit by bit while this one is worked on.

use std::ops::Range;

use crate::columns::WIDTH;
use crate::lanes::prefetch;
use crate::matrix::PANEL;
use crate::rows::{Float, Pairs, Rows};
use crate::strip::Strip;

/// A stage that shares the fetching with two others takes one step for so many rows.
pub(crate) const SPARSELY: usize = 4;
/// How far ahead each of the many streams of columns is fetched.
pub(crate) const COLUMN_BYTES: usize = 512;

/// One half of the rows that come next.
#[derive(Clone, Copy)]
pub(crate) struct Ahead {
    next: *const u8,
    /// At most a line. In a strip, it is what a side has for each of its panels.
    step: usize,
}

impl Ahead {
    /// Both halves of the next strip, for each of three stages: the coarse copy, the sketch and the
    /// products. Memory is busy throughout only if each fetches its share. Of short rows the first
    /// two take a step for every `SPARSELY` rows; of longer ones the products fetch all.
    pub fn stages<T: Float>(strip: &Strip<T>) -> [[Self; 2]; 3] {
        let (dim, rows) = (strip.pairs.dim(), strip.range.len());
        let step = (dim * size_of::<T>()).div_ceil(dim.div_ceil(PANEL));
        let halves = Self::after(strip.pairs, strip.range.clone(), step);
        let share = if dim <= PANEL { rows / SPARSELY * step } else { 0 };
        [0, 1, 2].map(|stage| {
            let step = if stage == 2 || dim <= PANEL { step } else { 0 };
            halves.map(|half| Self { next: half.next.wrapping_add(stage * share), step })
        })
    }

    /// Both halves of the tile after the one at `first`. Each column takes two steps.
    pub fn next_tile<T: Float>(pairs: Pairs<T>, first: usize) -> [Self; 2] {
        Self::after(pairs, first..first + WIDTH, WIDTH / 2 * size_of::<T>())
    }

    /// Fetches that tile at once, where no loop lends itself to doing so bit by bit.
    #[inline(always)]
    pub fn fetch_next_tile<T: Float>(pairs: Pairs<T>, first: usize) {
        Self::next_tile(pairs, first).iter_mut().for_each(|half| half.advance(2 * pairs.dim()));
    }

    fn after<T: Float>(pairs: Pairs<T>, range: Range<usize>, step: usize) -> [Self; 2] {
        let Pairs { x, y } = pairs;
        let after = |side: Rows<T>| side.as_ptr().wrapping_add(range.end * side.stride());
        // Where x and y are in one table, the halves are its earlier and its later rows.
        let later = after(x).wrapping_add(range.len() * x.dim());
        let starts = [after(x), if pairs.side_by_side() { later } else { after(y) }];
        starts.map(|start| Self { next: start.cast(), step })
    }

    /// Fetches so many steps. The processor drops long bursts of hints.
    #[inline(always)]
    pub fn advance(&mut self, steps: usize) {
        for _ in 0..steps {
            prefetch(self.next);
            self.next = self.next.wrapping_add(self.step);
        }
    }
}
