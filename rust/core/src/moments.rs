//! The second moments of a row's vector, for each label: `Σ v vᵀ` over the rows that bear it.
//!
//! Entries are rounded to whole numbers first, so the sums are exact, and the same in any order.

use std::hash::Hash;
use std::ops::Range;

use rustc_hash::FxHashMap;

use crate::columns::ROUNDER;
use crate::gram::LARGEST;
use crate::isa::Isa;
use crate::lanes::whole;
use crate::quads::{Quad, entries_mut, within};
use crate::rows::Rows;

/// How many rows to write into a batch before they are multiplied.
pub(crate) const BATCH: usize = 256;
/// The products of this many rows fit an `i64`, with room to spare.
pub(crate) const MOST_ROWS: usize = 1 << 18;
/// Those of this many stay below 2⁵¹. Added to `ROUNDER`, their sum is then in its last bits.
const DEPTH: usize = 64;

/// One quad of a row, times one or two others. With three, the sums would not fit the registers.
struct Tile {
    left: usize,
    right: Range<usize>,
}

struct Labelled<L> {
    label: L,
    sums: Vec<[i64; 4]>,
    /// Where its rows start in the batch.
    waiting: Vec<u32>,
}

/// Some of the products of the entries of a row, summed for each label.
pub(crate) struct Moments<L> {
    tiles: Vec<Tile>,
    /// For each of the sums, its place in a lower triangle, if it is wanted.
    targets: Vec<Option<u32>>,
    places: FxHashMap<L, usize>,
    labelled: Vec<Labelled<L>>,
    last: usize,
    /// The places of the labels that have rows waiting.
    active: Vec<usize>,
}

impl<L: Copy + Eq + Hash> Moments<L> {
    /// Multiplies each quad by a range of those up to it. `positions` says which entry of the
    /// vector each entry of a row is; padding is none.
    pub fn new(
        products: impl IntoIterator<Item = (usize, Range<usize>)>,
        positions: &[Option<usize>],
    ) -> Self {
        let (mut tiles, mut targets) = (Vec::new(), Vec::new());
        for (left, range) in products {
            for start in range.clone().step_by(2) {
                let right = start..range.end.min(start + 2);
                for a in 4 * left..4 * left + 4 {
                    targets.extend((4 * right.start..4 * right.end).map(|b| {
                        let (i, j) = (positions[a]?, positions[b].filter(|_| b <= a)?);
                        Some((triangle(i.max(j)) + i.min(j)) as u32)
                    }));
                }
                tiles.push(Tile { left, right });
            }
        }
        let (places, labelled, active) = Default::default();
        Self { tiles, targets, places, labelled, last: 0, active }
    }

    pub fn labels(&self) -> usize {
        self.labelled.len()
    }

    /// Takes in the row at `start` of the next batch. Its entries must be whole, within ±2²².
    #[inline(always)]
    pub fn push(&mut self, label: L, start: usize) {
        if self.labelled.get(self.last).is_none_or(|last| last.label != label) {
            self.last = self.place(label);
        }
        let waiting = &mut self.labelled[self.last].waiting;
        if waiting.is_empty() {
            self.active.push(self.last);
        }
        waiting.push(start as u32);
    }

    fn place(&mut self, label: L) -> usize {
        *self.places.entry(label).or_insert_with(|| {
            let sums = vec![[0; 4]; self.targets.len() / 4];
            self.labelled.push(Labelled { label, sums, waiting: Vec::new() });
            self.labelled.len() - 1
        })
    }

    pub fn multiply(&mut self, isa: Isa, batch: &[Quad]) {
        for place in self.active.drain(..) {
            let Labelled { sums, waiting, .. } = &mut self.labelled[place];
            for starts in waiting.chunks(DEPTH) {
                add_tiles(isa, &self.tiles, batch, starts, sums);
            }
            waiting.clear();
        }
    }

    /// Hands over the lower triangle of each label, row by row, for a vector of `length`, and
    /// starts again. That is due every `MOST_ROWS` rows. Products that were not asked for are 0.
    pub fn drain(&mut self, length: usize, mut take: impl FnMut(L, &[i64])) {
        let mut lower = vec![0; triangle(length)];
        self.places.clear();
        for Labelled { label, sums, .. } in self.labelled.drain(..) {
            for (target, &sum) in self.targets.iter().zip(sums.as_flattened()) {
                if let Some(target) = target {
                    lower[*target as usize] = sum;
                }
            }
            take(label, &lower);
        }
    }
}

/// The number of entries in the lower triangle of a square of this side.
pub(crate) fn triangle(side: usize) -> usize {
    side * (side + 1) / 2
}

