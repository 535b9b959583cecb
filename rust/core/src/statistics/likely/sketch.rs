//! Which fit probably made a row, and how far the others are at least, told in float32 from a few
//! components of its residuals.

use std::ops::Range;

use crate::ahead::{Ahead, SPARSELY};
use crate::coarse::{Coarse, Column, ROWS};
use crate::errors::coarse_wobble;
use crate::isa::{Isa, Level};
use crate::lanes::{Aligned, Portable, Singles, one_turn_at_a_time};
use crate::matrix::norm;
use crate::random::SplitMix;
use crate::statistics::fits::Fits;

/// So many directions share each load of a column. A sketch has no more components.
const GROUP: usize = 4;
/// With norms and scales in this range, what underflows is far below one rounding.
const USUAL: Range<f32> = 1e-12..1e12;
/// A sum of squares below this has not overflowed.
const MOST_SQUARES: f32 = 1e36;
/// The number of a fit takes the place of a sketch's last bits.
const MOST_FITS: usize = 1 << 16;

/// Fixed orthonormal rows P, and `P M_k` for each fit.
pub(super) struct Sketch {
    components: usize,
    count: u32,
    /// The rows of P, for rows in their own coordinates: one group, stored column by column.
    own: Vec<[f32; GROUP]>,
    /// Those of each product in turn, in such groups.
    products: Vec<[f32; GROUP]>,
    scales: Option<Vec<f32>>,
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
    /// The bits of each are the number of a fit.
    pub fits: [f32; ROWS],
    /// No other fit has a smaller residual, but for a wobble of the least. It is 0 if the norms
    /// cannot be trusted.
    pub rivals: [f32; ROWS],
}

impl Guesses {
    pub const ZERO: Self =
        Self { x: [0.0; ROWS], y: [0.0; ROWS], fits: [0.0; ROWS], rivals: [0.0; ROWS] };
}

impl Sketch {
    /// With 1, 2 or 4 components. None if float32 cannot serve these fits.
    pub fn new(fits: &Fits, components: usize) -> Option<Self> {
        let dim = fits.dim();
        let scales = fits.scales.clone().unwrap_or_else(|| vec![1.0; dim]);
        let mut rows = vec![0.0; (1 + fits.all().len()) * components * dim];
        let (own, products) = rows.split_at_mut(components * dim);
        // No two directions share a coordinate, so they are orthogonal.
        for i in 0..dim {
            own[i % components * dim + i] = SplitMix(0).at(i as u64) as i64 as f64;
        }
        for direction in own.chunks_exact_mut(dim).take(dim) {
            let length = norm(direction);
            direction.iter_mut().for_each(|entry| *entry /= length);
        }
        for (fit, product) in fits.all().iter().zip(products.chunks_exact_mut(own.len())) {
            for (i, j) in (0..dim).flat_map(|i| (0..dim).map(move |j| (i, j))) {
                let first = i % components * dim;
                product[first + j] += own[first + i] * fit.matrix.at(i, j);
            }
        }
        let grouped = |directions: &[f64]| {
            let mut groups = vec![[0.0; GROUP]; directions.len().div_ceil(GROUP * dim) * dim];
            for (at, entry) in directions.iter().enumerate() {
                let (i, j) = (at / dim, at % dim);
                groups[i / GROUP * dim + j][i % GROUP] = (entry * scales[j]) as f32;
            }
            groups
        };
        let sketch = Self {
            components,
            count: fits.all().len() as u32,
            own: grouped(own),
            products: grouped(products),
            scales: fits.scales.as_ref().map(|all| all.iter().map(|&scale| scale as f32).collect()),
            slack: (2.0 * coarse_wobble(dim) * fits.frobenius()) as f32,
        };
        let in_range = sketch.scales.iter().flatten().all(|scale| USUAL.contains(scale))
            && fits.frobenius() < USUAL.end.into();
        let usable = in_range && fits.all().len() <= MOST_FITS; // safety: sketch: range of fits
        usable.then_some(sketch)
    }

