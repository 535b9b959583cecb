//! AVX2 and AVX-512 vectors.
//!
//! All transpose alike: pieces of several rows are loaded into one register, which saves most of
//! the shuffles.

// Each body is intrinsics alone, under the contract that `Lanes` states.
#![allow(unsafe_op_in_unsafe_fn)]

use std::arch::x86_64::*;
use std::mem::transmute;

use super::singles::Singles;
use super::vector::{Lanes, Vectorised, padded};
use crate::identity::{KEY_FACTOR, KEY_OFFSET};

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

/// 256 bits from each of two places, `gap` entries apart.
#[inline(always)]
unsafe fn two_halves<T>(first: *const T, gap: usize) -> __m512 {
    let low = _mm512_castps256_ps512(_mm256_loadu_ps(first.cast()));
    _mm512_insertf32x8::<1>(low, _mm256_loadu_ps(first.add(gap).cast()))
}

/// The even 128-bit pieces of `a` and `b` in turn, and then the odd ones.
#[inline(always)]
unsafe fn alternate_pieces(a: __m512d, b: __m512d) -> (__m512d, __m512d) {
    let even = _mm512_permutex2var_pd(a, _mm512_setr_epi64(0, 1, 8, 9, 4, 5, 12, 13), b);
    let odd = _mm512_permutex2var_pd(a, _mm512_setr_epi64(2, 3, 10, 11, 6, 7, 14, 15), b);
    (even, odd)
}

#[inline(always)]
pub(super) unsafe fn four_by_four(rows: [[f64; 4]; 4]) -> [[f64; 4]; 4] {
    let [a, b, c, d] = transmute::<[[f64; 4]; 4], [__m256d; 4]>(rows);
    let (even_ab, odd_ab) = (_mm256_unpacklo_pd(a, b), _mm256_unpackhi_pd(a, b));
    let (even_cd, odd_cd) = (_mm256_unpacklo_pd(c, d), _mm256_unpackhi_pd(c, d));
    transmute::<[__m256d; 4], [[f64; 4]; 4]>([
        _mm256_permute2f128_pd::<0x20>(even_ab, even_cd),
        _mm256_permute2f128_pd::<0x20>(odd_ab, odd_cd),
        _mm256_permute2f128_pd::<0x31>(even_ab, even_cd),
        _mm256_permute2f128_pd::<0x31>(odd_ab, odd_cd),
    ])
}

