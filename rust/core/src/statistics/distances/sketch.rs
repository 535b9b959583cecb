//! Which fit probably made a row, and how far the others are at least, told in float32 from a few
//! components of its residuals.

use std::ops::Range;

use crate::coarse::{Coarse, Column, ROWS};
use crate::errors::coarse_wobble;
use crate::isa::Isa;
use crate::matrix::norm;
use crate::random::SplitMix;
use crate::sampling::gaussian::mul_add;
use crate::statistics::fits::Fits;

/// Enough rows to hide the latency of each sum.
const BATCH: usize = 64;
type Batch = [f32; BATCH];
/// With norms and scales in this range, what underflows is far below one rounding.
const USUAL: Range<f32> = 1e-12..1e12;
/// A sum of squares below this has not overflowed.
const MOST_SQUARES: f32 = 1e36;
/// The number of a fit takes the place of a sketch's last bits.
const MOST_FITS: usize = 1 << 16;

/// Fixed orthonormal rows P, and `P M_k` for each fit.
pub(super) struct Sketch {
    components: usize,
    /// The rows of P and then of each product, for rows in their own coordinates.
    directions: Vec<f32>,
    scales: Vec<f32>,
    /// A sketch errs by at most this times ‖x‖, and a `coarse_wobble` of the row's least residual.
    /// Together those cover a wobble of `‖M x‖ + ‖y‖`.
    slack: f32,
}

/// What a sketch tells of each row of a strip.
#[derive(Clone)]
#[repr(align(64))]
pub(super) struct Guesses {
    /// The norms of the two sides, each to within half the `coarse_wobble`.
    pub x: [f32; ROWS],
    pub y: [f32; ROWS],
    pub fits: [u32; ROWS],
    /// No other fit has a smaller residual, but for a wobble of the least. It is 0 if the norms
    /// cannot be trusted.
    pub rivals: [f32; ROWS],
}

impl Guesses {
    pub const ZERO: Self =
        Self { x: [0.0; ROWS], y: [0.0; ROWS], fits: [0; ROWS], rivals: [0.0; ROWS] };
}

impl Sketch {
    /// With this many components, a wrong fit seldom looks as near as the right one is in full.
    pub const MOST_COMPONENTS: usize = 4;

    /// None if float32 cannot serve these fits.
    pub fn new(fits: &Fits, components: usize) -> Option<Self> {
        let (dim, components) = (fits.dim(), components.min(fits.dim()));
        let scales = fits.scales.clone().unwrap_or_else(|| vec![1.0; dim]);
        let mut rows = vec![0.0; (1 + fits.all().len()) * components * dim];
        let (own, products) = rows.split_at_mut(components * dim);
        // No two directions share a coordinate, so they are orthogonal.
        for i in 0..dim {
            own[i % components * dim + i] = SplitMix(0).at(i as u64) as i64 as f64;
        }
        for direction in own.chunks_exact_mut(dim) {
            let length = norm(direction);
            direction.iter_mut().for_each(|entry| *entry /= length);
        }
        for (fit, product) in fits.all().iter().zip(products.chunks_exact_mut(own.len())) {
            for (i, j) in (0..dim).flat_map(|i| (0..dim).map(move |j| (i, j))) {
                let first = i % components * dim;
                product[first + j] += own[first + i] * fit.matrix.at(i, j);
            }
        }
        let directions = rows.iter().zip(scales.iter().cycle()).map(|(a, b)| (a * b) as f32);
        let sketch = Self {
            components,
            directions: directions.collect(),
            scales: scales.iter().map(|&scale| scale as f32).collect(),
            slack: (2.0 * coarse_wobble(dim) * fits.frobenius()) as f32,
        };
        let in_range = sketch.scales.iter().all(|scale| USUAL.contains(scale))
            && fits.frobenius() < USUAL.end.into();
        let usable = in_range && fits.all().len() <= MOST_FITS; // safety: sketch: range of fits
        usable.then_some(sketch)
    }

