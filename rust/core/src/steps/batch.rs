//! A few rows of a log, with what is known of each so far.

use super::dwell::Standing;
use super::guesses::Step;
use super::history::Mode;
use super::totals::{Group, Parts};
use crate::moments::BATCH;
use crate::quads::Quad;

/// No more earlier residuals than this are summed.
pub(super) const MOST_LAGS: usize = 14;

/// A row's lines: that of its y, of its x, and so on back, as far as its run and the lags go.
#[derive(Clone, Default)]
pub(super) struct Chain {
    pub lines: [usize; MOST_LAGS + 2],
    pub length: usize,
    /// At each place, the worst grade of the row and of so many steps before it.
    pub worst: [u8; MOST_LAGS + 2],
}

#[derive(Clone, Default)]
pub(super) struct Row {
    pub chain: Chain,
    /// Its place among the table's rows, and where its vectors start in the batch.
    pub index: usize,
    pub start: usize,
    pub step: Step,
    pub mode: Mode,
    pub group: Group,
    pub standing: Option<Standing>,
    /// The size of its state.
    pub size: f64,
    /// Whether its mode is beyond doubt; and then, whether its z can be summed too.
    pub counts: bool,
    pub is_tested: bool,
    /// For the memory at hand: whether it has a prediction, whether that makes an instrument, and
    /// the length of its ζ.
    pub is_predicted: bool,
    pub is_instrumented: bool,
    pub length: f64,
    pub parts: Parts,
}

pub(super) struct Batch {
    pub rows: Vec<Row>,
    pub count: usize,
    pub vectors: Vec<Quad>,
}

impl Batch {
    pub fn new(stride: usize) -> Self {
        let rows = (0..BATCH).map(|at| Row { start: at * stride, ..Row::default() }).collect();
        Self { rows, count: 0, vectors: vec![Quad::default(); BATCH * stride] }
    }

    /// The places of the rows that are beyond the declared limit.
    pub fn far(&self) -> impl Iterator<Item = usize> {
        let rows = self.rows[..self.count].iter();
        rows.filter(|row| row.is_tested && row.step.beyond).map(|row| row.index)
    }
}
