//! Pairs of standard normals by the Box–Muller transform, exactly and coarsely.
//!
//! A pair comes from two 64-bit uniforms, a radius and an angle. Their leading words alone fix it
//! to within `COARSE_ERROR`, which is all that a screen needs.

use std::f64::consts::{FRAC_1_SQRT_2, LN_2, PI};

/// A bound on the distance between a coarse pair and the exact one, if its radius `is_usual`.
pub(crate) const COARSE_ERROR: f64 = 1e-4;

const WORD: f64 = 1.0 / 4_294_967_296.0;

/// The Taylor coefficients, in θ², of cos θ (`first` = 0) or of sin θ / θ (`first` = 1).
const fn taylor(first: usize) -> [f64; 11] {
    let mut terms = [1.0; 11];
    let mut k = 1;
    while k < terms.len() {
        terms[k] = -terms[k - 1] / ((2 * k + first - 1) * (2 * k + first)) as f64;
        k += 1;
    }
    terms
}

/// The Taylor coefficients, in s², of atanh(s) / s.
const ATANH: [f64; 10] = {
    let mut terms = [0.0; 10];
    let mut k = 0;
    while k < terms.len() {
        terms[k] = 1.0 / (2 * k + 1) as f64;
        k += 1;
    }
    terms
};

#[inline(always)]
fn horner<const N: usize>(terms: [f64; N], at: f64) -> f64 {
    let mut sum = terms[N - 1];
    for k in (0..N - 1).rev() {
        sum = sum * at + terms[k];
    }
    sum
}

/// The pair for these leading words; `fine` holds the trailing word of each.
///
/// It calls no library function, so it vectorises and gives the same bits everywhere.
#[inline(always)]
pub(crate) fn exact(radius: u32, angle: u32, fine: u64) -> (f64, f64) {
    let fraction = |word: u32| (f64::from(word) + 0.5) * WORD;
    let uniform = (f64::from(radius) + fraction(fine as u32)) * WORD;
    let uniform = uniform.min(1.0 - crate::ROUNDOFF);
    // uniform = 2^exponent · mantissa, with the mantissa in [√½, √2).
    let shifted = uniform.to_bits().wrapping_sub(FRAC_1_SQRT_2.to_bits());
    let exponent = f64::from((shifted >> 32) as i32 >> 20);
    let mantissa = f64::from_bits((shifted & ((1 << 52) - 1)) + FRAC_1_SQRT_2.to_bits());
    let s = (mantissa - 1.0) / (mantissa + 1.0);
    let length = (-2.0 * (exponent * LN_2 + 2.0 * s * horner(ATANH, s * s))).sqrt();

    // The top bit picks the left or right half of the circle, and the rest an angle in it.
    let steps = f64::from((angle << 1) as i32) + 2.0 * fraction((fine >> 32) as u32);
    let theta = steps * (PI * WORD);
    let cos = horner(const { taylor(0) }, theta * theta);
    let sin = theta * horner(const { taylor(1) }, theta * theta);
    (f64::from_bits((length * cos).to_bits() ^ u64::from(angle >> 31) << 63), length * sin)
}

/// `a * b + c`, fused where that is fast.
#[inline(always)]
pub(crate) fn mul_add<const FUSED: bool>(a: f32, b: f32, c: f32) -> f32 {
    if FUSED { a.mul_add(b, c) } else { a * b + c }
}

#[inline(always)]
fn coarse_horner<const FUSED: bool, const N: usize>(terms: [f32; N], at: f32) -> f32 {
    let mut sum = terms[N - 1];
    for k in (0..N - 1).rev() {
        sum = mul_add::<FUSED>(sum, at, terms[k]);
    }
    sum
}

