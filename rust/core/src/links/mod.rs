//! Which row of a log follows which, as runs interleave and blocks and files end.
//!
//! Blocks of rows go into a `Table`, after the last lines of their runs from earlier tables. What
//! looks wrong is only pointed out: the caller judges it, and words the error.

mod clock;
pub mod copies;
pub mod digest;
pub mod labels;
mod runs;
mod table;
pub mod visits;

use std::ops::Range;

use serde::{Deserialize, Serialize};

pub use clock::Clock;
use clock::{Time, elapsed};
use labels::Words;
use runs::{Run, Runs};
use table::{Line, NONE};
pub use table::{Shape, Table};

use crate::isa::Isa;
use crate::rows::Rows;

/// With so many more rows of one run in a row, it pays to link them a column at a time.
const LONG: usize = 8;

/// Why a step is left out.
#[derive(Clone, Copy, PartialEq)]
enum Cause {
    Gap = 1,
    Lacking,
    Broken,
    Early,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Settings {
    pub shape: Shape,
    /// How many steps before each pair its table must hold.
    pub lags: usize,
    /// None if the rows have no times.
    pub clock: Option<Clock>,
    /// How many runs may be under way at once; None if each ends where the next begins.
    pub most_runs: Option<usize>,
    /// Whether only the first step of each run is wanted.
    pub first_only: bool,
    /// The pair from which visits are measured.
    pub origin: i64,
}

/// Consecutive rows of one sheet. Each slice has an entry for each row.
pub struct Block<'a> {
    /// The states and then the inputs, in groups of adjacent columns.
    pub parts: &'a [Rows<'a, f64>],
    /// A negative mode is missing.
    pub modes: Option<&'a [i64]>,
    pub runs: Option<&'a [i64]>,
    /// A column for each entry of a `Time`.
    pub times: Option<[&'a [f64]; 4]>,
    /// How many lines of text above each row are not rows.
    pub skipped: Option<&'a [i64]>,
    /// How many rows all earlier sheets have.
    pub sheet_start: i64,
}

/// A row of a block that stops the reading.
pub enum Fault {
    Infinite {
        row: usize,
        column: usize,
    },
    /// Its run was taken to be over.
    Returned {
        row: usize,
    },
}

/// One reading of a log.
#[derive(Serialize, Deserialize)]
pub struct Linker {
    settings: Settings,
    runs: Runs,
    words: Words,
    /// How many rows, runs and pairs there were so far.
    pub rows: i64,
    started: i64,
    pub pairs: i64,
    /// The serial number of the last row that was no repeat.
    latest: i64,
    #[serde(skip)]
    table: Table,
}

impl Linker {
    pub fn new(settings: Settings) -> Self {
        let (runs, words, table) = Default::default();
        Self { settings, runs, words, rows: 0, started: 0, pairs: 0, latest: NONE, table }
    }

    /// All that a reading needs in order to go on from here; None unless the table was just taken.
    pub fn saved(&self) -> Option<Vec<u8>> {
        (self.table.len() == 0).then(|| postcard::to_allocvec(self).expect("it is plain data"))
    }

    pub fn restored(saved: &[u8]) -> Option<Self> {
        postcard::from_bytes(saved).ok()
    }

    pub fn shape(&self) -> Shape {
        self.settings.shape
    }

    /// The modes of each word so far, the oldest first. With stacked rows, a line's mode is a word.
    pub fn words(&self) -> &[Vec<i64>] {
        &self.words.all
    }

    /// Whether the table has enough new lines to pay for those that were carried into it.
    pub fn is_ripe(&self) -> bool {
        3 * self.table.carried <= 2 * self.table.len()
    }

    pub fn push(&mut self, isa: Isa, block: &Block) -> Result<(), Fault> {
        isa.run(
            #[inline(always)]
            || self.link_all(block),
        )
    }

    #[inline(always)]
    fn link_all(&mut self, block: &Block) -> Result<(), Fault> {
        let (Settings { shape, clock, .. }, count) = (self.settings, block.parts[0].len());
        let mut stretches = Vec::new();
        let mut row = 0;
        while row < count {
            let key = block.runs.map_or(0, |keys| keys[row]);
            let length = block.runs.map_or(count, |keys| {
                keys[row..].iter().take_while(|&&other| other == key).count()
            });
            let slot = self.runs.wake(key, &mut self.table, clock.is_some());
            stretches.push((slot.ok_or(Fault::Returned { row })?, row..row + length));
            row += length;
        }
        let finite = self.table.append(shape, block.parts, clock.is_some());
        if !finite {
            let infinite = |row: usize| {
                let mut entries = block.parts.iter().flat_map(|part| part.row(row));
                Some(Fault::Infinite { row, column: entries.position(|it| it.is_infinite())? })
            };
            (0..count).find_map(infinite).map_or(Ok(()), Err)?;
        }
        let (mut runs, plain) = (std::mem::take(&mut self.runs), finite && shape.stack == 1);
        for (slot, mut rows) in stretches {
            let run = runs.awake(slot);
            while let Some(row) = rows.next() {
                self.link(run, block, row, finite);
                if plain && rows.len() >= LONG {
                    rows.start = self.link_plain(run, block, rows.clone());
                }
            }
        }
        self.runs = runs;
        self.rows += count as i64;
        Ok(())
    }

