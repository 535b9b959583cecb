//! The levels of a row's distance from the nearest fitted mode.
//!
//! On clean data the distance is rounding error, so it is never screened more coarsely than the
//! bound itself. Three stages make the same products, and each passes on the rows that it cannot
//! settle: many rows at once under their likely fit, many under every fit, and one at a time.

#[cfg(test)]
mod allowances;
mod tally;

use std::sync::Arc;

use tally::{Tally, offer_measured};

use super::fits::{Fits, Tile};
use super::levels::{Levels, Ranking};
use super::likely::Likely;
use crate::accumulator::{Accumulator, Degenerate, Findings, Strip, Vectorised};
use crate::columns::WIDTH;
use crate::errors::Errors;
use crate::matrix::Row;
use crate::rows::Float;

/// So few rows are evaluated sooner one at a time than in a tile.
const FEW_ROWS: usize = 3;

#[derive(Clone)]
pub struct Distances {
    fits: Arc<Fits>,
    likely: Likely,
    tally: Tally,
    tile: Tile,
    row: Row,
    /// The rows that wait for the second stage, and for the third.
    unsorted: Vec<usize>,
    doubtful: Vec<usize>,
}

impl Distances {
    pub fn new(fits: Fits, ranking: Ranking) -> Self {
        let (dim, count) = (fits.dim(), fits.all().len());
        Self {
            likely: Likely::new(&fits),
            fits: Arc::new(fits),
            tally: Tally { ranking, nearest: vec![0; count] },
            tile: Tile::zeros(dim),
            row: Row::zeros(dim),
            unsorted: Vec::new(),
            doubtful: Vec::new(),
        }
    }

    /// Evaluates the `doubtful` rows, which include every degenerate one.
    #[inline(always)]
    fn settle<T: Float>(&mut self, strip: &Strip<T>, errors: Errors) -> Degenerate {
        let (fits, mut degenerate) = (&*self.fits, Degenerate::default());
        let Tally { ranking, nearest } = &mut self.tally;
        for index in self.doubtful.drain(..) {
            let (x, y, row) = strip.row(index);
            let kind = Degenerate::of(x, y);
            degenerate = degenerate.plus(kind);
            if kind.zero > 0 {
                continue;
            }
            let (mut least, mut displacement) = (f64::INFINITY, 0.0);
            if let Some(sizes) = fits.load(&mut self.row, x, y) {
                displacement = fits.displacement(sizes.0, errors);
                let mut place = 0;
                for (k, fit) in fits.all().iter().enumerate() {
                    let distance = fits.distance(fit, &self.row, sizes, errors);
                    (place, least) = if distance < least { (k, distance) } else { (place, least) };
                }
                nearest[place] += u64::from(least.is_finite());
                if let Some(counting) = ranking.counting.filter(|_| sizes.0.unit == 1.0) {
                    let most = least * fits.state(sizes.0, errors).1;
                    ranking.offer_excess(fits.excess(most, sizes, errors, counting.noise));
                }
            }
            ranking.offer(least, displacement, row);
        }
        degenerate
    }
}

impl Accumulator for Distances {
    /// The levels, and how many rows are nearest to each fit.
    type Output = (Levels, Vec<u64>);

    const NEEDS_COARSE: bool = true;

    fn add<T: Vectorised>(&mut self, strip: &Strip<T>, findings: &mut Findings) {
        let errors = self.fits.scaled(strip.errors);
        let Self { fits, likely, tally: Tally { ranking, nearest }, unsorted, .. } = self;
        let rows = (strip, findings.coarse.as_ref().expect("it was asked for"));
        likely.sift::<T, false>(
            rows,
            (fits, errors),
            nearest,
            unsorted,
            |measured, nearest, rest| {
                offer_measured(strip.isa, (fits, errors), measured, (ranking, nearest), rest);
            },
        );
        if self.unsorted.len() <= FEW_ROWS {
            self.doubtful.append(&mut self.unsorted);
        }
        let Self { fits, tally, tile, doubtful, .. } = self;
        for places in self.unsorted.chunks(WIDTH) {
            fits.gather(strip.isa, tile, strip.pairs, places);
            tally.offer_tile(strip.isa, fits, errors, tile, places, doubtful);
        }
        findings.degenerate = Some(strip.isa.run(
            #[inline(always)]
            || self.settle(strip, errors),
        ));
    }

    fn absorb(&mut self, other: &Self) {
        let (own, more) = (&mut self.tally, &other.tally);
        own.ranking.absorb(&more.ranking);
        own.nearest.iter_mut().zip(&more.nearest).for_each(|(own, more)| *own += more);
    }

    fn result(self) -> Self::Output {
        (self.tally.ranking.levels(), self.tally.nearest)
    }
}
