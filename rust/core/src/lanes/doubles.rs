//! Vectors of float64, for loops that the compiler cannot be trusted to vectorise.
//!
//! Only `run` makes a first vector, and others come from it. So holding one proves that the
//! processor has its instructions, and every method is safe.

use std::ops::{Add, Mul, Sub};

use crate::isa::{Isa, Level};

/// No vector has more lanes.
pub(crate) const MOST_LANES: usize = 8;

pub(crate) trait Doubles:
    Copy + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self>
{
    const WIDTH: usize;

    fn splat(self, value: f64) -> Self;

    /// The first `WIDTH` entries.
    fn load(self, entries: &[f64]) -> Self;

    fn store(self, entries: &mut [f64]);

    /// `self * factor + addend`, fused or not.
    fn mul_add(self, factor: Self, addend: Self) -> Self;

    /// The same with one rounding, even where that takes a call to a library.
    #[inline(always)]
    fn fused(self, factor: Self, addend: Self) -> Self {
        self.mul_add(factor, addend)
    }

    fn sqrt(self) -> Self;

    /// The sum of the lanes of each of the first `WIDTH` vectors, in any order.
    fn totals(all: [Self; MOST_LANES]) -> Self;
}

/// Work for any vector type. As for `Isa::run`, all that is hot must be inlined into `run`.
pub(crate) trait Job {
    fn run<V: Doubles>(self, zero: V);
}

/// The lanes of the vectors that `run` uses.
pub(crate) fn width(isa: Isa) -> usize {
    match isa.level() {
        #[cfg(target_arch = "x86_64")]
        Level::Avx512 => x86::Eight::WIDTH,
        _ => Plain::WIDTH,
    }
}

#[inline(always)]
pub(crate) fn run(isa: Isa, job: impl Job) {
    isa.specialise(
        #[inline(always)]
        |isa| match isa.level() {
            #[cfg(target_arch = "x86_64")]
            Level::Avx512 => job.run(x86::Eight::ZERO),
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 => job.run(x86::Four::ZERO),
            Level::Portable => job.run(Plain([0.0; 4])),
        },
    );
}

/// An array, which the compiler vectorises as the target allows.
#[derive(Clone, Copy)]
struct Plain([f64; 4]);

impl Plain {
    #[inline(always)]
    fn with(self, other: Self, each: impl Fn(f64, f64) -> f64) -> Self {
        let (Self(a), Self(b)) = (self, other);
        Self([each(a[0], b[0]), each(a[1], b[1]), each(a[2], b[2]), each(a[3], b[3])])
    }
}

macro_rules! operators {
    ($type:ty, |$a:ident, $b:ident| $($trait:ident $method:ident $value:expr),*) => {$(
        impl $trait for $type {
            type Output = Self;

            #[inline(always)]
            fn $method(self, $b: Self) -> Self {
                let $a = self;
                $value
            }
        }
    )*};
}

operators!(Plain, |a, b|
    Add add a.with(b, f64::add), Sub sub a.with(b, f64::sub), Mul mul a.with(b, f64::mul)
);

impl Doubles for Plain {
    const WIDTH: usize = 4;

    #[inline(always)]
    fn splat(self, value: f64) -> Self {
        Self([value; 4])
    }

    #[inline(always)]
    fn load(self, entries: &[f64]) -> Self {
        Self(entries[..4].as_chunks().0[0])
    }

    #[inline(always)]
    fn store(self, entries: &mut [f64]) {
        entries[..4].copy_from_slice(&self.0);
    }

    #[inline(always)]
    fn mul_add(self, factor: Self, addend: Self) -> Self {
        self * factor + addend
    }

    #[inline(always)]
    fn fused(self, factor: Self, addend: Self) -> Self {
        Self(std::array::from_fn(|lane| self.0[lane].mul_add(factor.0[lane], addend.0[lane])))
    }

    #[inline(always)]
    fn sqrt(self) -> Self {
        Self(self.0.map(f64::sqrt))
    }

