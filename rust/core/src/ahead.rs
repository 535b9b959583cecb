//! Fetching the next strip from memory, bit by bit while this one is worked on.

use std::ops::Range;

use crate::columns::WIDTH;
use crate::lanes::prefetch;
use crate::matrix::PANEL;
use crate::rows::{Float, Pairs, Rows};
use crate::strip::Strip;

/// One half of the rows that come next.
#[derive(Clone, Copy)]
pub(crate) struct Ahead {
    next: *const u8,
    /// At most a line. In a strip, it is what a side has for each of its panels.
    step: usize,
}

impl Ahead {
    /// With short rows, `Coarse` fetches the first and the products the second. With longer rows
    /// the products take most of the time, and fetch both.
    pub fn halves<T: Float>(strip: &Strip<T>) -> [Self; 2] {
        let dim = strip.pairs.dim();
        Self::after(
            strip.pairs,
            strip.range.clone(),
            (dim * size_of::<T>()).div_ceil(dim.div_ceil(PANEL)),
        )
    }

    /// The same for the tile after the one at `first`. Each column takes two steps.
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
