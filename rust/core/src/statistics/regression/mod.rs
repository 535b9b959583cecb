//! The sums of a least-squares fit to each hidden mode, over the rows that are surely its own.
//!
//! Each mode lies in a ball around its fit. A row is used for a fit if it agrees with that ball,
//! and its x alone shows that it cannot agree with two. So its noise has no say in its being used.

#[cfg(test)]
mod allowances;
mod design;
mod sure;

use std::hint::select_unpredictable;
use std::sync::Arc;

pub use design::Design;
use design::{Allowance, MARGIN, UNDERFLOW};
use sure::add_sure_rows;

use super::fits::{Norms, Tile};
use super::likely::Likely;
use crate::accumulator::{Accumulator, Degenerate, Findings, Strip, Vectorised};
use crate::ahead::Ahead;
use crate::columns::{Across, Columns, ROUNDER, WIDTH, across, add_squares, greater};
use crate::errors::Errors;
pub use crate::gram::Sums;
use crate::gram::{Gram, LARGEST};
use crate::isa::Isa;
use crate::lanes::{Aligned, one_turn_at_a_time, whole};
use crate::matrix::{PANEL, Panel, Row, unit_of};
use crate::rows::Float;

/// In place of a fit, for a row that has none.
const NONE: u64 = u64::MAX;

pub struct RegressionSums {
    /// For each fit, over the rows that were used.
    pub sums: Vec<Sums>,
    pub counts: Counts,
}

#[derive(Clone)]
pub struct Counts {
    /// For each fit, the rows that pass.
    pub passed: Vec<u64>,
    /// Nonzero rows that agree with no ball.
    pub strays: u64,
    /// Rows that would have been used, but for a q that is too large.
    pub overflowed: u64,
}

#[derive(Clone)]
pub struct Regression {
    design: Arc<Design>,
    grams: Vec<Gram>,
    counts: Counts,
    likely: Likely,
    /// The rows that are to be evaluated under every fit.
    unsorted: Vec<usize>,
    tile: Tile,
    row: Row,
    /// `M x` for each fit, and for each row's own.
    products: Vec<Columns>,
    own: Columns,
    /// For each fit, the `‖y − M x‖` of each row, and how many rows have passed in each lane.
    residuals: Columns,
    passed: Vec<Aligned<[u64; WIDTH]>>,
    /// Each panel of z and then of q, for every row of the tile.
    panels: Vec<Aligned<[Panel; WIDTH]>>,
}

/// What is known of each row of a tile.
struct Marks {
    /// 1 if it is a row of the strip, nonzero and finite.
    live: [u64; WIDTH],
    /// 1 if it is yet to be tested for passing.
    untested: [u64; WIDTH],
    /// The power of two by which it has been divided.
    units: Across,
}

impl Regression {
    pub fn new(design: Design) -> Self {
        let (dim, count) = (design.fits.dim(), design.fits.all().len());
        assert_eq!(design.radii.len(), count);
        Self {
            likely: Likely::new(&design.fits),
            unsorted: Vec::new(),
            design: Arc::new(design),
            grams: vec![Gram::new([dim; 2]); count],
            counts: Counts { passed: vec![0; count], strays: 0, overflowed: 0 },
            tile: Tile::zeros(dim),
            row: Row::zeros(dim),
            products: vec![Columns::zeros(dim); count],
            own: Columns::zeros(dim),
            residuals: Columns::zeros(count),
            passed: vec![Aligned([0; WIDTH]); count],
            panels: vec![Aligned([[0.0; PANEL]; WIDTH]); 2 * dim.div_ceil(PANEL)],
        }
    }

    /// Deals with a row whose squares leave the range: tests it for passing, and gives it a unit.
    #[cold]
    fn normalise<T: Float>(
        &mut self,
        (x, y, _): (&[T], &[T], u64),
        errors: Errors,
        lane: usize,
        marks: &mut Marks,
    ) -> Degenerate {
        let kind = Degenerate::of(x, y);
        let Tile { x: states, y: successors } = &mut self.tile;
        let entries: Vec<f64> = states.iter().chain(successors.iter()).map(|at| at[lane]).collect();
        marks.untested[lane] = 0;
        let Some(unit) = unit_of(&entries).filter(|_| kind.zero == 0) else {
            marks.live[lane] = 0;
            self.counts.strays += 1 - kind.zero;
            return kind;
        };
        marks.units[lane] = unit;
        states.iter_mut().chain(successors.iter_mut()).for_each(|column| column[lane] /= unit);
        self.test_alone(x, y, errors);
        kind
    }

