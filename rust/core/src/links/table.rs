//! Rows of a log as the lines of a table, each of which knows the line before it in its run.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::clock::Time;
use super::visits;
use crate::rows::Rows;

/// No line, or no mode.
pub(super) const NONE: i64 = -1;
/// So many rows stay in the nearest cache while their columns are put in place.
const TILE: usize = 256;

/// A line holds the states of its last `stack` rows, the newest first, and then their inputs.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Shape {
    pub states: usize,
    pub inputs: usize,
    pub stack: usize,
}

impl Shape {
    pub fn width(self) -> usize {
        (self.states + self.inputs) * self.stack
    }
}

/// What a table holds of one line, beside its values and links.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Line {
    pub mode: i64,
    pub age: i64,
    pub run: i64,
    pub serial: i64,
    pub held: i64,
    pub time: Time,
}

/// The last lines of a run, the oldest first. A sound step leads from each to the next.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Tail {
    lines: Vec<Line>,
    values: Vec<f64>,
}

/// The columns are those of `History` in `sources/context.py`.
#[derive(Default)]
pub struct Table {
    pub values: Vec<f64>,
    pub modes: Vec<i64>,
    pub previous: Vec<i64>,
    pub age: Vec<i64>,
    pub run: Vec<i64>,
    pub serial: Vec<i64>,
    pub held: Vec<i64>,
    /// Each line's time, and the line before it even if the step is not sound. Empty without times.
    pub times: Vec<Time>,
    pub before: Vec<i64>,
    /// The line of each pair's y.
    pub pairs: Vec<i64>,
    /// For each step that gives no pair: how many pairs come before it, why, and its first line.
    pub left_out: Vec<[i64; 3]>,
    /// Whether the times may be such that the log must be refused.
    pub doubtful: bool,
    /// How many of the lines come from earlier tables.
    pub(super) carried: usize,
}

impl Table {
    pub(super) fn len(&self) -> usize {
        self.serial.len()
    }

    /// Adds the values of lines that are yet to be added. Tells whether they are all finite.
    #[inline(always)]
    pub(super) fn append(&mut self, shape: Shape, parts: &[Rows<f64>], timed: bool) -> bool {
        let (count, width, mut finite) = (parts[0].len(), shape.width(), true);
        let Self { modes, previous, age, run, serial, held, pairs, .. } = self;
        for column in [modes, previous, age, run, serial, held, pairs] {
            column.reserve(count);
        }
        self.values.reserve(count * width);
        if timed {
            self.times.reserve(count);
            self.before.reserve(count);
        }
        for first in (0..count).step_by(TILE) {
            let (start, rows) = (self.values.len(), first..count.min(first + TILE));
            self.values.resize(start + rows.len() * width, 0.0);
            let (tile, mut column) = (&mut self.values[start..], 0);
            for part in parts {
                let (rows, lines) = (rows.clone(), &mut tile[column..]);
                match part.dim() {
                    1 => {
                        (0..).zip(part.column(0, rows)).for_each(|(at, it)| lines[at * width] = it)
                    }
                    2..4 => copy::<2>(part, rows, lines, width),
                    4..8 => copy::<4>(part, rows, lines, width),
                    _ => copy::<8>(part, rows, lines, width),
                }
                column += part.dim();
            }
            // Only the exponent of a NaN or an infinity carries into the sign.
            let carry = |value: &f64| (value.to_bits() & 0x7ff << 52) + (1 << 52);
            finite &= tile.iter().fold(0, |all, value| all | carry(value)) >> 63 == 0;
            if shape.stack > 1 {
                let inputs = shape.states..shape.states + shape.inputs;
                let lines = tile.chunks_exact_mut(width);
                lines.for_each(|it| it.copy_within(inputs.clone(), shape.states * shape.stack));
            }
        }
        finite
    }

    /// Adds a line whose values are there already.
    #[inline(always)]
    pub(super) fn add(&mut self, line: &Line, before: i64, previous: i64, timed: bool) {
        self.modes.push(line.mode);
        self.previous.push(previous);
        self.age.push(line.age);
        self.run.push(line.run);
        self.serial.push(line.serial);
        self.held.push(line.held);
        if timed {
            self.times.push(line.time);
            self.before.push(before);
        }
    }

