//! All that a regression sums over the steps of a log: for its bounds, and for the tests of fit.
//!
//! Every entry is a function of one row and of its neighbours, and is rounded to a whole number. So
//! the sums are the same wherever the log is cut.

mod dwell;
mod extremes;
mod guesses;
mod history;
mod instruments;
mod layout;
mod totals;
mod vectors;

pub use dwell::{DwellCounts, Regions};
pub use extremes::{EXTREMES, Extremes};
pub use guesses::Design;
pub use history::{History, Mode};
pub use instruments::FirstFits;
pub use totals::{Kind, Label, SPLITS, Triangle};
pub use vectors::{POWER_STEP, SQUARE_STEP};

use dwell::{Labeller, Labels, Standing};
use guesses::{Guesses, Shape, Step, USUAL};
use instruments::{Instruments, worst_grade};
use layout::Layout;
use totals::{FAR, HELD, NEXT, PREDICTED_SIZE, PREVIOUS, Parts, RESTART, SIZE, TAIL, Totals};
use vectors::Vectors;

use crate::gram::LARGEST;
use crate::isa::Isa;
use crate::moments::BATCH;
use crate::quads::{Quad, within};

/// A neighbour's mode is told apart if it is among so many of the most frequent.
pub const NEIGHBOURS: usize = 12;
/// No more earlier residuals than this are summed.
const MOST_LAGS: usize = 14;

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
    batch: Vec<Quad>,
}

/// A row's lines: that of its y, of its x, and so on back, as far as its run and the lags go.
#[derive(Default)]
struct Chain {
    lines: [usize; MOST_LAGS + 2],
    length: usize,
    /// At each place, the worst grade of the row and of so many steps before it.
    worst: [u8; MOST_LAGS + 2],
}