    /// Counts one row for each fit that it passes.
    fn test_alone<T: Float>(&mut self, x: &[T], y: &[T], errors: Errors) {
        let Design { ref fits, level, displacement, .. } = *self.design;
        let Some(sizes) = fits.load(&mut self.row, x, y) else { return };
        for (fit, passed) in fits.all().iter().zip(&mut self.counts.passed) {
            let near = fits.distance(fit, &self.row, sizes, errors) <= level;
            *passed += u64::from(near && fits.displacement(sizes.0, errors) <= displacement);
        }
    }

    fn norms(&self, isa: Isa) -> Norms {
        isa.run(
            #[inline(always)]
            || self.tile.norms(),
        )
    }

    fn add_tile(
        &mut self,
        isa: Isa,
        norms: &Norms,
        marks: &Marks,
        allowance: Allowance,
        mut ahead: [Ahead; 2],
    ) {
        isa.specialise(
            #[inline(always)]
            |isa| {
                self.measure(&mut ahead);
                let modes = self.assign(norms, marks, allowance);
                if modes != [NONE; WIDTH] {
                    self.add_rows(isa, modes, marks.units);
                }
            },
        );
    }

    /// Fills `products` and `residuals`. All come first, so that no fit waits for another's root.
    #[inline(always)]
    fn measure(&mut self, ahead: &mut [Ahead; 2]) {
        let fits = self.design.fits.all().iter().zip(&mut self.products);
        for (k, ((fit, products), residuals)) in fits.zip(self.residuals.iter_mut()).enumerate() {
            let squares = fit.squared_residuals(
                &self.tile,
                #[inline(always)]
                |i, product| {
                    if k < 2 {
                        ahead[0].advance(1);
                        ahead[1].advance(1);
                    }
                    *products.column_mut(i) = *product
                },
            );
            *residuals = across!(|lane| squares[lane].sqrt());
        }
    }

    /// Counts the rows that pass or stray, and returns the fit that each row is used for.
    #[inline(always)]
    fn assign(&mut self, norms: &Norms, marks: &Marks, allowance: Allowance) -> [u64; WIDTH] {
        let Design { ref fits, ref radii, level, displacement, .. } = *self.design;
        let errors = allowance.errors;
        let x = across!(|lane| norms.x[lane] + UNDERFLOW);
        let (mut errs, mut blind, mut denominators) = (x, x, x);
        let testable = across!(|lane| {
            (errs[lane], blind[lane]) = allowance.of(x[lane], norms.y[lane], marks.units[lane]);
            let (error, least) = fits.state(norms.sizes(lane).0, errors);
            denominators[lane] = least;
            let near = error / least <= displacement; // safety: converse: displacement
            marks.untested[lane] & u64::from((least > 0.0) & near)
        });

        let (mut modes, mut own_radii) = ([NONE; WIDTH], [0.0; WIDTH]);
        for (k, (fit, passed)) in fits.all().iter().zip(&mut self.passed).enumerate() {
            one_turn_at_a_time();
            let (radius, residuals, before) = (radii[k], *self.residuals.column(k), passed.0);
            passed.0 = across!(|lane| {
                let (residual, sizes) = (residuals[lane], norms.sizes(lane));
                let agrees = residual <= (radius * x[lane] + errs[lane]) * MARGIN;
                modes[lane] = select_unpredictable(agrees, k as u64, modes[lane]);
                own_radii[lane] = select_unpredictable(agrees, radius, own_radii[lane]);
                let most = fit.numerator(residual, sizes.0, sizes.1, errors);
                before[lane] + (testable[lane] & u64::from(most / denominators[lane] <= level))
            });
        }
        let modes = whole(modes);
        for (k, products) in self.products.iter().enumerate() {
            // Opaque masks, since the compiler would turn a choice between loads into branches.
            let masks = whole(across!(|lane| u64::from(modes[lane] == k as u64).wrapping_neg()));
            for (own, product) in self.own.iter_mut().zip(products.iter()) {
                one_turn_at_a_time();
                let (old, new) = (*own, *product);
                *own = across!(|lane| {
                    f64::from_bits(
                        new[lane].to_bits() & masks[lane] | old[lane].to_bits() & !masks[lane],
                    )
                });
            }
        }
        let strays = whole(across!(|lane| marks.live[lane] & u64::from(modes[lane] == NONE)));
        let count = strays.iter().sum::<u64>(); // safety: strays are counted
        self.counts.strays += count;

        let mut used = marks.live;
        for (j, (products, radius)) in self.products.iter().zip(radii).enumerate() {
            let mut gaps = [0.0; WIDTH];
            for (own, product) in self.own.iter().zip(products.iter()) {
                add_squares(&mut gaps, &across!(|lane| product[lane] - own[lane]));
            }
            let gaps = whole(gaps);
            for lane in 0..WIDTH {
                let both_radii = radius + own_radii[lane]; // safety: separation: radii
                let both_errors = 2.0 * blind[lane]; // safety: separation: 2W
                let reach = both_radii * x[lane] + both_errors;
                // safety: separation of modes
                let apart = gaps[lane] > reach * reach * MARGIN.powi(6);
                used[lane] &= u64::from(apart | (modes[lane] == j as u64));
            }
        }
        across!(|lane| select_unpredictable(used[lane] != 0, modes[lane], NONE))
    }