/// The pair to within `COARSE_ERROR`. The polynomials are Chebyshev interpolants.
#[inline(always)]
pub(crate) fn coarse<const FUSED: bool>(radius: u32, angle: u32) -> (f32, f32) {
    const LOG: [f32; 6] = [-2.0000074, 0.9997896, -0.66531813, 0.5086671, -0.43931416, 0.28043246];
    const SIN: [f32; 4] = [3.1415904, -5.1674056, 2.5440001, -0.559435];
    const COS: [f32; 4] = [0.9999932, -4.9339314, 4.0412126, -1.2219365];
    const ROOT_HALF: u32 = (FRAC_1_SQRT_2 as f32).to_bits();

    let shifted = ((radius >> 1) as i32 as f32).to_bits().wrapping_sub(ROOT_HALF + (31 << 23));
    let exponent = (shifted as i32 >> 23) as f32;
    let t = f32::from_bits((shifted & ((1 << 23) - 1)) + ROOT_HALF) - 1.0;
    let from_mantissa = t * coarse_horner::<FUSED, 6>(LOG, t);
    let length = mul_add::<FUSED>(exponent, (-2.0 * LN_2) as f32, from_mantissa).sqrt();

    let turn = (angle << 1) as i32 as f32 * WORD as f32;
    let cos = coarse_horner::<FUSED, 4>(COS, turn * turn);
    let sin = turn * coarse_horner::<FUSED, 4>(SIN, turn * turn);
    (f32::from_bits((length * cos).to_bits() ^ (angle & 1 << 31)), length * sin)
}

/// Ranks a radius word so that the largest rank of a row tells whether all its radii are usual.
#[inline(always)]
pub(crate) fn oddity(radius: u32) -> u32 {
    radius.wrapping_sub(1 << 16)
}

/// False for the very long and very short radii (8 in 100,000) that need their trailing word.
#[inline(always)]
pub(crate) fn is_usual(oddity: u32) -> bool {
    oddity < u32::MAX - (1 << 16) - (1 << 18)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::SplitMix;

    /// Random words, half of them crowded towards 0, 2³¹ and 2³², where the tails are.
    fn words(count: u64) -> impl Iterator<Item = (u32, u32, u64)> {
        let crowded = |bits: u64| {
            let small = bits as u32 >> ((bits >> 32) % 32);
            let quarter = ((bits >> 40) as u32 % 4) << 30;
            [bits as u32, bits as u32, quarter.wrapping_add(small), quarter.wrapping_sub(small)]
                [(bits >> 62) as usize]
        };
        (0..count).map(move |i| {
            (crowded(SplitMix(1).at(i)), crowded(SplitMix(2).at(i)), SplitMix(3).at(i))
        })
    }

    #[test]
    fn exact_is_the_box_muller_transform_in_the_tails_too() {
        for (radius, angle, fine) in words(2_000_000) {
            let uniform = (((u128::from(radius) << 33) + 2 * u128::from(fine as u32) + 1) as f64)
                / 2f64.powi(65);
            let length = (-2.0 * uniform.min(1.0 - crate::ROUNDOFF).ln()).sqrt();
            let turn =
                ((u64::from(angle) << 33 | (fine >> 32) << 1 | 1) as i64) as f64 / 2f64.powi(64);
            let side = if angle >> 31 == 1 { -1.0 } else { 1.0 };
            let (a, b) = exact(radius, angle, fine);
            let miss =
                (a - side * length * (PI * turn).cos()).hypot(b - length * (PI * turn).sin());
            assert!(miss <= 2e-15 * length, "{radius} {angle} {fine}: {miss}");
        }
    }

    #[test]
    fn the_radius_reaches_far_into_both_tails() {
        let length = |(a, b): (f64, f64)| a.hypot(b);
        assert!(length(exact(0, 0, 0)) > 9.4);
        assert!((1e-9..2e-8).contains(&length(exact(u32::MAX, 0, u64::MAX))));
    }

    #[test]
    fn coarse_is_within_its_stated_error() {
        let mut worst: f64 = 0.0;
        for (radius, angle, fine) in words(4_000_000).filter(|word| is_usual(oddity(word.0))) {
            let (a, b) = exact(radius, angle, fine);
            for (c, d) in [coarse::<true>(radius, angle), coarse::<false>(radius, angle)] {
                let miss = (a - f64::from(c)).hypot(b - f64::from(d));
                assert!(miss.is_finite());
                worst = worst.max(miss);
            }
        }
        assert!(worst < 0.6 * COARSE_ERROR, "{worst}");
    }
}
