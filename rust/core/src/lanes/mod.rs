//! SIMD vectors with one row in each lane: the only code written for an instruction set.

pub(crate) mod doubles;
mod singles;
mod vector;
#[cfg(target_arch = "x86_64")]
mod x86;

pub(crate) use singles::Singles;
pub use vector::{Lanes, Portable, Vectorised};

use crate::isa::{Isa, Level};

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
