//! SIMD vectors with one row in each lane: the only code written for an instruction set.

pub(crate) mod doubles;
#[cfg(target_arch = "x86_64")]
mod x86;

use crate::identity::key;
use crate::isa::{Isa, Level};
use crate::rows::Float;

/// A vector of `WIDTH` numbers.
///
/// Every method is unsafe for one reason: the processor must have the type's instruction set.
pub trait Lanes: Copy {
    type Scalar: Float;
    const WIDTH: usize;
    /// How many columns `transposed` loads, at most 8.
    const COLUMNS: usize;

    unsafe fn splat(value: Self::Scalar) -> Self;

    /// `WIDTH` adjacent numbers, all of which must be readable.
    #[inline(always)]
    unsafe fn load(first: *const Self::Scalar) -> Self {
        const { assert!(size_of::<Self>() == Self::WIDTH * size_of::<Self::Scalar>()) };
        // SAFETY: a vector is its lanes and nothing else.
        unsafe { first.cast::<Self>().read_unaligned() }
    }

    /// `self * factor + addend`, fused or not.
    unsafe fn mul_add(self, factor: Self, addend: Self) -> Self;

    /// One bit for each lane where `self < other`; never for a NaN.
    unsafe fn less(self, other: Self) -> u32;

    /// Whether the `key` of any lane is at most `top`.
    unsafe fn has_key_up_to(self, top: u32) -> bool;

    /// The first `COLUMNS` columns of `WIDTH` rows, all of which must be readable.
    unsafe fn transposed(first: *const Self::Scalar, stride: usize) -> [Self; 8];
}

/// A float with a vector type for each instruction set.
pub trait Vectorised: Float {
    #[cfg(target_arch = "x86_64")]
    type Avx512: Lanes<Scalar = Self>;
    #[cfg(target_arch = "x86_64")]
    type Avx2: Lanes<Scalar = Self>;
}

#[cfg(not(target_arch = "x86_64"))]
impl<T: Float> Vectorised for T {}

/// Plain arrays, which the compiler vectorises as the target allows.
#[derive(Clone, Copy)]
pub struct Portable<T>([T; 4]);

impl<T: Float> Lanes for Portable<T> {
    type Scalar = T;
    const WIDTH: usize = 4;
    const COLUMNS: usize = 2;

    #[inline(always)]
    unsafe fn splat(value: T) -> Self {
        Self([value; 4])
    }

    #[inline(always)]
    unsafe fn mul_add(self, factor: Self, addend: Self) -> Self {
        Self(std::array::from_fn(|lane| self.0[lane] * factor.0[lane] + addend.0[lane]))
    }

    #[inline(always)]
    unsafe fn less(self, other: Self) -> u32 {
        (0..4).fold(0, |mask, lane| mask | u32::from(self.0[lane] < other.0[lane]) << lane)
    }

    #[inline(always)]
    unsafe fn has_key_up_to(self, top: u32) -> bool {
        self.0.into_iter().fold(false, |any, entry| any | (key(entry) <= top))
    }

    #[inline(always)]
    unsafe fn transposed(first: *const T, stride: usize) -> [Self; 8] {
        // SAFETY: the caller vouches for two entries in each of four rows.
        let column = |j| Self(std::array::from_fn(|lane| unsafe { *first.add(lane * stride + j) }));
        padded([column(0), column(1)])
    }
}

/// Fills the columns that a vector type does not load with copies, which cost nothing.
#[inline(always)]
fn padded<V: Copy, const N: usize>(columns: [V; N]) -> [V; 8] {
    let mut all = [columns[0]; 8];
    all[..N].copy_from_slice(&columns);
    all
}

/// The transpose of a 4×4 block, which the compiler would make one entry at a time.
#[inline(always)]
pub(crate) fn transposed(isa: Isa, rows: [[f64; 4]; 4]) -> [[f64; 4]; 4] {
    match isa.level() {
        Level::Portable => std::array::from_fn(|j| rows.map(|row| row[j])),
        #[cfg(target_arch = "x86_64")]
        // SAFETY: both other levels have AVX, as `isa` proves.
        _ => unsafe { x86::four_by_four(rows) },
    }
}

/// The same, for eight rows of float32.
#[inline(always)]
pub(crate) fn transposed_singles(isa: Isa, rows: [[f32; 4]; 8]) -> [[f32; 8]; 4] {
    match isa.level() {
        Level::Portable => std::array::from_fn(|j| rows.map(|row| row[j])),
        #[cfg(target_arch = "x86_64")]
        // SAFETY: as above.
        _ => unsafe { x86::eight_by_four(rows) },
    }
}

/// A value that starts on a cache line, so that no vector load or store of it straddles two.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub(crate) struct Aligned<T>(pub T);

impl Aligned<[f64; 8]> {
    pub fn flattened(lines: &[Self]) -> &[f64] {
        // SAFETY: eight floats fill a line, and leave no padding.
        unsafe { std::slice::from_raw_parts(lines.as_ptr().cast(), 8 * lines.len()) }
    }

    pub fn flattened_mut(lines: &mut [Self]) -> &mut [f64] {
        // SAFETY: as above.
        unsafe { std::slice::from_raw_parts_mut(lines.as_mut_ptr().cast(), 8 * lines.len()) }
    }
}

/// Hides how `sums` are used next. Seeing their lanes taken apart, the compiler would split the
/// loop that made them into narrow vectors. They pass through the stack, where a vector that
/// straddled two cache lines would stall its next load.
#[inline(always)]
pub(crate) fn whole<T>(sums: T) -> T {
    std::hint::black_box(Aligned(sums)).0
}

/// Keeps the turns of a loop apart. Once the compiler has unrolled a loop over lanes, it would
/// vectorise the loop around it instead, with AVX-512's gathers, and be several times slower.
#[inline(always)]
pub(crate) fn one_turn_at_a_time() {
    std::hint::black_box(());
}

/// Hints that the cache line at `address`, which need not exist, will soon be read.
#[inline(always)]
pub(crate) fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch reads nothing and cannot fault.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    let _ = address;
}
