//! What vectors of float32 can do beyond `Lanes`.

use super::vector::{Lanes, Portable};

/// The methods are unsafe for the same reason.
pub(crate) trait Singles: Lanes<Scalar = f32> {
    /// The lesser and the greater by their bits. That is the order of numbers that are not
    /// negative, and a NaN comes after all.
    unsafe fn ordered(self, other: Self) -> [Self; 2];

    /// Keeps the bits of `mask`, and sets those of `tag`.
    unsafe fn tagged(self, mask: u32, tag: u32) -> Self;
}

impl Singles for Portable<f32> {
    #[inline(always)]
    unsafe fn ordered(self, other: Self) -> [Self; 2] {
        let (a, b) = (self.0.map(f32::to_bits), other.0.map(f32::to_bits));
        [
            Self(std::array::from_fn(|lane| f32::from_bits(a[lane].min(b[lane])))),
            Self(std::array::from_fn(|lane| f32::from_bits(a[lane].max(b[lane])))),
        ]
    }

    #[inline(always)]
    unsafe fn tagged(self, mask: u32, tag: u32) -> Self {
        Self(self.0.map(|lane| f32::from_bits(lane.to_bits() & mask | tag)))
    }
}