    /// Adds these `rows` as lines, of which each makes a pair with the line above. `last` is the
    /// present last line and `acted` the mode of the line above that; both are moved on.
    #[inline(always)]
    pub(super) fn add_pairs(
        &mut self,
        (last, acted): (&mut Line, &mut i64),
        rows: Range<usize>,
        modes: Option<&[i64]>,
        times: Option<[&[f64]; 4]>,
    ) {
        let (first, count) = (self.len(), rows.len() as i64);
        let from = |start: i64| start..start + count;
        self.pairs.extend(from(first as i64));
        self.previous.extend(from(first as i64 - 1));
        self.age.extend(from(last.age + 1));
        self.serial.extend(from(last.serial + 1));
        self.run.resize(first + rows.len(), last.run);
        match modes {
            Some(modes) => self.modes.extend(&modes[rows.clone()]),
            None => self.modes.resize(first + rows.len(), 0),
        }
        let (mut held, mut mode, end) = (last.held, *acted, self.len() - 1);
        self.held.extend(self.modes[first - 1..end].iter().map(|&next| {
            (held, mode) = (visits::held(held, next != mode), next);
            held
        }));
        if let Some(times) = times {
            let [a, b, c, d] = times.map(|column| &column[rows.clone()]);
            self.times.extend((0..rows.len()).map(|at| [a[at], b[at], c[at], d[at]]));
            self.before.extend(from(first as i64 - 1));
        }
        (*last, *acted) = (self.line(end), mode);
    }

    fn line(&self, at: usize) -> Line {
        let time = self.times.get(at).copied().unwrap_or_default();
        let (age, run, serial) = (self.age[at], self.run[at], self.serial[at]);
        Line { mode: self.modes[at], age, run, serial, held: self.held[at], time }
    }

    /// The states and the inputs of the newest row of a line.
    fn newest(&self, shape: Shape, at: usize) -> [&[f64]; 2] {
        let line = &self.values[at * shape.width()..];
        [&line[..shape.states], &line[shape.states * shape.stack..][..shape.inputs]]
    }

    /// Whether a line's own row lacks a state, and whether it lacks an input.
    pub(super) fn lacks(&self, shape: Shape, at: usize) -> (bool, bool) {
        self.newest(shape, at).map(|side| side.iter().any(|value| value.is_nan())).into()
    }

    pub(super) fn repeats(&self, shape: Shape, earlier: usize, later: usize) -> bool {
        let [earlier, later] =
            [earlier, later].map(|at| self.newest(shape, at).into_iter().flatten());
        earlier.zip(later).all(|(a, b)| a == b || (a.is_nan() && b.is_nan()))
    }

    /// Fills in the older rows of a line from the line `before`, or else marks them as missing.
    pub(super) fn stack(&mut self, shape: Shape, at: usize, before: Option<usize>) {
        let width = shape.width();
        for (start, size) in [(0, shape.states), (shape.states * shape.stack, shape.inputs)] {
            let (to, count) = (at * width + start + size, size * (shape.stack - 1));
            match before.map(|before| before * width + start) {
                Some(from) => self.values.copy_within(from..from + count, to),
                None => self.values[to..to + count].fill(f64::NAN),
            }
        }
    }

    /// Up to `most` lines that end in the line `last`.
    pub(super) fn tail(&self, last: usize, most: usize, chain: &mut Vec<usize>) -> Tail {
        let earlier = |&at: &usize| usize::try_from(self.previous[at]).ok();
        chain.clear();
        chain.extend(std::iter::successors(Some(last), earlier).take(most));
        let width = self.values.len() / self.len();
        let mut values = Vec::with_capacity(chain.len() * width);
        let lines = chain.iter().rev().map(|&at| {
            values.extend(&self.values[at * width..][..width]);
            self.line(at)
        });
        Tail { lines: lines.collect(), values }
    }

    /// Adds the lines of a tail, and returns the last.
    pub(super) fn carry(&mut self, tail: Tail, timed: bool) -> i64 {
        let mut last = NONE;
        self.values.extend(tail.values);
        for line in &tail.lines {
            self.add(line, last, last, timed);
            last = self.len() as i64 - 1;
        }
        self.carried += tail.lines.len();
        last
    }
}

/// Copies the `rows` of a part of `N` columns or more to the start of each line, `N` entries at a
/// time. For short rows, this is faster than calls to `memcpy`.
#[inline(always)]
fn copy<const N: usize>(part: &Rows<f64>, rows: Range<usize>, lines: &mut [f64], width: usize) {
    for column in (0..part.dim()).step_by(N).map(|column| column.min(part.dim() - N)) {
        for (row, line) in rows.clone().zip(lines.chunks_mut(width)) {
            line[column..column + N].copy_from_slice(&part.row(row)[column..column + N]);
        }
    }
}
