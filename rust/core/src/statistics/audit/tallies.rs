//! Counts, on some of the rows, whose law is known if x is as declared.

use std::ops::Range;

use super::law::Law;
use crate::accumulator::STRIP;
use crate::columns::{Columns, WIDTH, across};
use crate::errors::Error;
use crate::isa::Isa;
use crate::lanes::{one_turn_at_a_time, whole};
use crate::matrix::Vector;
use crate::rows::{Float, Pairs, Rows};

/// Second moments cost n² a row, so they are taken only up to this dimension.
const MOST_MOMENTS: usize = 32;
/// How many rows of a strip are compared with their neighbour's successor.
const CHAINED_ROWS: usize = 32;
/// Sums of numbers below 1 are kept as multiples of 1/this, so their order does not matter.
const FIXED_POINT: f64 = (1u64 << 20) as f64;

type Column = [f32; STRIP as usize];

#[derive(Clone)]
pub struct Tallies {
    pub rows: u64,
    /// For each coordinate and each edge, the rows above the edge.
    pub above: Vec<u64>,
    /// The lower triangle of `Σ u uᵀ` over unit directions u, in a full n×n array; or empty.
    moments: Vec<i64>,
    /// The sum of each row's error relative to its size, unless the law is absolute.
    blur: u64,
    /// Disjoint pairs of neighbouring rows, and those whose states make an acute angle.
    pub pairs: u64,
    pub acute: u64,
    /// Pairs where only the second x is parallel to the first y, and the reverse.
    pub forward: u64,
    pub backward: u64,
    /// The unit directions of a strip and, for an absolute law, its entries themselves.
    columns: Vec<Column>,
    entries: Vec<Column>,
}

impl Tallies {
    pub(crate) fn new(dim: usize, law: &Law) -> Self {
        Self {
            rows: 0,
            above: vec![0; dim * law.edges.len()],
            moments: vec![0; if dim <= MOST_MOMENTS { dim * dim } else { 0 }],
            blur: 0,
            pairs: 0,
            acute: 0,
            forward: 0,
            backward: 0,
            columns: Vec::new(),
            entries: Vec::new(),
        }
    }

    /// Whether a shard's strip is tallied: 16,000 of its first 100,000 rows, then 1 in 1024.
    pub(crate) fn takes(strip: u64) -> bool {
        strip < 16 || (strip < 392 && strip.is_multiple_of(8)) || strip.is_multiple_of(1024)
    }

    pub fn moments(&self) -> Vec<f64> {
        self.moments.iter().map(|&sum| sum as f64 / FIXED_POINT).collect()
    }

    pub fn blur(&self) -> f64 {
        self.blur as f64 / FIXED_POINT
    }

    pub(crate) fn absorb(&mut self, other: &Self) {
        self.above.iter_mut().zip(&other.above).for_each(|(own, more)| *own += more);
        self.moments.iter_mut().zip(&other.moments).for_each(|(own, more)| *own += more);
        self.rows += other.rows;
        self.blur += other.blur;
        self.pairs += other.pairs;
        self.acute += other.acute;
        self.forward += other.forward;
        self.backward += other.backward;
    }

    /// Tallies at most a strip of rows.
    pub(crate) fn add<T: Float>(
        &mut self,
        isa: Isa,
        law: &Law,
        pairs: Pairs<T>,
        range: Range<usize>,
        start: u64,
        error: Error,
    ) {
        isa.run(
            #[inline(always)]
            || {
                self.count_chains(pairs, range.start..range.end.min(range.start + CHAINED_ROWS));
                // A difference starts at an even row of the shard, wherever the strip does.
                let skipped = (start + range.start as u64) % law.span() as u64;
                let range = range.start + skipped as usize..range.end;
                let count = self.gather(isa, law, pairs.x, range, law.scaled(error));
                self.count_directions(law, count);
            },
        );
    }

