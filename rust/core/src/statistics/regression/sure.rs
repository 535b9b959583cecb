//! The rows whose use is beyond doubt from their likely fit alone, so that no other is applied.
//!
//! Each test implies its twin in the evaluation under every fit. So a row adds the same either way.

use super::design::{Allowance, Design};
use crate::coarse::ROWS;
use crate::columns::{ROUNDER, greater};
use crate::gram::{Gram, LARGEST};
use crate::isa::Isa;
use crate::lanes::one_turn_at_a_time;
use crate::matrix::{PANEL, Panel, Size};
use crate::statistics::likely::Measured;

/// What can be told of a row. It is nothing, unless it is used for its likely fit.
const USED: u64 = 1;
const PASSES: u64 = 2;

/// Adds those rows to `grams`, and appends the places of the others to `rest`. Every row has been
/// counted as `passed`, and is taken back unless it is settled and passes.
pub(super) fn add_sure_rows(
    isa: Isa,
    (design, allowance): (&Design, Allowance),
    measured: Measured,
    sums: (&mut [Gram], &mut [u64]),
    rest: &mut Vec<usize>,
) {
    isa.specialise(
        #[inline(always)]
        |isa| {
            let verdicts = &verdicts(design, allowance, measured);
            // In short rows the loops cost as much as their bodies, so the length is a constant.
            match measured.states.dim() / PANEL {
                1 => add(isa, design, (measured, verdicts), &mut [[0.0; PANEL]; 2], sums, rest),
                n => add(
                    isa,
                    design,
                    (measured, verdicts),
                    &mut vec![[0.0; PANEL]; 2 * n],
                    sums,
                    rest,
                ),
            }
        },
    );
}

/// `row` is room for the panels of z and then of q.
#[inline(always)]
fn add(
    isa: Isa,
    design: &Design,
    (measured, verdicts): (Measured, &[u64; ROWS]),
    row: &mut [Panel],
    (grams, passed): (&mut [Gram], &mut [u64]),
    rest: &mut Vec<usize>,
) {
    let (per_state, per_residual) = (1.0 / design.state_step, 1.0 / design.residual_step);
    let panels = row.len() / 2;
    let rows = verdicts[..measured.states.len()].iter().zip(measured.misses.chunks_exact(panels));
    for (at, (&verdict, misses)) in rows.enumerate() {
        let (state, mut largest) = (measured.states.row(at).as_chunks().0, [0.0; PANEL]);
        for panel in 0..panels {
            one_turn_at_a_time();
            row[panel] = rounded(state[panel], per_state, &mut largest);
            row[panels + panel] = rounded(misses[panel].0, per_residual, &mut largest);
        }
        // safety: sure rows: summable
        let summable = largest.iter().fold(true, |all, &size| all & (size <= LARGEST));

        let (verdict, fit) = (if summable { verdict } else { 0 }, measured.fit(at));
        passed[fit] -= u64::from(verdict != USED | PASSES);
        if verdict & USED != 0 {
            grams[fit].push(isa, row.iter());
        } else {
            rest.push(at);
        }
    }
}

#[inline(always)]
fn verdicts(design: &Design, allowance: Allowance, measured: Measured) -> [u64; ROWS] {
    let Design { ref fits, ref radii, level, displacement, .. } = *design;
    let least_radius = radii.iter().copied().fold(f64::INFINITY, f64::min);
    let most_radius = radii.iter().copied().fold(0.0, f64::max);
    let up = 1.0 + measured.tolerance; // safety: sure rows: norms
    let mut verdicts = [0; ROWS];
    for at in 0..ROWS {
        let row = measured.at(at);
        let (errs, blind) = allowance.of(row.x, row.y, 1.0);
        let agrees = row.residual * up <= least_radius * row.x + errs;
        // If the fits are so far apart at x, then no other agrees either.
        let own = row.residual; // safety: sure rows: own residual
        let apart = row.rival - own > 2.0 * up * (most_radius * row.x + blind);

        let error = allowance.errors.x.of(Size::of(row.x));
        let denominator = if fits.relative { row.x - error } else { 1.0 };
        let accurate = !fits.relative | (error < denominator); // safety: sure rows: denominators
        let near = error * up <= displacement * denominator;
        let limit = level * denominator;
        let (passes, fails) = (row.numerator * up <= limit, row.numerator > limit * up);
        let alone = row.rival > limit * up; // safety: sure rows: no other passes
        let sure = agrees & apart & accurate & near & alone & (passes | fails);
        verdicts[at] = u64::from(sure) * USED + u64::from(passes) * PASSES;
    }
    verdicts
}

/// `entries` in whole steps. It keeps the `largest` of those before rounding.
#[inline(always)]
fn rounded(mut entries: Panel, per_step: f64, largest: &mut Panel) -> Panel {
    for lane in 0..PANEL {
        let steps = entries[lane] * per_step;
        largest[lane] = greater(steps.abs(), largest[lane]);
        entries[lane] = steps + ROUNDER - ROUNDER;
    }
    entries
}