    /// The last bits of a miss, which hold the number of its fit.
    #[inline(always)]
    fn tags(&self) -> u32 {
        self.count.next_power_of_two() - 1
    }

    /// Fills `guesses` for at least the first `count` rows.
    pub fn guess(
        &self,
        isa: Isa,
        coarse: &Coarse,
        count: usize,
        to: &mut Guesses,
        ahead: [Ahead; 2],
    ) {
        let job = Guessing { sketch: self, columns: coarse.columns(), count, to, ahead };
        // SAFETY: each vector type runs under the level that has it, as `isa` proves.
        isa.specialise(
            #[inline(always)]
            |isa| unsafe {
                match isa.level() {
                    #[cfg(target_arch = "x86_64")]
                    Level::Avx512 => job.run::<std::arch::x86_64::__m512>(),
                    #[cfg(target_arch = "x86_64")]
                    Level::Avx2 => job.run::<std::arch::x86_64::__m256>(),
                    Level::Portable => job.run::<Portable<f32>>(),
                }
            },
        );
    }
}

struct Guessing<'a> {
    sketch: &'a Sketch,
    columns: &'a [Column],
    count: usize,
    to: &'a mut Guesses,
    ahead: [Ahead; 2],
}

// Safety, for all that follows: the processor must have the instruction set of `V`.
#[allow(unsafe_op_in_unsafe_fn)]
impl Guessing<'_> {
    #[inline(always)]
    unsafe fn run<V: Singles>(mut self) {
        match self.sketch.components {
            1 => self.tiles::<V, 1>(),
            2 => self.tiles::<V, 2>(),
            _ => self.tiles::<V, GROUP>(),
        }
        self.finish();
    }

    /// Leaves the norms squared, and the rivals too unless `C` is 1. Each loop is short, so that a
    /// processor can look far enough ahead to overlap its turns.
    #[inline(always)]
    unsafe fn tiles<V: Singles, const C: usize>(&mut self) {
        let Self { sketch, columns, count, ref mut to, mut ahead } = *self;
        let ((x, y), mask) = (columns.split_at(sketch.own.len()), !sketch.tags() & (u32::MAX >> 1));
        let (step, mut observed) = (2 * V::WIDTH, Aligned([[0.0; ROWS]; C]));
        let places = (0..count.min(ROWS).div_ceil(step)).map(|tile| tile * step);
        for at in places.clone() {
            ahead[1].advance(step / SPARSELY);
            for (at, (sums, squares)) in
                [at, at + V::WIDTH].into_iter().zip(projected::<V, C>(&sketch.own, y, at))
            {
                squares.store(&mut to.y[at..]);
                (0..C).for_each(|i| sums[i].store(&mut observed.0[i][at..]));
            }
        }
        to.fits.fill(f32::from_bits(MOST_SQUARES.to_bits() & mask));
        to.rivals = to.fits;
        for (group, directions) in sketch.products.chunks_exact(x.len()).enumerate() {
            let fits = (group * GROUP / C) as u32..sketch.count;
            for at in places.clone() {
                // Where the squares are not used, the compiler leaves them out.
                let both = if group == 0 {
                    ahead[0].advance(step / SPARSELY);
                    let both = projected::<V, GROUP>(directions, x, at);
                    both[0].1.store(&mut to.x[at..]);
                    both[1].1.store(&mut to.x[at + V::WIDTH..]);
                    [both[0].0, both[1].0]
                } else {
                    let both = projected::<V, GROUP>(directions, x, at);
                    [both[0].0, both[1].0]
                };
                for half in 0..2 {
                    let at = at + half * V::WIDTH;
                    let mut two_least = [load(&to.fits, at), load(&to.rivals, at)];
                    let mut seen = [two_least[0]; C];
                    for i in 0..C {
                        seen[i] = load(&observed.0[i], at);
                    }
                    rank(&mut two_least, (fits.clone(), mask), seen, both[half]);
                    two_least[0].store(&mut to.fits[at..]);
                    two_least[1].store(&mut to.rivals[at..]);
                }
            }
        }
    }

    /// Takes the roots, and the doubt off the rivals. In other units the norms are summed anew.
    #[inline(always)]
    fn finish(self) {
        let Self { sketch, columns, to, .. } = self;
        if let Some(scales) = &sketch.scales {
            for (squares, side) in
                [&mut to.x, &mut to.y].into_iter().zip(columns.chunks(scales.len()))
            {
                squares.fill(0.0);
                for (column, scale) in side.iter().zip(scales) {
                    one_turn_at_a_time();
                    for (sum, entry) in squares.iter_mut().zip(&column.0) {
                        *sum += (entry * scale) * (entry * scale);
                    }
                }
            }
        }
        let (tags, slack) = (sketch.tags(), sketch.slack);
        let untagged = !tags; // safety: sketch: tags
        to.rivals.iter_mut().for_each(|rival| *rival = f32::from_bits(rival.to_bits() & untagged));
        if sketch.components > 1 {
            to.rivals.iter_mut().for_each(|rival| *rival = rival.sqrt());
        }
        let is_usual = |size| USUAL.contains(&size);
        for at in 0..ROWS {
            let (x, y) = (to.x[at].sqrt(), to.y[at].sqrt());
            let rounding = slack * x; // safety: sketch: rounding of M x
            let usual = is_usual(x) & is_usual(y); // safety: sketch: range of rows
            let rival = to.rivals[at] - rounding;
            to.rivals[at] = f32::from_bits(rival.to_bits() & u32::from(usual).wrapping_neg());
            (to.x[at], to.y[at]) = (x, y);
            to.fits[at] = f32::from_bits(to.fits[at].to_bits() & tags);
        }
    }
}

