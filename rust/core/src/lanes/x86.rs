//! AVX2 and AVX-512 vectors.
//!
//! Both transpose alike: 128-bit pieces of several rows are loaded into one register, and then
//! shuffled within those pieces, which is cheap on every processor.

// Each body is intrinsics alone, under the contract that `Lanes` states.
#![allow(unsafe_op_in_unsafe_fn)]

use std::arch::x86_64::*;

use super::{Lanes, Vectorised};

impl Vectorised for f64 {
    type Avx512 = __m512d;
    type Avx2 = __m256d;
}

impl Vectorised for f32 {
    type Avx512 = __m512;
    type Avx2 = __m256;
}

/// 128 bits from each of two places, `gap` entries apart.
#[inline(always)]
unsafe fn two_pieces<T>(first: *const T, gap: usize) -> __m256 {
    _mm256_loadu2_m128(first.add(gap).cast(), first.cast())
}

/// 128 bits from each of four places, `gap` entries apart.
#[inline(always)]
unsafe fn four_pieces<T>(first: *const T, gap: usize) -> __m512 {
    let low = _mm512_castps256_ps512(two_pieces(first, gap));
    _mm512_insertf32x8::<1>(low, two_pieces(first.add(2 * gap), gap))
}

macro_rules! arithmetic {
    ($scalar:ty, $width:expr, $splat:ident, $fmadd:ident, |$a:ident, $b:ident| $less:expr) => {
        type Scalar = $scalar;
        const WIDTH: usize = $width;
        const COLUMNS: usize = 16 / size_of::<$scalar>();

        #[inline(always)]
        unsafe fn splat(value: $scalar) -> Self {
            $splat(value)
        }

        #[inline(always)]
        unsafe fn mul_add(self, factor: Self, addend: Self) -> Self {
            $fmadd(self, factor, addend)
        }

        #[inline(always)]
        unsafe fn less(self, $b: Self) -> u32 {
            let $a = self;
            ($less) as u32
        }
    };
}

macro_rules! transposed_doubles {
    ($pieces:ident, $cast:ident, $low:ident, $high:ident) => {
        #[inline(always)]
        unsafe fn transposed(first: *const f64, stride: usize) -> [Self; 4] {
            let even = $cast($pieces(first, 2 * stride));
            let odd = $cast($pieces(first.add(stride), 2 * stride));
            let (left, right) = ($low(even, odd), $high(even, odd));
            [left, right, left, right]
        }
    };
}

macro_rules! transposed_singles {
    ($pieces:ident, $low:ident, $high:ident, $shuffle:ident) => {
        #[inline(always)]
        unsafe fn transposed(first: *const f32, stride: usize) -> [Self; 4] {
            let a = $pieces(first, 4 * stride);
            let b = $pieces(first.add(stride), 4 * stride);
            let c = $pieces(first.add(2 * stride), 4 * stride);
            let d = $pieces(first.add(3 * stride), 4 * stride);
            let (left_ab, right_ab) = ($low(a, b), $high(a, b));
            let (left_cd, right_cd) = ($low(c, d), $high(c, d));
            [
                $shuffle::<0x44>(left_ab, left_cd),
                $shuffle::<0xee>(left_ab, left_cd),
                $shuffle::<0x44>(right_ab, right_cd),
                $shuffle::<0xee>(right_ab, right_cd),
            ]
        }
    };
}

impl Lanes for __m256d {
    arithmetic!(f64, 4, _mm256_set1_pd, _mm256_fmadd_pd, |a, b| {
        _mm256_movemask_pd(_mm256_cmp_pd::<_CMP_LT_OQ>(a, b))
    });
    transposed_doubles!(two_pieces, _mm256_castps_pd, _mm256_unpacklo_pd, _mm256_unpackhi_pd);
}

impl Lanes for __m256 {
    arithmetic!(f32, 8, _mm256_set1_ps, _mm256_fmadd_ps, |a, b| {
        _mm256_movemask_ps(_mm256_cmp_ps::<_CMP_LT_OQ>(a, b))
    });
    transposed_singles!(two_pieces, _mm256_unpacklo_ps, _mm256_unpackhi_ps, _mm256_shuffle_ps);
}

impl Lanes for __m512d {
    arithmetic!(f64, 8, _mm512_set1_pd, _mm512_fmadd_pd, |a, b| {
        _mm512_cmp_pd_mask::<_CMP_LT_OQ>(a, b)
    });
    transposed_doubles!(four_pieces, _mm512_castps_pd, _mm512_unpacklo_pd, _mm512_unpackhi_pd);
}

impl Lanes for __m512 {
    arithmetic!(f32, 16, _mm512_set1_ps, _mm512_fmadd_ps, |a, b| {
        _mm512_cmp_ps_mask::<_CMP_LT_OQ>(a, b)
    });
    transposed_singles!(four_pieces, _mm512_unpacklo_ps, _mm512_unpackhi_ps, _mm512_shuffle_ps);
}
