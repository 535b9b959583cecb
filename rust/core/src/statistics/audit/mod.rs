//! Evidence on whether rows are what a certificate assumes: fresh, independent, and of one law.

mod anchors;
mod blanks;
mod law;
mod tallies;

use std::sync::Arc;

use anchors::Anchors;
pub use anchors::{ANCHORS, Anchor};
pub(crate) use anchors::{WINDOW, window_id};
pub use blanks::Blanks;
pub use law::Law;
pub use tallies::Tallies;

use crate::accumulator::{Accumulator, ColumnStrip, Findings, Request, STRIP, Strip, Vectorised};
use crate::identity::key;
use crate::largest::Largest;

/// How many of the rows nearest to the subspace are kept.
pub const NEAREST: usize = 16;

#[derive(Clone)]
pub struct Audit {
    law: Arc<Law>,
    /// Negated, so that the largest are the nearest.
    nearest: Largest,
    anchors: Anchors,
    tallies: Tallies,
    blanks: Blanks,
    opening: u64,
}

pub struct AuditCounts {
    /// The least `‖Λx2‖/‖x‖`, ascending, if `Ratios` of a nonzero subspace ran too.
    pub nearest: Vec<f64>,
    pub anchors: Vec<Anchor>,
    pub tallies: Tallies,
    pub blanks: Blanks,
    /// The `window_id` of the first rows.
    pub opening: u64,
}

impl Audit {
    /// Of all rows, about `anchor_rate` are remembered at first in the search for repeats.
    pub fn new(dim: usize, law: Arc<Law>, anchor_rate: f64) -> Self {
        Self {
            nearest: Largest::new(NEAREST),
            anchors: Anchors::new(anchor_rate),
            tallies: Tallies::new(dim, &law),
            blanks: Blanks::default(),
            opening: 0,
            law,
        }
    }
}

impl Accumulator for Audit {
    type Output = AuditCounts;

    const FOLLOWS: bool = true;

    fn request(&self) -> Request {
        Request { top_key: self.anchors.top_key(), near: -self.nearest.floor() }
    }

    fn add<T: Vectorised>(&mut self, strip: &Strip<T>, findings: &mut Findings) {
        let Strip { isa, pairs, ref range, start, errors, .. } = *strip;
        if strip.opening && range.start == 0 {
            self.opening = window_id(pairs.x, 0);
        }
        findings.near.iter().for_each(|distance| self.nearest.offer(-distance, 0));
        self.blanks.add(pairs, range.clone(), start);
        if findings.has_keyed {
            self.anchors.add_states(pairs, findings.keyed.iter().copied(), start);
        } else {
            self.anchors.add_states(pairs, range.clone(), start);
        }
        if Tallies::takes((start + range.start as u64) / STRIP) {
            self.anchors.add_successors(pairs, range.clone(), start);
            self.tallies.add(isa, &self.law, pairs, range.clone(), start, errors.x);
        }
    }

    fn ignores<T: Vectorised>(&mut self, strip: &ColumnStrip<T>, findings: &mut Findings) -> bool {
        let (first, top) = (strip.range.start, self.anchors.top_key());
        let least_key = strip.isa.run(
            #[inline(always)]
            || strip.first_entries().iter().fold(u32::MAX, |least, &entry| least.min(key(entry))),
        );
        if least_key <= top {
            let rows = strip.range.clone().zip(strip.first_entries());
            findings.singled.extend(rows.filter(|row| key(*row.1) <= top).map(|row| row.0));
        }
        let tallied = Tallies::takes((strip.start + first as u64) / STRIP);
        !(tallied || (strip.opening && first == 0))
            && self.blanks.written
            && strip.y().iter().any(|column| column[first].into() != 0.0)
    }

    fn absorb(&mut self, other: &Self) {
        self.nearest.absorb(&other.nearest);
        self.anchors.absorb(&other.anchors);
        self.tallies.absorb(&other.tallies);
        self.blanks = self.blanks.merged(other.blanks);
        // Only one thread had the first strip.
        self.opening |= other.opening;
    }

    fn result(self) -> AuditCounts {
        AuditCounts {
            nearest: self.nearest.descending().0.iter().map(|value| -value).collect(),
            anchors: self.anchors.ascending(),
            tallies: self.tallies,
            blanks: self.blanks,
            opening: self.opening,
        }
    }
}