/// Takes the first few `fits` into the `two_least` misses. Each keeps the bits of `mask`.
#[inline(always)]
#[allow(unsafe_op_in_unsafe_fn)]
unsafe fn rank<V: Singles, const C: usize>(
    two_least: &mut [V; 2],
    (fits, mask): (Range<u32>, u32),
    observed: [V; C],
    expected: [V; GROUP],
) {
    for within in 0..GROUP / C {
        let (fit, mut size) = (fits.start + within as u32, V::splat(-0.0));
        for i in 0..C {
            let miss = expected[within * C + i].mul_add(V::splat(-1.0), observed[i]);
            size = if C == 1 { miss } else { miss.mul_add(miss, size) };
        }
        // What only fills the group comes last.
        let tag = if fit < fits.end { fit } else { u32::MAX };
        let [least, other] = two_least[0].ordered(size.tagged(mask, tag));
        *two_least = [least, two_least[1].ordered(other)[0]];
    }
}

/// For two tiles from a row on: the products with the first `R` directions, and the squared norms.
#[inline(always)]
#[allow(unsafe_op_in_unsafe_fn)]
unsafe fn projected<V: Singles, const R: usize>(
    group: &[[f32; GROUP]],
    columns: &[Column],
    at: usize,
) -> [([V; R], V); 2] {
    let mut both = [([V::splat(0.0); R], V::splat(0.0)); 2];
    for (along, column) in group.iter().zip(columns) {
        for (half, (sums, squares)) in both.iter_mut().enumerate() {
            let entries: V = load(&column.0, at + half * V::WIDTH);
            *squares = entries.mul_add(entries, *squares);
            for i in 0..R {
                sums[i] = entries.mul_add(V::splat(along[i]), sums[i]);
            }
        }
    }
    both
}

#[inline(always)]
#[allow(unsafe_op_in_unsafe_fn)]
unsafe fn load<V: Singles>(entries: &[f32], at: usize) -> V {
    V::load(entries[at..][..V::WIDTH].as_ptr())
}