#[derive(Clone, Copy)]
struct Row<'a> {
    shape: Shape,
    history: &'a History<'a>,
    standings: Option<&'a [Standing]>,
    chain: &'a Chain,
    /// Its place among the table's rows, and where it starts in the batch.
    index: usize,
    start: usize,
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
            batch: Vec::new(),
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
        let (shape, stride) = (self.guesses.shape, self.layout.stride);
        self.steps.resize(history.previous.len(), Step::default());
        self.residuals.resize(self.steps.len() * shape.e, Quad::default());
        let mut batch = std::mem::take(&mut self.batch);
        batch.resize(BATCH * stride, Quad::default());
        let (mut far, mut guessed, mut chain) = ((0, 0), 0, Chain::default());
        for (number, lines) in history.lines.chunks(BATCH).enumerate() {
            // Just in time, so that the residuals are still in the cache.
            let end = lines.iter().fold(guessed, |end, &line| end.max((line + 1) as usize));
            self.guess(isa, history, std::mem::replace(&mut guessed, end)..end);
            shape.run(
                isa,
                #[inline(always)]
                |shape, [z, expected, image]| {
                    for (at, &line) in lines.iter().enumerate() {
                        let Ok(line) = usize::try_from(line) else { continue };
                        self.follow(history, line, &mut chain);
                        let (start, index) = (at * stride, number * BATCH + at);
                        let row = Row { shape, history, standings, chain: &chain, index, start };
                        if self.add_row(row, [z, expected, image], &mut batch[start..][..stride]) {
                            far = (far.0 + 1, if far.0 == 0 { index } else { far.1 });
                        }
                    }
                },
            );
            self.totals.multiply(isa, &self.layout, &batch);
        }
        self.batch = batch;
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

    /// Writes the vectors of a row, and files it under its labels. Returns whether it is far.
    #[inline(always)]
    fn add_row(
        &mut self,
        row: Row,
        [z, expected, image]: [&mut [Quad]; 3],
        out: &mut [Quad],
    ) -> bool {
        let Row { shape, history, chain, start: place, .. } = row;
        let [line, start, before] = [chain.lines[0], chain.lines[1], chain.lines[2]];
        for at in 0..shape.e {
            image[at] = self.guesses.y(history, line, at);
        }
        if self.extremes.may_keep(&image[..shape.e], self.guesses.per_unit) {
            self.extremes.keep(history.line(line), self.guesses.per_unit);
        }
        let (step, standing) = (self.steps[line], row.standings.map(|it| it[line]));
        self.guesses.z_in_steps(history, start, z);
        let (size, size_part) = self.vectors.size(z, &mut image[..shape.e]);
        if chain.length == 2 && history.age[start] > 0 {
            self.counts.beside_gaps[1][size_part as usize] += 1;
        }
        if !step.sure || standing == Some(Standing::Unsure) {
            return false;
        }
        let (mode, mut parts) = (history.modes[step.code as usize], Parts::NONE);
        let is_small = within(z, LARGEST / 2.0);
        let is_tested = is_small || within(z, LARGEST);
        if self.instruments.is_some() {
            let e = &self.residuals[line * shape.e..][..shape.e];
            self.count(chain, mode.id, is_small && within(e, LARGEST / 2.0));
            let how = (mode, standing, is_tested && step.fits);
            self.instrument(row, how, [expected, image], out, &mut parts);
        }
        if !is_tested {
            return false;
        }
        let group = (mode.id, chain.worst[self.lags.saturating_sub(1)] > USUAL);
        let e_of = |line: usize| &self.residuals[line * shape.e..][..shape.e];
        let is_older = chain.length > 3 && self.steps[before].guessed;
        let older = if is_older { Some((self.steps[before].size, e_of(before))) } else { None };
        let (e, layout) = (e_of(line), &self.layout);
        let squares = &mut out[layout.squares.start..];
        if self.vectors.squares(mode.id, (z, e, [size, step.size]), older, squares) {
            self.totals.squares.push(group, place);
        }
        if step.guessed && self.lags > 0 {
            self.vectors.powers(e, &mut out[layout.powers.start..]);
            self.totals.powers.push(group, place);
        }
        if !step.fits {
            return step.beyond;
        }
        for at in 0..shape.z {
            out[at] = z[at].rounded();
        }
        for at in 0..shape.e {
            out[shape.z + at] = e[at].rounded();
        }
        let places = self.places(history, row.index, line);
        for at in 0..4 {
            parts.put_if(at < 2 || self.lags > 0, at, (places[at] >> self.totals.widths[at]) as u8);
        }
        parts.put_if(true, SIZE, size_part);
        parts.put_if(step.beyond, FAR, 0);
        parts.put_if(step.size > self.design.grade_edges[0].powi(2), TAIL, 0);
        if self.lags > 0 {
            self.neighbours(row, out, &mut parts);
            self.totals.neighbours.push(group, place);
        }
        self.totals.cells.push((group, parts), place);
        step.beyond
    }

    /// Writes what a row takes from the steps on either side, and parts it by those.
    #[inline(always)]
    fn neighbours(&self, row: Row, out: &mut [Quad], parts: &mut Parts) {
        let Row { shape, history, chain, .. } = row;
        let [line, start, before] = [chain.lines[0], chain.lines[1], chain.lines[2]];
        for lag in 0..self.lags {
            let out = &mut out[self.layout.lagged.start + lag * shape.e..][..shape.e];
            let (end, from) = (chain.lines[lag + 1], chain.lines[lag + 2]);
            if lag + 2 < chain.length {
                let earlier = (from, &self.steps[end], &self.residuals[end * shape.e..][..shape.e]);
                self.vectors.lagged((history, &self.guesses), earlier, out);
            } else {
                out.fill(Quad::default());
            }
        }
        let changes = &mut out[self.layout.inputs.clone()];
        let (back, on) = changes.split_at_mut(changes.len() / 2);
        self.vectors.input_changes(
            history,
            start,
            if chain.length > 2 { before } else { start },
            back,
        );
        self.vectors.input_changes(history, start, line, on);

        let y = &history.line(line)[..self.design.dim()];
        let is_y = |state: &[f64]| state[0] == y[0] && state[..y.len()] == *y;
        parts.put_if(is_y(history.line(start)), HELD, 0);
        if self.design.starts.iter().step_by(y.len()).any(|&first| first == y[0]) {
            parts.put_if(self.design.starts.chunks_exact(y.len()).any(is_y), RESTART, 0);
        }
        let Some(codes) = history.codes else { return };
        let is_known =
            chain.length > 2 && row.standings.is_none_or(|it| it[start] != Standing::Unsure);
        for (split, other) in
            [(PREVIOUS, if is_known { codes[before] } else { -1 }), (NEXT, codes[line])]
        {
            if other >= 0 && other != codes[start] {
                let id = history.modes[other as usize].id as usize;
                let part = if id < self.guesses.count() { id.min(NEIGHBOURS) } else { NEIGHBOURS };
                parts.put_if(true, split, part as u8);
            }
        }
    }

    #[inline(always)]
    fn follow(&self, history: &History, line: usize, chain: &mut Chain) {
        let (mut end, mut worst, mut length) = (line, USUAL, 1);
        chain.lines[0] = line;
        for at in 0..=self.lags.min(MOST_LAGS) {
            if let Some(start) = history.before(end) {
                worst = worst.max(self.steps[end].grade);
                (end, length) = (start, length + 1);
            }
            (chain.lines[at + 1], chain.worst[at]) = (end, worst);
        }
        chain.length = length;
    }

    #[inline(always)]
    fn count(&mut self, chain: &Chain, mode: u32, is_testable: bool) {
        let grade = chain.worst[0] as usize;
        self.counts.graded[mode as usize][grade] += 1;
        self.counts.untested[grade] += u64::from(!is_testable);
        let grades = chain.lines[..4].iter().map(|&line| self.steps[line].grade as usize);
        let least = if grade > 0 && chain.length > 4 { grades.min() } else { None };
        self.counts.stretches[least.unwrap_or(0)] += 1;
    }

    /// Writes and files the instruments of each memory, and the prediction from the longest.
    #[inline(always)]
    fn instrument(
        &mut self,
        Row { shape, history, chain, start, .. }: Row,
        (mode, standing, is_summable): (Mode, Option<Standing>, bool),
        [expected, image]: [&mut [Quad]; 2],
        out: &mut [Quad],
        parts: &mut Parts,
    ) {
        let Some(instruments) = &self.instruments else { return };
        for (which, &memory) in instruments.memories.iter().enumerate() {
            let (mut exists, mut is_in_time) = (memory + 1 < chain.length, false);
            if exists {
                // A label looks ahead, so only that of the row itself may choose the predictor.
                let (own, lines) = ((mode.first_fit, standing.is_some()), &chain.lines[1..]);
                let (log, room) = ((history, &self.guesses), (&mut *expected, &mut *image));
                is_in_time = instruments.predict(log, &lines[..=memory], own, room);
                for at in 0..image.len() {
                    image[at] = self.guesses.in_steps(expected[at], at);
                }
                // A row may be dropped for its past at no cost. Its z is then seldom too large.
                exists = within(image, if memory > 0 { LARGEST / 2.0 } else { LARGEST });
            }
            if which == 0 && memory > 0 {
                let predicted = &mut out[shape.z + shape.e..][..shape.z];
                for at in 0..image.len() {
                    predicted[at] = if exists { image[at] } else { Quad::default() }
                }
                parts.put_if(
                    true,
                    PREDICTED_SIZE,
                    self.vectors.size(predicted, &mut image[..shape.e]).1,
                );
                for at in 0..image.len() {
                    predicted[at] = predicted[at].rounded();
                }
            }
            if !(exists && is_in_time) {
                continue;
            }
            let both = &mut out[self.layout.instruments[which].start..];
            if is_summable && instruments.write(mode.first_fit, expected, both) {
                let part = standing.map_or(worst_grade(&chain.worst, memory), |it| it as u8);
                parts.put_if(true, SPLITS.len() + which, part);
                self.totals.instruments[which].1.push((mode.id, part), start);
            } else {
                self.counts.overflowed[which] += 1;
            }
        }
    }
}
