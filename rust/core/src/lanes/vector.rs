//! What a vector type must do, and the one that any processor has.

use crate::identity::key;
use crate::rows::Float;

/// A vector of `WIDTH` numbers.
///
/// A method is unsafe for one reason: the processor must have the type's instruction set.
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

    /// Writes the first `WIDTH` entries.
    #[inline(always)]
    fn store(self, entries: &mut [Self::Scalar]) {
        // SAFETY: as above, and the slice holds them.
        unsafe { entries[..Self::WIDTH].as_mut_ptr().cast::<Self>().write_unaligned(self) }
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
pub struct Portable<T>(pub(super) [T; 4]);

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
pub(super) fn padded<V: Copy, const N: usize>(columns: [V; N]) -> [V; 8] {
    let mut all = [columns[0]; 8];
    all[..N].copy_from_slice(&columns);
    all
}
