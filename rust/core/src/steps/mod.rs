//! All that a regression sums over the steps of a log: for its bounds, and for the tests of fit.
//!
//! Every entry is a function of one row and of its neighbours, and is rounded to a whole number. So
//! the sums are the same wherever the log is cut.

mod batch;
mod dwell;
mod extremes;
mod guesses;
mod history;
mod instruments;
mod layout;
mod passes;
mod totals;
mod vectors;

pub use dwell::{DwellCounts, Regions};
pub use extremes::{EXTREMES, Extremes};
pub use guesses::Design;
pub use history::{History, Mode};
pub use instruments::FirstFits;
pub use totals::{Kind, Label, SPLITS, Triangle};
pub use vectors::{POWER_STEP, SQUARE_STEP};

use batch::{Batch, MOST_LAGS};
use dwell::{Labeller, Labels, Standing};
use guesses::{Guesses, Step};
use instruments::Instruments;
use layout::Layout;
use totals::Totals;
use vectors::Vectors;

use crate::isa::Isa;
use crate::moments::BATCH;
use crate::quads::Quad;

/// A neighbour's mode is told apart if it is among so many of the most frequent.
pub const NEIGHBOURS: usize = 12;

/// How many rows there are of each kind. Arrays go by grade, unless said.
#[derive(Clone, Default)]
pub struct Counts {
    /// The rows of each mode; those too large to test; and those that end four of their grade.
    pub graded: Vec<[u64; 3]>,
    pub untested: [u64; 3],
    pub stretches: [u64; 3],
    /// For each memory, the rows that count but cannot be summed.
    pub overflowed: [u64; 2],
    /// The states before a gap and after one, by size.
    pub beside_gaps: [[u64; 4]; 2],
}

/// How many of a table's rows are of some kind, and the first of them.
pub type Found = (usize, usize);

pub struct StepSums {
    design: Design,
    lags: usize,
    guesses: Guesses,
    vectors: Vectors,
    instruments: Option<Instruments>,
    labeller: Option<Labeller>,
    layout: Layout,
    totals: Totals,
    pub counts: Counts,
    pub extremes: Extremes,
    /// For each line of the present table, the step into it and its residual.
    steps: Vec<Step>,
    residuals: Vec<Quad>,
    batch: Option<Batch>,
}

impl StepSums {
    /// Rows that are no log have no `lags`. Returns `None` unless
    /// all the parts fit each other.
    pub fn new(
        design: Design,
        lags: usize,
        first: Option<FirstFits>,
        regions: Option<Regions>,
    ) -> Option<Self> {
        let sound = design.is_sound()
            && (lags == 0 || (3..=MOST_LAGS).contains(&lags))
            && first.as_ref().is_none_or(|it| it.is_sound(&design, lags))
            && regions.as_ref().is_none_or(|it| it.is_sound(&design) && first.is_some());
        let guesses = sound.then(|| Guesses::new(&design))?;
        let memories = first.as_ref().map_or(&[][..], |it| &it.memories);
        let layout = Layout::new(&design, lags, memories);
        Some(Self {
            lags,
            vectors: Vectors::new(&design, guesses.shape),
            instruments: first.as_ref().map(|it| Instruments::new(it, &design, guesses.shape.z)),
            labeller: regions.map(|it| Labeller::new(it, &guesses, design.size(), memories[0])),
            totals: Totals::new(&layout, memories),
            counts: Counts::default(),
            extremes: Extremes::new(&design.thresholds),
            steps: Vec::new(),
            residuals: Vec::new(),
            batch: None,
            design,
            guesses,
            layout,
        })
    }