    /// Fills `guesses` for at least the first `count` rows.
    pub fn guess(&self, isa: Isa, coarse: &Coarse, count: usize, guesses: &mut Guesses) {
        isa.specialise(
            #[inline(always)]
            |isa| {
                for batch in 0..count.min(ROWS).div_ceil(BATCH) {
                    if isa.has_fma() {
                        self.guess_batch::<true>(coarse.columns(), batch, guesses);
                    } else {
                        self.guess_batch::<false>(coarse.columns(), batch, guesses);
                    }
                }
            },
        );
    }

    #[inline(always)]
    fn guess_batch<const FUSED: bool>(&self, columns: &[Column], batch: usize, to: &mut Guesses) {
        let dim = self.scales.len();
        let (x, y) = columns.split_at(dim);
        let (size_x, size_y) = (self.norms::<FUSED>(x, batch), self.norms::<FUSED>(y, batch));
        let (own, products) = self.directions.split_at(self.components * dim);
        let mut observed = [[0.0; BATCH]; Self::MOST_COMPONENTS];
        for (observed, direction) in observed.iter_mut().zip(own.chunks_exact(dim)) {
            *observed = dots::<FUSED>([0.0; BATCH], direction.iter().map(|d| -d), part(y, batch));
        }
        // Numbers that are not negative have the order of their bits, and a NaN comes after all.
        let tags = (products.len() / own.len()).next_power_of_two() as u32 - 1;
        let mut least = [MOST_SQUARES.to_bits() & !tags; BATCH];
        let mut rivals = least;
        for (fit, product) in (0..).zip(products.chunks_exact(own.len())) {
            let mut squares = [0.0; BATCH];
            for (observed, direction) in observed.iter().zip(product.chunks_exact(dim)) {
                let misses = dots::<FUSED>(*observed, direction.iter().copied(), part(x, batch));
                add_squares::<FUSED>(&mut squares, &misses);
            }
            for lane in 0..BATCH {
                let tagged = squares[lane].to_bits() & !tags | fit;
                rivals[lane] = rivals[lane].min(least[lane].max(tagged));
                least[lane] = least[lane].min(tagged);
            }
        }
        let is_usual = |size| USUAL.contains(&size);
        for (lane, at) in (0..BATCH).map(|lane| (lane, batch * BATCH + lane)) {
            let (x, y) = (size_x[lane], size_y[lane]);
            let untagged = !tags; // safety: sketch: tags
            let rounding = self.slack * x; // safety: sketch: rounding of M x
            let rival = f32::from_bits(rivals[lane] & untagged).sqrt() - rounding;
            let usual = is_usual(x) & is_usual(y); // safety: sketch: range of rows
            to.rivals[at] = if usual { rival } else { 0.0 };
            (to.x[at], to.y[at], to.fits[at]) = (x, y, least[lane] & tags);
        }
    }

    #[inline(always)]
    fn norms<const FUSED: bool>(&self, columns: &[Column], batch: usize) -> Batch {
        let mut sums = [0.0; BATCH];
        for (scale, entries) in self.scales.iter().zip(part(columns, batch)) {
            let mut scaled = *entries;
            scaled.iter_mut().for_each(|entry| *entry *= scale);
            add_squares::<FUSED>(&mut sums, &scaled);
        }
        sums.iter_mut().for_each(|sum| *sum = sum.sqrt());
        sums
    }
}

#[inline(always)]
fn part(columns: &[Column], batch: usize) -> impl Iterator<Item = &Batch> {
    columns.iter().map(move |column| &column.0.as_chunks().0[batch])
}

/// Adds to `sums` the product of each row with `direction`.
#[inline(always)]
fn dots<'a, const FUSED: bool>(
    mut sums: Batch,
    direction: impl Iterator<Item = f32>,
    columns: impl Iterator<Item = &'a Batch>,
) -> Batch {
    for (along, entries) in direction.zip(columns) {
        for lane in 0..BATCH {
            sums[lane] = mul_add::<FUSED>(along, entries[lane], sums[lane]);
        }
    }
    sums
}

#[inline(always)]
fn add_squares<const FUSED: bool>(sums: &mut Batch, entries: &Batch) {
    for lane in 0..BATCH {
        sums[lane] = mul_add::<FUSED>(entries[lane], entries[lane], sums[lane]);
    }
}
