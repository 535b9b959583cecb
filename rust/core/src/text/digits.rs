//! Finding where numbers were printed with fewer digits than has been assumed.

use std::sync::LazyLock;

use crate::columns::ROUNDER;
use crate::errors::Error;
use crate::rows::Rows;

/// Rows are checked in runs, so a coarser stretch of twice this length is always seen.
pub const RUN_ROWS: usize = 16;
/// The decimal places on either side of the point that are told apart.
const PLACES: i32 = 300;
/// The unit roundoff of float32.
const SINGLE: f64 = f32::EPSILON as f64 / 2.0;

/// What turns each decimal place into the units, and the error of doing so where it is inexact.
static SCALES: LazyLock<Vec<(f64, f64)>> = LazyLock::new(|| {
    let scale = |place: i32| format!("1e{}", -place).parse().expect("it is a number");
    let slack = |place| if (-22..=0).contains(&place) { 0.0 } else { 4e-16 };
    (-PLACES..PLACES).map(|place| (scale(place), slack(place))).collect()
});

/// The first run of `rows`, from row `from` on, that is coarser than `assumed` in some columns, and
/// those columns. A run says so only if it has `evidence` different sizes.
pub fn coarse_run(
    rows: Rows<f64>,
    from: usize,
    assumed: Error,
    evidence: usize,
) -> Option<(usize, Vec<usize>)> {
    let (last, scales) = (rows.len().checked_sub(RUN_ROWS)?, &SCALES[..]);
    let starts = (from.next_multiple_of(RUN_ROWS)..last).step_by(RUN_ROWS);
    starts.chain((from <= last).then_some(last)).find_map(|start| {
        let is_coarse = |&column: &usize| {
            let sizes = (start..start + RUN_ROWS).map(|row| rows.row(row)[column].abs());
            let sizes = sizes.filter(|size| size.is_finite() && *size > 0.0);
            // One number that is as fine as was assumed clears a run, and nine in ten are.
            !sizes.clone().any(|size| is_fine(size, assumed, scales)) && distinct(sizes) >= evidence
        };
        let columns: Vec<_> = (0..rows.dim()).filter(is_coarse).collect();
        (!columns.is_empty()).then_some((start, columns))
    })
}

/// Whether a number shows all the digits that were assumed.
fn is_fine(size: f64, assumed: Error, scales: &[(f64, f64)]) -> bool {
    let size = size.min(1e290);
    let allowed = assumed.relative.max(5e-16) * size + assumed.absolute;
    // The finest decimal place at which rounding would cost more than is allowed.
    let unit = allowed.clamp(1e-300, 1e295) / 0.0499;
    // Its power of two gives that place, or the one before.
    let below = (((((unit.to_bits() >> 52) as i32 - 1023) * 78_913) >> 18) + PLACES) as usize;
    let (scale, slack) = scales[below + usize::from(unit * scales[below + 1].0 >= 1.0)];
    (((size * scale + ROUNDER) - ROUNDER) / scale - size).abs() > slack * size
        && (assumed.relative >= SINGLE || f64::from(size as f32) != size)
}

fn distinct(sizes: impl Iterator<Item = f64>) -> usize {
    let mut sizes: Vec<_> = sizes.map(f64::to_bits).collect();
    sizes.sort_unstable();
    sizes.dedup();
    sizes.len()
}
