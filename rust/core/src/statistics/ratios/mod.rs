//! The levels of the ratio `‖Λ y2‖ / ‖Λ x2‖`.

mod estimate;
mod exact;
mod frame;
mod fused;
mod layout;
mod screen;

use std::any::Any;
use std::mem::{replace, take};
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use estimate::Estimator;
use exact::Exact;
pub use frame::Frame;
use fused::{Fused, Grams};
use layout::{ByColumns, ByRows};
use screen::{Kept, Screen};

use super::levels::{Levels, Ranking};
use crate::accumulator::{
    Accumulator, Block, ColumnStrip, Degenerate, Findings, Request, Strip, Vectorised,
};
use crate::ahead::Ahead;
use crate::coarse::Coarse;
use crate::columns::{WIDTH, across};
use crate::errors::Errors;
use crate::isa::Isa;
use crate::matrix::{Row, norm};
use crate::rows::Float;

/// To evaluate more rows than this takes longer than to screen their strip again.
const FEW_ROWS: usize = 16;

#[derive(Clone)]
pub struct Ratios {
    exact: Exact,
    screens: (Screen<f64>, Screen<f32>),
    estimator: Estimator,
    kept: Kept,
    /// For crowded columns.
    coarse: Coarse,
    grams: Arc<OnceLock<Grams>>,
    fused: Option<Fused>,
}

impl Ratios {
    pub fn new(frame: Frame, ranking: Ranking) -> Self {
        let (double, row) = (Screen::new(&frame), Row::zeros(frame.dim()));
        Self {
            estimator: Estimator::new(&frame, double.margin),
            screens: (double, Screen::new(&frame)),
            exact: Exact {
                frame: Arc::new(frame),
                ranking,
                row,
                degenerate: Degenerate::default(),
            },
            kept: Kept::default(),
            coarse: Coarse::default(),
            grams: Arc::default(),
            fused: None,
        }
    }

    /// Counts the rows of the strip, and fills `kept` with those that estimates do not settle.
    fn count<T: Float>(&mut self, strip: &Strip<T>, near: f64) {
        let (Self { exact, estimator, kept, .. }, isa) = (self, strip.isa);
        for first in strip.range.clone().step_by(WIDTH) {
            let places = &across!(|lane| first + lane)[..WIDTH.min(strip.range.end - first)];
            Ahead::fetch_next_tile(strip.pairs, first);
            estimator.x.load(isa, strip.pairs.x, places, None);
            estimator.y.load(isa, strip.pairs.y, places, None);
            estimator.offer(isa, exact, strip.errors, near, places, &mut kept.rows);
        }
    }

    /// The request for rows near the subspace that it will answer, taken from `findings`.
    fn take_near(&self, findings: &mut Findings) -> f64 {
        let (outside, none) = (&self.exact.frame.outside, Request::default().near);
        // Every state is equally far from the subspace {0}.
        if outside.rows() < outside.columns() {
            replace(&mut findings.request.near, none)
        } else {
            none
        }
    }

    /// Makes the screens forget their aim, and take the size of this state for typical.
    fn restart<'a, T: Float>(&mut self, state: impl IntoIterator<Item = &'a T>) {
        let size = norm(&state.into_iter().map(|&entry| entry.into()).collect::<Vec<_>>());
        let typical = if size.is_finite() { size } else { 1.0 };
        (self.screens.0.typical, self.screens.1.typical) = (typical, typical);
        (self.screens.0.floors, self.screens.1.floors) = (None, None);
    }

    /// The screen of this type, aimed at the present floors, and where it puts rows.
    fn aimed<T: Vectorised>(&mut self, near: f64, errors: Errors) -> (&Screen<T>, &mut Kept) {
        let screens: [&mut dyn Any; 2] = [&mut self.screens.0, &mut self.screens.1];
        let screen = screens.into_iter().find_map(|screen| screen.downcast_mut::<Screen<T>>());
        let screen = screen.expect("each float has a screen");
        let [limit, displacement] = self.exact.ranking.floors();
        let floors = [limit, near, displacement];
        if screen.floors != Some(floors) {
            screen.aim(&self.exact.frame, floors, errors);
        }
        self.kept.rows.clear();
        self.kept.anchors.clear();
        (screen, &mut self.kept)
    }

    /// Fills `kept` from the strip in float32, and says whether that left few enough rows.
    fn screen_coarse(
        &mut self,
        (isa, range, errors): (Isa, &Range<usize>, Errors),
        coarse: &Coarse,
        near: f64,
    ) -> bool {
        let (screen, kept) = self.aimed::<f32>(near, errors);
        let columns: Vec<_> = coarse.columns().iter().map(|all| &all.0[..range.len()]).collect();
        screen.run(isa, ByColumns::<_, false>::new(&columns), 0..range.len(), kept);
        kept.rows.iter_mut().for_each(|place| *place += range.start);
        kept.rows.len() <= FEW_ROWS
    }
}

