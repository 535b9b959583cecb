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
pub use totals::{Kind, Label, SPLITS};
pub use vectors::{POWER_STEP, SQUARE_STEP};

use dwell::{Labeller, Labels, Standing};
use guesses::{Guesses, Step, USUAL};
use instruments::{Instruments, worst_grade};
use layout::Layout;
use totals::{Cell, NO_PART, Totals};
use vectors::Vectors;

use crate::gram::LARGEST;
use crate::isa::Isa;
use crate::moments::BATCH;
use crate::quads::{Quad, each, within};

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
    shard: u64,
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
}

/// Room for one row: its z in steps, two more such vectors, and its place in the batch.
struct Scratch<'a> {
    z: &'a mut [Quad],
    expected: &'a mut [Quad],
    image: &'a mut [Quad],
    row: &'a mut [Quad],
    start: usize,
}

/// A row's lines: that of its y, of its x, and so on back, as far as its run and the lags go.
struct Chain {
    lines: [usize; MOST_LAGS + 2],
    length: usize,
    /// At each place, the worst grade of the row and of so many steps before it.
    worst: [u8; MOST_LAGS + 1],
}

impl StepSums {
    /// For the shard at this position. Rows that are no log have no `lags`. Returns `None` unless
    /// all the parts fit each other.
    pub fn new(
        design: Design,
        (shard, lags): (u64, usize),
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
            shard,
            lags,
            vectors: Vectors::new(&design),
            instruments: first.as_ref().map(|it| Instruments::new(it, &design, guesses.z_quads)),
            labeller: regions.map(|it| Labeller::new(it, &guesses, design.size(), memories[0])),
            totals: Totals::new(&layout, memories),
            counts: Counts::default(),
            extremes: Extremes::new(&design.thresholds),
            steps: Vec::new(),
            residuals: Vec::new(),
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
        let compared = isa.run(
            #[inline(always)]
            || labeller.compared(&history, &self.guesses),
        );
        let Labels { codes, standings, delayed, strays, brief } =
            labeller.labels(&history, &compared);
        let labelled = History { codes: Some(&codes), lines: &delayed, ..history };
        let found = |rows: Vec<usize>| (rows.len(), rows.first().copied().unwrap_or(0));
        Some([self.add_rows(isa, &labelled, Some(&standings)), found(strays), found(brief)])
    }

    /// The lower triangle of each label, and the widths of the splits by place.
    pub fn sums(&mut self) -> (impl Iterator<Item = (&Label, &Vec<i128>)>, [u32; 4]) {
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
        let (quads, stride) = (self.guesses.z_quads, self.layout.stride);
        self.steps.resize(history.previous.len(), Step::default());
        self.residuals.resize(self.steps.len() * self.guesses.e_quads, Quad::default());
        let mut batch = vec![Quad::default(); BATCH * stride];
        let mut room = vec![Quad::default(); 3 * quads];
        let (z, rest) = room.split_at_mut(quads);
        let (expected, image) = rest.split_at_mut(quads);
        let (mut far, mut guessed) = ((0, 0), 0);
        for (number, lines) in history.lines.chunks(BATCH).enumerate() {
            // Just in time, so that the residuals are still in the cache.
            let end = lines.iter().fold(guessed, |end, &line| end.max((line + 1) as usize));
            self.guess(isa, history, std::mem::replace(&mut guessed, end)..end);
            isa.run(
                #[inline(always)]
                || {
                    for (at, &line) in lines.iter().enumerate().filter(|it| *it.1 >= 0) {
                        let (start, index) = (at * stride, number * BATCH + at);
                        let row = &mut batch[start..][..stride];
                        let scratch = Scratch { z, expected, image, row, start };
                        if self.add_row(history, standings, (index, line as usize), scratch) {
                            far = (far.0 + 1, if far.0 == 0 { index } else { far.1 });
                        }
                    }
                },
            );
            self.totals.multiply(isa, &self.layout, &batch);
        }
        for &line in history.before_gaps {
            self.guesses.z_in_steps(history, line as usize, z);
            self.counts.beside_gaps[0][self.vectors.size(z, image).1 as usize] += 1;
        }
        far
    }