    /// Fills the columns with the unit directions of the rows that have one, and then zeros.
    #[inline(always)]
    fn gather<T: Float>(
        &mut self,
        isa: Isa,
        law: &Law,
        x: Rows<T>,
        range: Range<usize>,
        error: Error,
    ) -> usize {
        let (dim, span) = (x.dim(), law.span());
        self.columns.clear();
        self.columns.resize(dim, [0.0; STRIP as usize]);
        self.entries.resize(if law.absolute { dim } else { 0 }, [0.0; STRIP as usize]);
        let (mut count, mut blur) = (0, 0.0);
        let mut states = [Columns::zeros(dim), Columns::zeros(dim)];
        while law.whitening.is_none() && (count + WIDTH) * span <= range.len() {
            let first = range.start + count * span;
            let Some((norms, errors)) = law.load_across(isa, &mut states, x, first, error) else {
                break;
            };
            let scales = across!(|lane| 1.0 / norms[lane]);
            for (columns, scales) in
                [(&mut self.columns, &scales), (&mut self.entries, &[1.0; WIDTH])]
            {
                for (column, z) in columns.iter_mut().zip(states[1].iter()) {
                    one_turn_at_a_time();
                    column.as_chunks_mut().0[count / WIDTH] =
                        across!(|lane| (z[lane] * scales[lane]) as f32);
                }
            }
            let per = if law.absolute { [1.0; WIDTH] } else { scales };
            blur += whole(across!(|lane| (errors[lane] * per[lane]).min(1.0))).iter().sum::<f64>();
            count += WIDTH;
        }
        let (mut z, mut white) = (Vector::zeros(dim), Vector::zeros(dim));
        for first in (range.start + count * span..range.end + 1 - span).step_by(span) {
            let Some((size, error)) = law.load(&mut z, x, first, error) else { continue };
            let mut scale = 1.0 / size.norm;
            blur += (error * if law.absolute { size.unit } else { scale }).min(1.0);
            if let Some(whitening) = &law.whitening {
                whitening.apply(&z, &mut white);
                std::mem::swap(&mut z, &mut white);
                scale = 1.0 / z.dot(&z).sqrt();
            }
            for (columns, scale) in [(&mut self.columns, scale), (&mut self.entries, size.unit)] {
                for (column, entry) in columns.iter_mut().zip(z.entries()) {
                    column[count % STRIP as usize] = (entry * scale) as f32;
                }
            }
            count += 1;
        }
        self.blur += (blur * FIXED_POINT).ceil() as u64;
        count
    }

    #[inline(always)]
    fn count_directions(&mut self, law: &Law, count: usize) {
        let dim = self.columns.len();
        self.rows += count as u64;
        for (i, row) in self.moments.chunks_exact_mut(dim).enumerate() {
            for (sum, other) in row.iter_mut().zip(&self.columns[..=i]) {
                *sum += (f64::from(dot(&self.columns[i], other)) * FIXED_POINT) as i64;
            }
        }

        let mut cosines = [0.0; STRIP as usize / 2];
        let cube = law.cube && !law.absolute;
        let mut sizes: Column = [if cube { 0.0 } else { 1.0 }; STRIP as usize];
        for column in &self.columns {
            for (cosine, [a, b]) in cosines.iter_mut().zip(column.as_chunks::<2>().0) {
                *cosine += a * b;
            }
            if cube {
                sizes
                    .iter_mut()
                    .zip(column)
                    .for_each(|(size, entry)| *size = size.max(entry.abs()));
            }
        }
        self.pairs += count as u64 / 2;
        self.acute += cosines.iter().map(|&cosine| u64::from(cosine > 0.0)).sum::<u64>();

        // The rows past `count` have size NaN, and are above no edge.
        sizes[count..].fill(f32::NAN);
        let compared = if law.absolute { &self.entries } else { &self.columns };
        for (column, counts) in
            compared.iter().zip(self.above.chunks_exact_mut(law.edges.len().max(1)))
        {
            for (above, edge) in counts.iter_mut().zip(&law.edges) {
                let over =
                    column.iter().zip(&sizes).map(|(&entry, size)| u32::from(entry > edge * size));
                *above += u64::from(over.sum::<u32>());
            }
        }
    }

    /// Independent rows are as likely to chain backwards as forwards, whatever their law.
    #[inline(always)]
    fn count_chains<T: Float>(&mut self, pairs: Pairs<T>, range: Range<usize>) {
        let (mut x, mut y) = (Vector::zeros(pairs.dim()), Vector::zeros(pairs.dim()));
        for first in (range.start..range.end.saturating_sub(1)).step_by(2) {
            let mut follows = [false; 2];
            for (order, follows) in follows.iter_mut().enumerate() {
                let sizes =
                    x.load(pairs.x.row(first + 1 - order)).zip(y.load(pairs.y.row(first + order)));
                *follows = sizes.is_some_and(|(a, b)| x.dot(&y).abs() > 0.999 * a.norm * b.norm);
            }
            self.forward += u64::from(follows == [true, false]);
            self.backward += u64::from(follows == [false, true]);
        }
    }
}

#[inline(always)]
fn dot(left: &Column, right: &Column) -> f32 {
    let mut sums = [0.0; 16];
    for (a, b) in left.as_chunks::<16>().0.iter().zip(right.as_chunks::<16>().0) {
        for lane in 0..16 {
            sums[lane] += a[lane] * b[lane];
        }
    }
    sums.iter().sum()
}