    /// Hands over the table, and starts another.
    pub fn take(&mut self) -> Table {
        self.runs.rest(&self.table, self.settings.lags + 1, self.settings.most_runs, self.latest);
        std::mem::take(&mut self.table)
    }

    /// Does what `link` would for the first of these finite `rows` of one run, up to any that does
    /// not simply make a pair with the row above. Returns that row.
    #[inline(always)]
    fn link_plain(&mut self, run: &mut Run, block: &Block, rows: Range<usize>) -> usize {
        let Settings { clock, first_only, origin, .. } = self.settings;
        let follows = run.last.serial + 1 == self.rows + rows.start as i64;
        if first_only || run.lacking || !follows || self.pairs < origin {
            return rows.start;
        }
        // Looking far ahead would be wasted where such rows are rare.
        let mut end = rows.end.min(rows.start + 4 * LONG + 4 * run.depth);
        let mut end_at = |column: Option<&[i64]>, is_odd: &dyn Fn(i64) -> bool| {
            let odd = column.and_then(|it| it[rows.start..end].iter().position(|&it| is_odd(it)));
            end = odd.map_or(end, |at| rows.start + at);
        };
        end_at(block.modes, &|mode| mode < 0);
        end_at(block.skipped, &|skipped| skipped != run.skipped);
        if let (Some(clock), Some(times)) = (clock, block.times) {
            let times = times.map(|column| &column[rows.start - 1..end]);
            let (count, drifts) = run.drift.add_singles(clock, times);
            (end, self.table.doubtful) = (rows.start + count, self.table.doubtful || drifts);
        }
        let (rows, count) = (rows.start..end, end - rows.start);
        self.table.add_pairs((&mut run.last, &mut run.acted), rows, block.modes, block.times);
        (run.line, run.steps) = (run.line + count as i64, run.steps + count as i64);
        (run.mode, run.depth) = (run.last.mode, run.depth + count);
        (self.pairs, self.latest) = (self.pairs + count as i64, run.last.serial);
        end
    }

    /// Adds the line of a `row` of the block, whose values are in place already.
    #[inline(always)]
    fn link(&mut self, run: &mut Run, block: &Block, row: usize, finite: bool) {
        let Settings { shape, clock, first_only, origin, .. } = self.settings;
        let (line, table, serial) = (self.table.len(), &mut self.table, self.rows + row as i64);
        let mode = block.modes.map_or(0, |modes| modes[row].max(NONE));
        let skipped = block.skipped.map_or(0, |skipped| skipped[row]);
        let time: Time =
            block.times.map_or([0.0; 4], |[a, b, c, d]| [a[row], b[row], c[row], d[row]]);
        let (lacks_state, lacks_input) =
            if finite { (false, false) } else { table.lacks(shape, line) };

        let (across, length) =
            (run.last.serial < block.sheet_start, elapsed(&run.last.time, &time));
        let timed = clock.is_some() && run.line != NONE;
        if timed && length == 0.0 && run.last.serial == self.latest && run.mode == mode {
            if table.repeats(shape, run.line as usize, line) {
                table.add(
                    &Line { mode: NONE, age: NONE, held: 0, serial, ..run.last },
                    NONE,
                    NONE,
                    true,
                );
                return;
            }
        } else if timed && across && length < 0.0 {
            // Where time starts again in another file, so does the naming of runs.
            run.line = NONE;
        }

        let (before, mut previous, mut held) = (run.line, NONE, 0);
        if before == NONE {
            (run.steps, run.depth, run.last.run) = (0, 0, self.started);
            self.started += 1;
        } else {
            let mut cause = (run.lacking || lacks_state).then_some(Cause::Lacking);
            if let Some(clock) = clock {
                let count = clock.count(length);
                let drifts = run.drift.add(clock, count, length, &time);
                table.doubtful |=
                    drifts || (count == 0.0 && !across) || (count > 1.0 && run.steps == 0);
                if count != 1.0 {
                    let known = if count > 1.0 { Cause::Gap } else { Cause::Broken };
                    cause = Some(if count.is_nan() { Cause::Lacking } else { known });
                }
            } else if across || skipped != run.skipped {
                cause = Some(Cause::Broken);
            }
            (run.steps, run.depth) =
                (run.steps + 1, if cause.is_none() { run.depth + 1 } else { 0 });
            match cause.or((run.depth < shape.stack).then_some(Cause::Early)) {
                None => {
                    previous = before;
                    if self.pairs >= origin {
                        held = visits::held(run.last.held, run.acted != run.last.mode);
                    }
                    if !first_only || run.last.age == 0 {
                        table.pairs.push(line as i64);
                        self.pairs += 1;
                    }
                }
                Some(cause) if !first_only => {
                    table.left_out.push([self.pairs, cause as i64, before])
                }
                Some(_) => {}
            }
        }

        let mut word = mode;
        if shape.stack > 1 {
            table.stack(shape, line, (run.depth > 0).then_some(before as usize));
            word = self.words.after(&mut run.recent, run.depth, mode, shape.stack);
        }
        let age = (run.steps + 1 - shape.stack as i64).max(0);
        run.acted = run.last.mode;
        run.last = Line { mode: word, age, run: run.last.run, serial, held, time };
        table.add(&run.last, before, previous, clock.is_some());
        (run.line, run.mode, run.skipped) = (line as i64, mode, skipped);
        run.lacking = mode == NONE || lacks_state || lacks_input;
        self.latest = serial;
    }
}
