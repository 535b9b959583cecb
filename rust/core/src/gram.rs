//! Exact sums of products of small integers, at the speed of floating point.
//!
//! Nothing is ever rounded, so neither the order of the rows nor a fused multiply-add matters.

use crate::isa::Isa;
use crate::lanes::{Aligned, doubles, whole};
use crate::matrix::{PANEL, Panel};

/// The largest magnitude of an entry.
pub(crate) const LARGEST: f64 = (1 << 22) as f64;
/// This many products of entries add up to at most 2⁵³.
const EXACT_ROWS: usize = 512;
/// How many rows are multiplied at once. Seven such batches just fit in `EXACT_ROWS`, and an odd
/// length spreads a row's panels over the sets of the cache.
const DEPTH: usize = 73;

type Batch = Aligned<[Panel; DEPTH]>;

/// Sums over rows (z, q), each of which is two vectors of integers.
#[derive(Clone)]
pub(crate) struct Gram {
    dims: [usize; 2],
    rows: u64,
    /// The panels of z and then of q, for the `waiting` rows that are not yet multiplied.
    batches: Vec<Batch>,
    waiting: usize,
    /// Over `pending` rows: each entry of `batches` times each panel of z, then the squares of q.
    partial: Vec<Panel>,
    pending: usize,
    /// The same, over all earlier rows.
    totals: Vec<i128>,
}

/// Matrices are in row-major order.
pub struct Sums {
    pub rows: u64,
    /// `Σ z zᵀ`.
    pub gram: Vec<i128>,
    /// `Σ q zᵀ`.
    pub cross: Vec<i128>,
    /// `Σ ‖q‖²`.
    pub squares: i128,
}

impl Gram {
    /// For z and q of these dimensions.
    pub fn new(dims: [usize; 2]) -> Self {
        let [z, q] = dims.map(|dim| dim.div_ceil(PANEL));
        let sums = (z + q) * PANEL * z + q;
        Self {
            dims,
            rows: 0,
            batches: vec![Aligned([[0.0; PANEL]; DEPTH]); z + q],
            waiting: 0,
            partial: vec![[0.0; PANEL]; sums],
            pending: 0,
            totals: vec![0; sums * PANEL],
        }
    }

    /// Takes in a row: the panels of z and then of q, padded with zeros.
    #[inline(always)]
    pub fn push<'a>(&mut self, isa: Isa, panels: impl Iterator<Item = &'a Panel>) {
        for (batch, panel) in self.batches.iter_mut().zip(panels) {
            batch.0[self.waiting] = *panel;
        }
        self.waiting += 1;
        if self.waiting == DEPTH {
            self.multiply(isa);
        }
    }

    pub fn absorb(&mut self, other: &Self) {
        let mut other = other.clone();
        other.finish();
        self.rows += other.rows;
        self.totals.iter_mut().zip(other.totals).for_each(|(own, more)| *own += more);
    }

    pub fn sums(mut self) -> Sums {
        self.finish();
        let ([z, q], width) = (self.dims, self.dims[0].next_multiple_of(PANEL));
        let at = |i: usize, j: usize| self.totals[i * width + j];
        Sums {
            rows: self.rows,
            gram: (0..z).flat_map(|i| (0..z).map(move |j| at(i.max(j), i.min(j)))).collect(),
            cross: (0..q).flat_map(|i| (0..z).map(move |j| at(width + i, j))).collect(),
            squares: self.totals[self.batches.len() * PANEL * width..].iter().sum(),
        }
    }

    fn finish(&mut self) {
        self.multiply(Isa::PORTABLE);
        self.flush();
    }

    #[inline(never)]
    fn multiply(&mut self, isa: Isa) {
        isa.specialise(
            #[inline(always)]
            // A block's entries, times a panel, make as many sums as hide the latency and fit the
            // registers.
            |isa| match (doubles::width(isa), isa.has_fma()) {
                (PANEL, _) => self.add_products::<PANEL, true>(),
                (_, true) => self.add_products::<4, true>(),
                (_, false) => self.add_products::<4, false>(),
            },
        );
        self.pending += std::mem::take(&mut self.waiting);
        if self.pending + DEPTH > EXACT_ROWS {
            self.flush();
        }
    }

    #[inline(always)]
    fn add_products<const BLOCK: usize, const FUSED: bool>(&mut self) {
        let ([z, q], rows) = (self.dims, self.waiting);
        let panels = z.div_ceil(PANEL);
        let (products, squares) = self.partial.split_at_mut(self.batches.len() * PANEL * panels);
        for first in
            (0..z).step_by(BLOCK).chain((panels * PANEL..panels * PANEL + q).step_by(BLOCK))
        {
            let left = &self.batches[first / PANEL].0[..rows];
            // Of the symmetric part, only the panels up to the diagonal.
            for (panel, right) in self.batches[..panels.min(first / PANEL + 1)].iter().enumerate() {
                let sums = block::<BLOCK, FUSED>(left, first % PANEL / BLOCK, &right.0);
                for (i, sums) in sums.iter().enumerate() {
                    let total = &mut products[(first + i) * panels + panel];
                    for lane in 0..PANEL {
                        total[lane] += sums[lane];
                    }
                }
            }
        }
        for (total, batch) in squares.iter_mut().zip(&self.batches[panels..]) {
            let mut sums = *total;
            for panel in &batch.0[..rows] {
                for lane in 0..PANEL {
                    sums[lane] += panel[lane] * panel[lane];
                }
            }
            *total = sums;
        }
    }

    fn flush(&mut self) {
        for (total, partial) in self.totals.iter_mut().zip(self.partial.as_flattened_mut()) {
            *total += i128::from(std::mem::take(partial) as i64);
        }
        self.rows += std::mem::take(&mut self.pending) as u64;
    }
}

/// The sums of the products of one block of `left` with all of `right`.
#[inline(always)]
fn block<const BLOCK: usize, const FUSED: bool>(
    left: &[Panel],
    which: usize,
    right: &[Panel],
) -> [Panel; BLOCK] {
    let mut sums = [[0.0; PANEL]; BLOCK];
    for (left, right) in left.iter().zip(right) {
        let factors = &left.as_chunks::<BLOCK>().0[which];
        for i in 0..BLOCK {
            for lane in 0..PANEL {
                let (a, b, sum) = (factors[i], right[lane], sums[i][lane]);
                sums[i][lane] = if FUSED { a.mul_add(b, sum) } else { a * b + sum };
            }
        }
    }
    whole(sums)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sums_of_the_largest_entries_are_exact() {
        let (rows, odd) = (5000, (1 << 22) - 1);
        for isa in Isa::available() {
            let (mut gram, mut row) = (Gram::new([2, 1]), [[0.0; PANEL]; 2]);
            (row[0][0], row[0][1], row[1][0]) = (odd as f64, LARGEST, -odd as f64);
            (0..rows).for_each(|_| gram.push(isa, row.iter()));
            let (sums, square, mixed) = (gram.sums(), rows * odd * odd, (rows * odd) << 22);
            assert_eq!(sums.gram, [square, mixed, mixed, rows << 44]);
            assert_eq!(sums.cross, [-square, -mixed]);
            assert_eq!((sums.rows, sums.squares), (rows as u64, square));
        }
    }
}
