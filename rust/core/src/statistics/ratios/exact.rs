//! The ratio of one row, in float64 and in a fixed order.

use std::sync::Arc;

use super::frame::Frame;
use crate::accumulator::Degenerate;
use crate::errors::Errors;
use crate::matrix::Row;
use crate::rows::Float;
use crate::statistics::levels::Ranking;

/// Evaluates the rows that no screen could dismiss, which include every degenerate one.
#[derive(Clone)]
pub(super) struct Exact {
    pub frame: Arc<Frame>,
    pub ranking: Ranking,
    pub row: Row,
    /// Since they were last taken.
    pub degenerate: Degenerate,
}

impl Exact {
    /// Returns `‖Λx2‖/‖x‖`, unless the row is degenerate.
    #[inline(always)]
    pub fn offer<T: Float>(
        &mut self,
        (x, y, row): (&[T], &[T], u64),
        errors: Errors,
    ) -> Option<f64> {
        match self.row.x.load(x).zip(self.row.y.load(y)) {
            None => {
                self.degenerate.broken += 1;
                self.ranking.offer(f64::INFINITY, 0.0, row);
            }
            Some((x, y)) if x.norm == 0.0 && y.norm == 0.0 => self.degenerate.zero += 1,
            Some((x, y)) => {
                let distances = self.frame.distances(&self.row);
                let (ratio, distance, displacement) = self.frame.ratio(distances, x, y, errors);
                if let Some(counting) = self.ranking.counting
                    && (x.unit, y.unit) == (1.0, 1.0)
                {
                    let excess = self.frame.excess(distances, (x, y), errors, counting);
                    self.ranking.offer_excess(excess);
                }
                self.ranking.offer(ratio, displacement, row);
                // x = 0 has no direction, and a NaN would rank as the nearest of all.
                return Some(distance.min(f64::MAX));
            }
        }
        None
    }
}