    #[inline(always)]
    fn totals(all: [Self; MOST_LANES]) -> Self {
        let total = |Self([a, b, c, d]): Self| (a + c) + (b + d);
        Self([total(all[0]), total(all[1]), total(all[2]), total(all[3])])
    }
}

#[cfg(target_arch = "x86_64")]
// Each block is sound because a vector exists, and because slices are first cut to its width.
#[allow(clippy::undocumented_unsafe_blocks)]
mod x86 {
    use std::arch::x86_64::*;
    use std::mem::transmute;

    use super::*;

    macro_rules! vector {
        (
            $name:ident($inner:ty; $width:literal), $totals:ident, $splat:ident, $load:ident,
            $store:ident, $add:ident, $sub:ident, $mul:ident, $fmadd:ident, $sqrt:ident
        ) => {
            #[derive(Clone, Copy)]
            pub struct $name($inner);

            impl $name {
                pub const ZERO: Self = Self(unsafe { transmute::<[f64; $width], $inner>([0.0; $width]) });
            }

            operators!($name, |a, b|
                Add add Self(unsafe { $add(a.0, b.0) }),
                Sub sub Self(unsafe { $sub(a.0, b.0) }),
                Mul mul Self(unsafe { $mul(a.0, b.0) })
            );

            impl Doubles for $name {
                const WIDTH: usize = $width;

                #[inline(always)]
                fn splat(self, value: f64) -> Self {
                    Self(unsafe { $splat(value) })
                }

                #[inline(always)]
                fn load(self, entries: &[f64]) -> Self {
                    Self(unsafe { $load(entries[..$width].as_ptr()) })
                }

                #[inline(always)]
                fn store(self, entries: &mut [f64]) {
                    unsafe { $store(entries[..$width].as_mut_ptr(), self.0) }
                }

                #[inline(always)]
                fn mul_add(self, factor: Self, addend: Self) -> Self {
                    Self(unsafe { $fmadd(self.0, factor.0, addend.0) })
                }

                #[inline(always)]
                fn sqrt(self) -> Self {
                    Self(unsafe { $sqrt(self.0) })
                }

                #[inline(always)]
                fn totals(all: [Self; MOST_LANES]) -> Self {
                    Self(unsafe { $totals(all) })
                }
            }
        };
    }

    vector!(
        Four(__m256d; 4), four_totals, _mm256_set1_pd, _mm256_loadu_pd, _mm256_storeu_pd,
        _mm256_add_pd, _mm256_sub_pd, _mm256_mul_pd, _mm256_fmadd_pd, _mm256_sqrt_pd
    );
    vector!(
        Eight(__m512d; 8), eight_totals, _mm512_set1_pd, _mm512_loadu_pd, _mm512_storeu_pd,
        _mm512_add_pd, _mm512_sub_pd, _mm512_mul_pd, _mm512_fmadd_pd, _mm512_sqrt_pd
    );

    /// The sum of the halves of `a`, and that of `b`.
    #[inline(always)]
    unsafe fn halves(Four(a): Four, Four(b): Four) -> __m256d {
        unsafe {
            _mm256_add_pd(_mm256_blend_pd::<0b1100>(a, b), _mm256_permute2f128_pd::<0x21>(a, b))
        }
    }

    #[inline(always)]
    unsafe fn four_totals(all: [Four; MOST_LANES]) -> __m256d {
        unsafe { _mm256_hadd_pd(halves(all[0], all[2]), halves(all[1], all[3])) }
    }

    #[inline(always)]
    unsafe fn eight_totals(all: [Eight; MOST_LANES]) -> __m512d {
        let mut folded = [Four::ZERO; MOST_LANES];
        unsafe {
            for i in 0..MOST_LANES {
                let [low, high] = transmute::<__m512d, [__m256d; 2]>(all[i].0);
                folded[i] = Four(low) + Four(high);
            }
            let [_, _, _, _, e, f, g, h] = folded;
            let halves = [four_totals(folded), four_totals([e, f, g, h, e, f, g, h])];
            transmute::<[__m256d; 2], __m512d>(halves)
        }
    }
}