    /// Takes in the rows of a table, or returns `None` if it is malformed. Finds those that are
    /// beyond the limit, that fit no mode, and that end a visit which is too short.
    pub fn add(&mut self, isa: Isa, history: History) -> Option<[Found; 3]> {
        let fits = self.instruments.as_ref().map_or(usize::MAX, |it| it.ends.len());
        let known = |mode: &Mode| mode.first_fit.max(mode.predictor.unwrap_or(0)) < fits;
        let least = if history.codes.is_some() { 1 } else { self.guesses.count() };
        let sound = history.is_sound() && history.width == self.design.dim() + self.design.inputs;
        if !(sound && history.modes.len() >= least && history.modes.iter().all(known)) {
            return None;
        }
        let ids = history.modes.iter().fold(0, |ids, mode| ids.max(mode.id as usize + 1));
        self.counts.graded.resize(ids.max(self.counts.graded.len()), [0; 3]);
        let Some(labeller) = &mut self.labeller else {
            return Some([self.add_rows(isa, &history, None), (0, 0), (0, 0)]);
        };
        let compared = labeller.compared(isa, &history, &self.guesses);
        let Labels { codes, standings, delayed, strays, brief } =
            labeller.labels(&history, &compared);
        let labelled = History { codes: Some(&codes), lines: &delayed, ..history };
        let found = |rows: Vec<usize>| (rows.len(), rows.first().copied().unwrap_or(0));
        Some([self.add_rows(isa, &labelled, Some(&standings)), found(strays), found(brief)])
    }

    /// The lower triangle of each label, and the widths of the splits by place.
    pub fn sums(&mut self) -> (impl Iterator<Item = (&Label, &Triangle)>, [u32; 4]) {
        self.totals.drain(&self.layout);
        (self.totals.triangles.iter(), self.totals.widths)
    }

    pub fn dwell_counts(&self) -> Option<&DwellCounts> {
        self.labeller.as_ref().map(|labeller| &labeller.counts)
    }

    /// A line of −1 stands for no row.
    fn add_rows(&mut self, isa: Isa, history: &History, standings: Option<&[Standing]>) -> Found {
        let mut last = [0; 4];
        for (row, &line) in history.lines.iter().enumerate().filter(|it| *it.1 >= 0) {
            let places = self.places(history, row, line as usize);
            last = std::array::from_fn(|at| last[at].max(places[at]));
        }
        self.totals.cover(&self.layout, last, self.design.part_bits);
        let shape = self.guesses.shape;
        self.steps.resize(history.previous.len(), Step::default());
        self.residuals.resize(self.steps.len() * shape.e, Quad::default());
        let mut batch = self.batch.take().unwrap_or_else(|| Batch::new(self.layout.stride));
        let (mut far, mut guessed) = ((0, 0), 0);
        for (number, lines) in history.lines.chunks(BATCH).enumerate() {
            // Just in time, so that the residuals are still in the cache.
            let end = lines.iter().fold(guessed, |end, &line| end.max((line + 1) as usize));
            self.guess(isa, history, std::mem::replace(&mut guessed, end)..end);
            let rows = number * BATCH..number * BATCH + lines.len();
            self.add_batch(isa, (history, standings), rows, &mut batch);
            for index in batch.far() {
                far = (far.0 + 1, if far.0 == 0 { index } else { far.1 });
            }
        }
        self.batch = Some(batch);
        let (mut z, mut image) = (vec![Quad::default(); shape.z], vec![Quad::default(); shape.e]);
        for &line in history.before_gaps {
            self.guesses.z_in_steps(history, line as usize, &mut z);
            self.counts.beside_gaps[0][self.vectors.size(&z, &mut image).1 as usize] += 1;
        }
        far
    }

    fn guess(&mut self, isa: Isa, history: &History, lines: std::ops::Range<usize>) {
        self.guesses.shape.run(
            isa,
            #[inline(always)]
            |shape, [z, image, e]| {
                for line in lines.clone() {
                    let (Some(start), e) = (history.before(line), &mut e[..shape.e]) else {
                        continue;
                    };
                    self.steps[line] = self.guesses.step(history, (start, line), (z, image), e);
                    self.residuals[line * shape.e..][..shape.e].copy_from_slice(e);
                }
            },
        );
    }

    /// Where a row is in its shard, where that is, and the row's run and its place in that.
    #[inline(always)]
    fn places(&self, history: &History, row: usize, line: usize) -> [u64; 4] {
        let [run, age] = [history.run[line], history.age[line] - 1].map(|it| it.max(0) as u64);
        [history.start + row as u64, history.shard, run, age]
    }
}
