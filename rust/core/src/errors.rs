//! How far a recorded row, and arithmetic on it, can be from exact.

use crate::ROUNDOFF;
use crate::matrix::Size;
use crate::rows::Float;

/// A recorded vector v is within `relative · ‖v‖ + absolute` of the true one.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Error {
    pub relative: f64,
    pub absolute: f64,
}

impl Error {
    /// The bound for a vector of this size, in its unit.
    #[inline(always)]
    pub(crate) fn of(self, size: Size) -> f64 {
        let absolute = if size.unit == 1.0 { self.absolute } else { self.absolute_in(size.unit) };
        let relative = self.relative * size.norm; // safety: relative errors
        relative + absolute
    }

    /// Out of line, since `absolute` is often subnormal, and dividing that takes 150 cycles.
    #[cold]
    #[inline(never)]
    fn absolute_in(self, unit: f64) -> f64 {
        let divisor = unit; // safety: absolute errors of tiny rows
        self.absolute / divisor
    }
}

/// The errors of both sides of a row.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Errors {
    pub x: Error,
    pub y: Error,
}

/// The relative error of a computed norm, quotient and a few sums in `dim` dimensions.
#[inline(always)]
pub(crate) fn wobble(dim: usize) -> f64 {
    let roundings = dim as f64 + 16.0; // safety: arithmetic
    roundings * ROUNDOFF
}

/// The same, for entries that were rounded to float32 and for arithmetic in it.
pub(crate) fn coarse_wobble(dim: usize) -> f64 {
    wobble(dim) * (<f32 as Float>::ROUNDOFF / ROUNDOFF)
}