    #[inline(never)]
    fn guess(&mut self, isa: Isa, history: &History, lines: std::ops::Range<usize>) {
        let (guesses, quads) = (&self.guesses, self.guesses.e_quads);
        let compared = if history.codes.is_some() { 0 } else { guesses.count() };
        let mut room = vec![Quad::default(); guesses.z_quads + compared * quads];
        let (z, images) = room.split_at_mut(guesses.z_quads);
        isa.run(
            #[inline(always)]
            || {
                for line in lines {
                    let Some(start) = history.before(line) else { continue };
                    let e = &mut self.residuals[line * quads..][..quads];
                    self.steps[line] = guesses.step(history, (start, line), (z, images), e);
                }
            },
        );
    }

    /// Where a row is in its shard, where that is, and the row's run and its place in that.
    #[inline(always)]
    fn places(&self, history: &History, row: usize, line: usize) -> [u64; 4] {
        let [run, age] = [history.run[line], history.age[line] - 1].map(|it| it.max(0) as u64);
        [history.start + row as u64, self.shard, run, age]
    }

    /// Writes the vectors of a row, and files it under its labels. Returns whether it is far.
    #[inline(always)]
    fn add_row(
        &mut self,
        history: &History,
        standings: Option<&[Standing]>,
        (index, line): (usize, usize),
        mut scratch: Scratch,
    ) -> bool {
        let y = &mut scratch.image[..self.guesses.e_quads];
        each(y.len(), |at| y[at] = self.guesses.y(history, line, at));
        self.extremes.take(y, self.guesses.per_unit);
        let (step, chain) = (self.steps[line], self.chain(history, line));
        let (start, standing) = (chain.lines[1], standings.map(|it| it[line]));
        self.guesses.z_in_steps(history, start, scratch.z);
        let (size, size_part) = self.vectors.size(scratch.z, scratch.image);
        if chain.length == 2 && history.age[start] > 0 {
            self.counts.beside_gaps[1][size_part as usize] += 1;
        }
        if !step.sure || standing == Some(Standing::Unsure) {
            return false;
        }
        let (mode, mut parts) = (history.modes[step.code as usize], [NO_PART; 16]);
        let is_small = within(scratch.z, LARGEST / 2.0);
        let is_tested = is_small || within(scratch.z, LARGEST);
        if self.instruments.is_some() {
            self.count(&chain, mode.id, is_small && within(self.e(line), LARGEST / 2.0));
            let how = (mode, standing, is_tested && step.fits);
            self.instrument(history, &chain, how, &mut scratch, &mut parts);
        }
        if !is_tested {
            return false;
        }
        let group = (mode.id, chain.worst[self.lags.saturating_sub(1)] > USUAL);
        let (Scratch { z, row, start: place, .. }, layout) = (scratch, &self.layout);
        let e_of = |line: usize| &self.residuals[line * layout.e.len()..][..layout.e.len()];
        let older = (chain.length > 3).then(|| (&self.steps[chain.lines[2]], chain.lines[2]));
        let older = older.filter(|it| it.0.guessed).map(|(step, line)| (step.size, e_of(line)));
        let (e, squares) = (e_of(line), &mut row[layout.squares.clone()]);
        if self.vectors.squares(mode.id, (z, e, [size, step.size]), older, squares) {
            self.totals.squares.push(group, place);
        }
        if step.guessed && self.lags > 0 {
            self.vectors.powers(e, &mut row[layout.powers.clone()]);
            self.totals.powers.push(group, place);
        }
        if !step.fits {
            return step.beyond;
        }
        each(z.len(), |at| row[at] = z[at].rounded());
        each(e.len(), |at| row[layout.e.start + at] = e[at].rounded());
        let places = self.places(history, index, line);
        for at in 0..if self.lags > 0 { 4 } else { 2 } {
            parts[at] = (places[at] >> self.totals.widths[at]) as u8;
        }
        let one_if = |holds: bool| if holds { 0 } else { NO_PART };
        let is_in_tail = step.size > self.design.grade_edges[0].powi(2);
        [parts[4], parts[10], parts[11]] = [size_part, one_if(step.beyond), one_if(is_in_tail)];
        if self.lags > 0 {
            for (lag, out) in row[layout.lagged.clone()].chunks_exact_mut(e.len()).enumerate() {
                let (end, from) = (chain.lines[lag + 1], chain.lines[lag + 2]);
                if lag + 2 < chain.length {
                    let earlier = (from, &self.steps[end], e_of(end));
                    self.vectors.lagged((history, &self.guesses), earlier, out);
                } else {
                    out.fill(Quad::default());
                }
            }
            let before = (chain.length > 2).then_some(chain.lines[2]);
            let changes = &mut row[layout.inputs.clone()];
            self.vectors.input_changes(history, [before, Some(line)], z, changes);
            [parts[6], parts[7]] = self.switches(history, standings, &chain);
            let y = &history.line(line)[..self.design.dim()];
            let is_y = |state: &[f64]| state[0] == y[0] && state[..y.len()] == *y;
            parts[8] = one_if(self.design.starts.chunks_exact(y.len()).any(is_y));
            parts[9] = one_if(is_y(history.line(start)));
            self.totals.neighbours.push(group, place);
        }
        self.totals.cells.push(Cell { group, parts }, place);
        step.beyond
    }

