//! Short vectors, padded with zeros to groups of four entries, and matrices that act on them.
//!
//! Each entry is computed on its own and in a fixed order, so its bits are the same everywhere.

use std::array::from_fn;

use crate::columns::ROUNDER;
use crate::gram::LARGEST;

/// Four entries, which no vector load or store splits between two cache lines.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(C, align(32))]
pub(crate) struct Quad(pub [f64; 4]);

impl Quad {
    #[inline(always)]
    pub fn map(self, each: impl Fn(f64) -> f64) -> Self {
        let Self([a, b, c, d]) = self;
        Self([each(a), each(b), each(c), each(d)])
    }

    #[inline(always)]
    pub fn with(self, other: Self, each: impl Fn(f64, f64) -> f64) -> Self {
        let (Self([a, b, c, d]), Self([e, f, g, h])) = (self, other);
        Self([each(a, e), each(b, f), each(c, g), each(d, h)])
    }

    /// The same, on the bits of the entries.
    #[inline(always)]
    pub fn bitwise(self, other: Self, each: impl Fn(u64, u64) -> u64) -> Self {
        self.with(
            other,
            #[inline(always)]
            |a, b| f64::from_bits(each(a.to_bits(), b.to_bits())),
        )
    }

    /// To the nearest whole numbers, for entries below 2⁵¹.
    #[inline(always)]
    pub fn rounded(self) -> Self {
        self.map(|entry| entry + ROUNDER - ROUNDER)
    }

    /// Caps each entry; a NaN becomes the cap.
    #[inline(always)]
    pub fn at_most(self, cap: f64) -> Self {
        self.map(|entry| if entry < cap { entry } else { cap })
    }

    #[inline(always)]
    pub fn clamped(self, cap: f64) -> Self {
        self.at_most(cap).map(|entry| if entry > -cap { entry } else { -cap })
    }

    /// Brings each entry within what can be summed; a NaN becomes 0.
    #[inline(always)]
    pub fn summable(self) -> Self {
        self.map(|entry| if entry.is_nan() { 0.0 } else { entry }).clamped(LARGEST)
    }

    #[inline(always)]
    pub fn sum(self) -> f64 {
        (self.0[0] + self.0[2]) + (self.0[1] + self.0[3])
    }
}

macro_rules! by_entry {
    ($($operator:ident $method:ident),*) => {$(
        impl std::ops::$operator for Quad {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                self.with(other, std::ops::$operator::$method)
            }
        }

        impl std::ops::$operator<f64> for Quad {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: f64) -> Self {
                self.with(Self([other; 4]), std::ops::$operator::$method)
            }
        }
    )*};
}
by_entry!(Add add, Sub sub, Mul mul);

#[inline(always)]
pub(crate) fn entries_mut(quads: &mut [Quad]) -> &mut [f64] {
    // SAFETY: a quad is four floats, with no padding.
    unsafe { std::slice::from_raw_parts_mut(quads.as_mut_ptr().cast(), 4 * quads.len()) }
}

/// Lays `given` out in `count` quads.
pub(crate) fn padded(given: impl IntoIterator<Item = f64>, count: usize) -> Vec<Quad> {
    let mut quads = vec![Quad::default(); count];
    entries_mut(&mut quads).iter_mut().zip(given).for_each(|(entry, given)| *entry = given);
    quads
}

/// Whether no entry is a NaN or beyond `±limit`.
#[inline(always)]
pub(crate) fn within(quads: &[Quad], limit: f64) -> bool {
    let mut beyond = Quad::default();
    for at in 0..quads.len() {
        // Without their signs, floats are in the order of their bits, and the NaNs come last.
        let room = Quad([limit; 4]).bitwise(quads[at].map(f64::abs), u64::wrapping_sub);
        beyond = beyond.bitwise(room, |a, b| a | b);
    }
    let Quad([a, b, c, d]) = beyond;
    (a.to_bits() | b.to_bits() | c.to_bits() | d.to_bits()) >> 63 == 0
}