/// The products of each of `quads` with all from `first` up to itself.
pub(crate) fn lower(
    quads: Range<usize>,
    first: usize,
) -> impl Iterator<Item = (usize, Range<usize>)> {
    quads.map(move |left| (left, first..left + 1))
}

#[inline(never)]
fn add_tiles(isa: Isa, tiles: &[Tile], batch: &[Quad], starts: &[u32], sums: &mut [[i64; 4]]) {
    isa.specialise(
        #[inline(always)]
        |isa| {
            let mut sums = sums;
            for tile in tiles {
                let own;
                (own, sums) = sums.split_at_mut(4 * tile.right.len());
                match tile.right.len() {
                    2 => add_tile::<2>(isa, tile, batch, starts, own),
                    _ => add_tile::<1>(isa, tile, batch, starts, own),
                }
            }
        },
    );
}

#[inline(always)]
fn add_tile<const N: usize>(
    isa: Isa,
    tile: &Tile,
    batch: &[Quad],
    starts: &[u32],
    sums: &mut [[i64; 4]],
) {
    let lefts = &batch[tile.left..];
    let rights = &batch[tile.right.start..][..lefts.len() + N - 1];
    let fused = isa.has_fma();
    let mut partial = [[Quad([ROUNDER; 4]); N]; 4];
    for &start in starts {
        let (left, right) = (&lefts[start as usize].0, &rights[start as usize..][..N]);
        for i in 0..4 {
            for j in 0..N {
                // Nothing is rounded, so it makes no difference whether this is fused.
                for lane in 0..4 {
                    let (a, b, sum) = (left[i], right[j].0[lane], &mut partial[i][j].0[lane]);
                    *sum = if fused { a.mul_add(b, *sum) } else { a * b + *sum };
                }
            }
        }
    }
    for (sum, partial) in sums.iter_mut().zip(whole(partial).as_flattened()) {
        for lane in 0..4 {
            let more = partial.0[lane].to_bits().wrapping_sub(ROUNDER.to_bits());
            sum[lane] = sum[lane].wrapping_add(more as i64);
        }
    }
}

/// Returns the lower triangle of `Σ v vᵀ`, row by row, for each of `count` labels.
///
/// A row is passed over if its label is negative, or if an entry is a NaN or beyond ±2²².
pub fn second_moments(isa: Isa, rows: Rows<f64>, labels: &[i64], count: usize) -> Vec<i128> {
    let (dim, quads) = (rows.dim(), rows.dim().div_ceil(4));
    let positions: Vec<_> = (0..4 * quads).map(|at| (at < dim).then_some(at)).collect();
    let mut moments = Moments::new(lower(0..quads, 0), &positions);
    let mut batch = vec![Quad::default(); BATCH * quads];
    let mut totals = vec![0; count * triangle(dim)];
    for (row, &label) in labels.iter().enumerate() {
        let start = row % BATCH * quads;
        let vector = &mut batch[start..][..quads];
        entries_mut(vector)[..dim].copy_from_slice(rows.row(row));
        if label >= 0 && within(vector, LARGEST) {
            vector.iter_mut().for_each(|quad| *quad = quad.rounded());
            moments.push(label as usize, start);
        }
        let is_due = |every: usize| (row + 1).is_multiple_of(every) || row + 1 == labels.len();
        if is_due(BATCH) {
            moments.multiply(isa, &batch);
        }
        if is_due(MOST_ROWS) {
            moments.drain(dim, |label, sums| {
                let own = totals[label * sums.len()..].iter_mut();
                own.zip(sums).for_each(|(total, &sum)| *total += i128::from(sum));
            });
        }
    }
    totals
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_are_rounded_and_summed_by_label() {
        let entries = [1.2, 2.0, 3.0, -3.6, 5.0, 5.0, f64::NAN, 1.0, 1e7, 1.0, 1.0, 1.0];
        for isa in Isa::available() {
            let sums = second_moments(isa, Rows::contiguous(&entries, 2), &[0, 0, -1, 0, 0, 2], 3);
            assert_eq!(sums, [10, -10, 20, 0, 0, 0, 1, 1, 1]);
        }
    }

    #[test]
    fn sums_of_the_largest_entries_are_exact() {
        let (rows, odd) = (2 * MOST_ROWS + 7, (1 << 22) - 1);
        let entries = [odd as f64, -LARGEST].repeat(rows);
        let expected = [odd * odd, -odd << 22, 1 << 44].map(|each| each * rows as i128);
        for isa in Isa::available() {
            let sums = second_moments(isa, Rows::contiguous(&entries, 2), &vec![0; rows], 1);
            assert_eq!(sums, expected);
        }
    }
}