macro_rules! arithmetic {
    ($scalar:ty, $width:expr, $splat:ident, $fmadd:ident, |$a:ident, $b:ident| $less:expr) => {
        type Scalar = $scalar;
        const WIDTH: usize = $width;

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

/// One bit for each 32-bit word that, taken as the product in a key, gives one of at most `top`.
#[inline(always)]
unsafe fn low_keys_256(products: __m256i, top: u32) -> u32 {
    let keys = _mm256_add_epi32(products, _mm256_set1_epi32(KEY_OFFSET as i32));
    let low = _mm256_cmpeq_epi32(keys, _mm256_min_epu32(keys, _mm256_set1_epi32(top as i32)));
    _mm256_movemask_ps(_mm256_castsi256_ps(low)) as u32
}

#[inline(always)]
unsafe fn low_keys_512(products: __m512i, top: u32) -> u32 {
    let keys = _mm512_add_epi32(products, _mm512_set1_epi32(KEY_OFFSET as i32));
    _mm512_cmple_epu32_mask(keys, _mm512_set1_epi32(top as i32)).into()
}

/// Multiplying by this also drops the nine bits above the mantissa's leading 23.
const FACTOR: i32 = (KEY_FACTOR << 9) as i32;
/// The words that hold the product of a float64.
const EVEN: u32 = 0x5555;

/// Transposes four vectors of float32 within each 128-bit piece.
macro_rules! within_pieces {
    ($rows:expr, $low:ident, $high:ident, $shuffle:ident) => {{
        let [a, b, c, d] = $rows;
        let (left_ab, right_ab) = ($low(a, b), $high(a, b));
        let (left_cd, right_cd) = ($low(c, d), $high(c, d));
        [
            $shuffle::<0x44>(left_ab, left_cd),
            $shuffle::<0xee>(left_ab, left_cd),
            $shuffle::<0x44>(right_ab, right_cd),
            $shuffle::<0xee>(right_ab, right_cd),
        ]
    }};
}

/// Loads four neighbouring rows with `$load`, each beside the row `$gap` further on.
macro_rules! four_rows {
    ($load:ident, $first:expr, $stride:expr, $gap:expr) => {
        [
            $load($first, $gap * $stride),
            $load($first.add($stride), $gap * $stride),
            $load($first.add(2 * $stride), $gap * $stride),
            $load($first.add(3 * $stride), $gap * $stride),
        ]
    };
}

#[inline(always)]
pub(super) unsafe fn eight_by_four(rows: [[f32; 4]; 8]) -> [[f32; 8]; 4] {
    let [a, b, c, d, e, f, g, h] = transmute::<[[f32; 4]; 8], [__m128; 8]>(rows);
    let rows = [
        _mm256_set_m128(e, a),
        _mm256_set_m128(f, b),
        _mm256_set_m128(g, c),
        _mm256_set_m128(h, d),
    ];
    let columns = within_pieces!(rows, _mm256_unpacklo_ps, _mm256_unpackhi_ps, _mm256_shuffle_ps);
    transmute::<[__m256; 4], [[f32; 8]; 4]>(columns)
}

impl Lanes for __m256d {
    arithmetic!(f64, 4, _mm256_set1_pd, _mm256_fmadd_pd, |a, b| {
        _mm256_movemask_pd(_mm256_cmp_pd::<_CMP_LT_OQ>(a, b))
    });

    #[inline(always)]
    unsafe fn has_key_up_to(self, top: u32) -> bool {
        let leading = _mm256_srli_epi64::<29>(_mm256_castpd_si256(self));
        low_keys_256(_mm256_mul_epu32(leading, _mm256_set1_epi32(FACTOR)), top) & EVEN != 0
    }

    const COLUMNS: usize = 2;

    #[inline(always)]
    unsafe fn transposed(first: *const f64, stride: usize) -> [Self; 8] {
        let even = _mm256_castps_pd(two_pieces(first, 2 * stride));
        let odd = _mm256_castps_pd(two_pieces(first.add(stride), 2 * stride));
        let (left, right) = (_mm256_unpacklo_pd(even, odd), _mm256_unpackhi_pd(even, odd));
        padded([left, right])
    }
}

impl Lanes for __m256 {
    arithmetic!(f32, 8, _mm256_set1_ps, _mm256_fmadd_ps, |a, b| {
        _mm256_movemask_ps(_mm256_cmp_ps::<_CMP_LT_OQ>(a, b))
    });

    #[inline(always)]
    unsafe fn has_key_up_to(self, top: u32) -> bool {
        low_keys_256(_mm256_mullo_epi32(_mm256_castps_si256(self), _mm256_set1_epi32(FACTOR)), top)
            != 0
    }

    const COLUMNS: usize = 4;

    #[inline(always)]
    unsafe fn transposed(first: *const f32, stride: usize) -> [Self; 8] {
        let rows = four_rows!(two_pieces, first, stride, 4);
        padded(within_pieces!(rows, _mm256_unpacklo_ps, _mm256_unpackhi_ps, _mm256_shuffle_ps))
    }
}

impl Lanes for __m512d {
    arithmetic!(f64, 8, _mm512_set1_pd, _mm512_fmadd_pd, |a, b| {
        _mm512_cmp_pd_mask::<_CMP_LT_OQ>(a, b)
    });

    #[inline(always)]
    unsafe fn has_key_up_to(self, top: u32) -> bool {
        let leading = _mm512_srli_epi64::<29>(_mm512_castpd_si512(self));
        low_keys_512(_mm512_mul_epu32(leading, _mm512_set1_epi32(FACTOR)), top) & EVEN != 0
    }

    const COLUMNS: usize = 4;

    #[inline(always)]
    unsafe fn transposed(first: *const f64, stride: usize) -> [Self; 8] {
        let [a, b, c, d] =
            transmute::<[__m512; 4], [Self; 4]>(four_rows!(two_halves, first, stride, 4));
        let (column_0, column_2) =
            alternate_pieces(_mm512_unpacklo_pd(a, b), _mm512_unpacklo_pd(c, d));
        let (column_1, column_3) =
            alternate_pieces(_mm512_unpackhi_pd(a, b), _mm512_unpackhi_pd(c, d));
        padded([column_0, column_1, column_2, column_3])
    }
}

impl Lanes for __m512 {
    arithmetic!(f32, 16, _mm512_set1_ps, _mm512_fmadd_ps, |a, b| {
        _mm512_cmp_ps_mask::<_CMP_LT_OQ>(a, b)
    });

    #[inline(always)]
    unsafe fn has_key_up_to(self, top: u32) -> bool {
        low_keys_512(_mm512_mullo_epi32(_mm512_castps_si512(self), _mm512_set1_epi32(FACTOR)), top)
            != 0
    }

    const COLUMNS: usize = 8;

    #[inline(always)]
    unsafe fn transposed(first: *const f32, stride: usize) -> [Self; 8] {
        let upper = four_rows!(two_halves, first, stride, 8);
        let lower = four_rows!(two_halves, first.add(4 * stride), stride, 8);
        let upper =
            within_pieces!(upper, _mm512_unpacklo_ps, _mm512_unpackhi_ps, _mm512_shuffle_ps);
        let lower =
            within_pieces!(lower, _mm512_unpacklo_ps, _mm512_unpackhi_ps, _mm512_shuffle_ps);
        let mut columns = padded(upper);
        for j in 0..4 {
            let (left, right) =
                alternate_pieces(_mm512_castps_pd(upper[j]), _mm512_castps_pd(lower[j]));
            (columns[j], columns[j + 4]) = (_mm512_castpd_ps(left), _mm512_castpd_ps(right));
        }
        columns
    }
}

macro_rules! singles {
    ($type:ty, $bits:ident, $floats:ident, $min:ident, $max:ident, $and:ident, $or:ident) => {
        impl Singles for $type {
            #[inline(always)]
            unsafe fn ordered(self, other: Self) -> [Self; 2] {
                let (a, b) = ($bits(self), $bits(other));
                [$floats($min(a, b)), $floats($max(a, b))]
            }

            #[inline(always)]
            unsafe fn tagged(self, mask: u32, tag: u32) -> Self {
                let kept = $and(self, Self::splat(f32::from_bits(mask)));
                $or(kept, Self::splat(f32::from_bits(tag)))
            }
        }
    };
}

singles!(
    __m256,
    _mm256_castps_si256,
    _mm256_castsi256_ps,
    _mm256_min_epu32,
    _mm256_max_epu32,
    _mm256_and_ps,
    _mm256_or_ps
);
singles!(
    __m512,
    _mm512_castps_si512,
    _mm512_castsi512_ps,
    _mm512_min_epu32,
    _mm512_max_epu32,
    _mm512_and_ps,
    _mm512_or_ps
);