    #[inline(always)]
    fn e(&self, line: usize) -> &[Quad] {
        &self.residuals[line * self.guesses.e_quads..][..self.guesses.e_quads]
    }

    #[inline(always)]
    fn chain(&self, history: &History, line: usize) -> Chain {
        let mut chain = Chain { lines: [line; MOST_LAGS + 2], length: 1, worst: [0; _] };
        let mut worst = USUAL;
        for at in 0..=self.lags {
            let end = chain.lines[at];
            if let Some(start) = history.before(end).filter(|_| chain.length == at + 1) {
                (chain.lines[at + 1], chain.length) = (start, at + 2);
                worst = worst.max(self.steps[end].grade);
            }
            chain.worst[at] = worst;
        }
        chain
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
        history: &History,
        chain: &Chain,
        (mode, standing, is_summable): (Mode, Option<Standing>, bool),
        scratch: &mut Scratch,
        parts: &mut [u8; 16],
    ) {
        let (Some(instruments), Scratch { expected, image, row, start, .. }) =
            (&self.instruments, scratch)
        else {
            return;
        };
        for (which, &memory) in instruments.memories.iter().enumerate() {
            let (mut exists, mut is_in_time) = (memory + 1 < chain.length, false);
            if exists {
                // A label looks ahead, so only that of the row itself may choose the predictor.
                let (own, lines) = ((mode.first_fit, standing.is_some()), &chain.lines[1..]);
                let (log, room) = ((history, &self.guesses), (&mut **expected, &mut **image));
                is_in_time = instruments.predict(log, &lines[..=memory], own, room);
                each(image.len(), |at| image[at] = self.guesses.in_steps(expected[at], at));
                // A row may be dropped for its past at no cost. Its z is then seldom too large.
                exists = within(image, if memory > 0 { LARGEST / 2.0 } else { LARGEST });
            }
            if which == 0 && memory > 0 {
                let predicted = &mut row[self.layout.predicted.clone()];
                each(image.len(), |at| {
                    predicted[at] = if exists { image[at] } else { Quad::default() }
                });
                parts[5] = self.vectors.size(predicted, image).1;
                each(image.len(), |at| predicted[at] = predicted[at].rounded());
            }
            if !(exists && is_in_time) {
                continue;
            }
            let both = &mut row[self.layout.instruments[which].clone()];
            if is_summable && instruments.write(mode.first_fit, expected, both) {
                let part = standing.map_or(worst_grade(&chain.worst, memory), |it| it as u8);
                parts[SPLITS.len() + which] = part;
                self.totals.instruments[which].1.push((mode.id, part), *start);
            } else {
                self.counts.overflowed[which] += 1;
            }
        }
    }

    /// The parts of a row by the mode of the step before and of the step after, if those differ.
    #[inline(always)]
    fn switches(
        &self,
        history: &History,
        standings: Option<&[Standing]>,
        chain: &Chain,
    ) -> [u8; 2] {
        let Some(codes) = history.codes else { return [NO_PART; 2] };
        let [line, start, before] = [chain.lines[0], chain.lines[1], chain.lines[2]];
        let part = |other: i64| match usize::try_from(other) {
            Ok(code) if other != codes[start] => match history.modes[code].id as usize {
                id if id < self.guesses.count() => id.min(NEIGHBOURS) as u8,
                _ => NEIGHBOURS as u8,
            },
            _ => NO_PART,
        };
        let is_known = chain.length > 2 && standings.is_none_or(|it| it[start] != Standing::Unsure);
        [if is_known { part(codes[before]) } else { NO_PART }, part(codes[line])]
    }
}