impl Accumulator for Ratios {
    type Output = Levels;

    fn add<T: Vectorised>(&mut self, strip: &Strip<T>, findings: &mut Findings) {
        let near = self.take_near(findings);
        self.kept.rows.clear();
        self.kept.top_key = findings.request.top_key;
        if self.exact.ranking.is_counted() {
            self.count(strip, near);
        } else {
            if !strip.continues {
                self.restart(strip.row(strip.range.start).0);
            }
            if !findings.coarse.as_ref().is_some_and(|coarse| {
                self.screen_coarse((strip.isa, &strip.range, strip.errors), coarse, near)
            }) {
                let (screen, kept) = self.aimed(near, strip.errors);
                screen.run(strip.isa, ByRows::new(strip.pairs), strip.range.clone(), kept);
            }
            if !findings.has_keyed && !self.kept.anchors.is_empty() {
                findings.keyed.append(&mut self.kept.anchors);
            }
            findings.has_keyed = true;
        }
        if !self.kept.rows.is_empty() {
            strip.isa.run(
                #[inline(always)]
                || {
                    for &index in &self.kept.rows {
                        let distance = self.exact.offer(strip.row(index), strip.errors);
                        findings.near.extend(distance.filter(|&distance| distance <= near));
                    }
                },
            );
        }
        findings.degenerate = Some(take(&mut self.exact.degenerate));
    }

    fn ignores<T: Vectorised>(&mut self, strip: &ColumnStrip<T>, findings: &mut Findings) -> bool {
        if self.exact.ranking.is_counted() {
            return false;
        }
        if !strip.continues {
            self.restart(strip.x().iter().map(|column| &column[strip.range.start]));
        }
        let (near, mut coarse) = (self.take_near(findings), take(&mut self.coarse));
        let screened = strip.is_crowded() && {
            coarse.fill_from_columns(strip);
            self.screen_coarse((strip.isa, &strip.range, strip.errors), &coarse, near)
        };
        self.coarse = coarse;
        if !screened {
            let (screen, kept) = self.aimed(near, strip.errors);
            screen.run(
                strip.isa,
                ByColumns::<_, true>::new(strip.columns),
                strip.range.clone(),
                kept,
            );
        }
        // A degenerate row is never dismissed.
        findings.degenerate = Some(Degenerate::default());
        findings.singled.append(&mut self.kept.rows);
        true
    }

    fn absorb(&mut self, other: &Self) {
        self.exact.ranking.absorb(&other.exact.ranking);
    }

    fn result(self) -> Levels {
        self.exact.ranking.levels()
    }

    fn add_block(&mut self, block: &Block) -> Option<Degenerate> {
        // The one form of the fused loop can rule out only negligible displacements.
        if block.errors.x.absolute > f64::MIN_POSITIVE || self.exact.ranking.is_counted() {
            return None;
        }
        let Block { isa, system, key, errors, .. } = *block;
        let grams = self.grams.get_or_init(|| Grams::new(isa, &self.exact.frame, system));
        let fused = self.fused.get_or_insert_with(|| Fused::new(system));
        let all = isa.run(
            #[inline(always)]
            || system.draws(key, block.rows.clone()),
        );
        all.for_each(|draws| fused.reduce(isa, system, grams, draws, errors, &mut self.exact));
        Some(take(&mut self.exact.degenerate))
    }
}