    /// Rounds each row's state and residual, and adds them to the sums of its fit.
    #[inline(always)]
    fn add_rows(&mut self, isa: Isa, modes: [u64; WIDTH], units: Across) {
        let (per_state, per_residual) =
            (1.0 / self.design.state_step, 1.0 / self.design.residual_step);
        let (mut states, mut residuals) = ([0.0; WIDTH], [0.0; WIDTH]);
        for z in self.tile.x.iter_mut() {
            let steps = across!(|lane| z[lane] * units[lane] * per_state);
            *z = across!(|lane| steps[lane] + ROUNDER - ROUNDER);
            keep_largest(&mut states, &steps);
        }
        for (q, product) in self.tile.y.iter_mut().zip(self.own.iter()) {
            let steps = across!(|lane| (q[lane] - product[lane]) * units[lane] * per_residual);
            *q = across!(|lane| steps[lane] + ROUNDER - ROUNDER);
            keep_largest(&mut residuals, q);
        }
        let (states, residuals) = (whole(states), whole(residuals));
        let half = self.panels.len() / 2;
        self.tile.x.scatter(isa, &mut self.panels[..half]);
        self.tile.y.scatter(isa, &mut self.panels[half..]);
        for lane in (0..WIDTH).filter(|&lane| modes[lane] != NONE && states[lane] <= LARGEST) {
            let summable = residuals[lane] <= LARGEST; // safety: overflows are counted
            if summable {
                self.grams[modes[lane] as usize]
                    .push(isa, self.panels.iter().map(|all| &all.0[lane]));
            } else {
                self.counts.overflowed += 1;
            }
        }
    }
}

/// No entry of a row that agrees with a ball is a NaN, so passing over one does no harm.
#[inline(always)]
fn keep_largest(largest: &mut Across, entries: &Across) {
    for lane in 0..WIDTH {
        largest[lane] = greater(entries[lane].abs(), largest[lane]);
    }
}

impl Accumulator for Regression {
    type Output = RegressionSums;

    const NEEDS_COARSE: bool = true;

    fn add<T: Vectorised>(&mut self, strip: &Strip<T>, findings: &mut Findings) {
        let allowance = Allowance::new(&self.design, strip.errors);
        let mut degenerate = Degenerate::default();
        let mut unsorted = std::mem::take(&mut self.unsorted);
        let Self { design, likely, grams, counts, .. } = self;
        likely.sift::<T, true>(
            (strip, findings.coarse.as_ref().expect("it was asked for")),
            (&design.fits, allowance.errors),
            &mut counts.passed,
            &mut unsorted,
            |measured, passed, rest| {
                add_sure_rows(strip.isa, (design, allowance), measured, (grams, passed), rest)
            },
        );
        for places in unsorted.chunks(WIDTH) {
            self.design.fits.gather(strip.isa, &mut self.tile, strip.pairs, places);
            let live = across!(|lane| u64::from(lane < places.len()));
            let mut marks = Marks { live, untested: live, units: [1.0; WIDTH] };
            let mut norms = self.norms(strip.isa);
            if norms.plain.iter().fold(1, |all, plain| all & plain) == 0 {
                for lane in (0..places.len()).filter(|&lane| norms.plain[lane] == 0) {
                    let row = strip.row(places[lane]);
                    degenerate =
                        degenerate.plus(self.normalise(row, allowance.errors, lane, &mut marks));
                }
                norms = self.norms(strip.isa);
            }
            self.add_tile(
                strip.isa,
                &norms,
                &marks,
                allowance,
                Ahead::next_tile(strip.pairs, places[0]),
            );
        }
        for (total, lanes) in self.counts.passed.iter_mut().zip(&mut self.passed) {
            *total += std::mem::take(&mut lanes.0).iter().sum::<u64>();
        }
        (self.unsorted, findings.degenerate) = (unsorted, Some(degenerate));
    }

    fn absorb(&mut self, other: &Self) {
        self.grams.iter_mut().zip(&other.grams).for_each(|(own, more)| own.absorb(more));
        let (own, more) = (&mut self.counts, &other.counts);
        own.passed.iter_mut().zip(&more.passed).for_each(|(own, more)| *own += more);
        own.strays += more.strays;
        own.overflowed += more.overflowed;
    }

    fn result(self) -> RegressionSums {
        RegressionSums {
            sums: self.grams.into_iter().map(Gram::sums).collect(),
            counts: self.counts,
        }
    }
}