/// The sum of the squares of `entry(0), …, entry(count − 1)`.
#[inline(always)]
pub(crate) fn squared_norm(count: usize, entry: impl Fn(usize) -> Quad) -> f64 {
    let mut squares = Quad::default();
    for at in 0..count {
        let quad = entry(at);
        squares = squares + quad * quad;
    }
    crate::lanes::whole(squares).sum()
}

/// A matrix, held as the columns of each group of up to twelve rows.
#[derive(Clone)]
pub(crate) struct LinearMap(Vec<Quad>);

impl LinearMap {
    /// The map onto `height` quads whose entry `(i, j)` is `entry(i, j)`, or 0 beyond `columns`.
    pub fn from_fn(
        (height, width): (usize, usize),
        columns: usize,
        entry: impl Fn(usize, usize) -> f64,
    ) -> Self {
        let mut quads = Vec::with_capacity(4 * height * width);
        let entry = |i, j| if j < columns { entry(i, j) } else { 0.0 };
        for first in (0..height).step_by(3) {
            for j in 0..4 * width {
                let group = first..height.min(first + 3);
                quads.extend(group.map(|at| Quad(from_fn(|lane| entry(4 * at + lane, j)))));
            }
        }
        Self(quads)
    }

    /// The same, for a matrix in row-major order.
    pub fn new(quads: (usize, usize), columns: usize, matrix: &[f64]) -> Self {
        Self::from_fn(quads, columns, |i, j| matrix.get(i * columns + j).copied().unwrap_or(0.0))
    }

    /// Both must have the numbers of quads that the map was made for.
    #[inline(always)]
    pub fn apply(&self, vector: &[Quad], image: &mut [Quad]) {
        let mut rest = &self.0[..4 * vector.len() * image.len()];
        let (threes, last) = image.as_chunks_mut::<3>();
        for three in threes {
            *three = combined(rest, vector);
            rest = &rest[12 * vector.len()..];
        }
        match last {
            [one] => [*one] = combined(rest, vector),
            [one, two] => [*one, *two] = combined(rest, vector),
            _ => (),
        }
    }
}

#[inline(always)]
fn combined<const N: usize>(columns: &[Quad], weights: &[Quad]) -> [Quad; N] {
    // Two sums, so that half as many products wait for each other.
    let mut sums = [[Quad::default(); N]; 2];
    let columns = &columns.as_chunks::<N>().0.as_chunks::<4>().0[..weights.len()];
    for quad in 0..weights.len() {
        for j in 0..4 {
            for at in 0..N {
                for lane in 0..4 {
                    let sum = &mut sums[j % 2][at].0[lane];
                    *sum = columns[quad][j][at].0[lane].mul_add(weights[quad].0[j], *sum);
                }
            }
        }
    }
    let [mut even, odd] = sums;
    for at in 0..N {
        even[at] = even[at] + odd[at];
    }
    even
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_map_of_any_height_is_its_matrix() {
        for rows in 1..30usize {
            let matrix: Vec<f64> = (0..3 * rows).map(|entry| entry as f64).collect();
            let mut image = vec![Quad::default(); rows.div_ceil(4)];
            LinearMap::new((image.len(), 1), 3, &matrix)
                .apply(&padded([1.0, 0.0, 2.0], 1), &mut image);
            assert_eq!(image, padded((0..rows).map(|i| (9 * i + 4) as f64), image.len()));
        }
    }

    #[test]
    fn a_nan_is_not_within_any_limit() {
        assert!(within(&padded([-2.0, 2.0], 2), 2.0));
        for entry in [f64::NAN, -f64::NAN, f64::NEG_INFINITY, 2.000001] {
            assert!(!within(&padded([0.0, 0.0, 0.0, 0.0, entry], 2), 2.0));
        }
    }
}
