//! Writes the vectors of a batch of rows, and files each row under its labels.
//!
//! The work on one row is a long chain of results that wait for each other. So it is done in short
//! passes over the batch, in which the processor can overlap several rows.

use std::ops::Range;

use super::batch::{Batch, Chain, MOST_LAGS, Row};
use super::dwell::Standing;
use super::guesses::{Shape, USUAL};
use super::history::History;
use super::instruments::worst_grade;
use super::totals::{
    FAR, HELD, NEXT, PREDICTED_SIZE, PREVIOUS, Parts, RESTART, SIZE, SPLITS, TAIL,
};
use super::{NEIGHBOURS, StepSums};
use crate::gram::LARGEST;
use crate::isa::Isa;
use crate::quads::{Quad, within};

type Log<'a> = (&'a History<'a>, Option<&'a [Standing]>);

impl StepSums {
    /// Sums the table's `rows`, of which there are at most `BATCH`.
    pub(super) fn add_batch(&mut self, isa: Isa, log: Log, rows: Range<usize>, batch: &mut Batch) {
        batch.count = 0;
        for index in rows {
            if let Ok(line) = usize::try_from(log.0.lines[index]) {
                self.begin(log, (index, line), &mut batch.rows[batch.count]);
                batch.count += 1;
            }
        }
        let (history, stride) = (log.0, self.layout.stride);
        macro_rules! pass {
            (|$shape:pat_param, $row:ident, $out:ident, $room:pat_param| $work:expr) => {
                self.guesses.shape.run(
                    isa,
                    #[inline(always)]
                    |$shape, $room| {
                        for $row in &mut batch.rows[..batch.count] {
                            let $out = &mut batch.vectors[$row.start..][..stride];
                            $work;
                        }
                    },
                )
            };
        }
        pass!(|shape, row, out, [y, ..]| self.measure(history, shape, row, y, out));
        let memories = self.instruments.as_ref().map_or(0, |it| it.memories.len());
        for which in 0..memories {
            pass!(|_, row, out, [a, b, _]| self.predict(history, which, row, [a, b], out));
            pass!(|shape, row, out, [image, ..]| self.whiten(which, shape, row, image, out));
            pass!(|shape, row, out, _| self.instrument(which, shape, row, out));
        }
        pass!(|shape, row, out, _| self.squares_and_powers(shape, row, out));
        pass!(|shape, row, out, _| self.file(log, shape, row, out));
        self.totals.multiply(isa, &self.layout, &batch.vectors);
    }

    /// Follows a row back through its run.
    #[inline(always)]
    fn begin(&self, (history, standings): Log, (index, line): (usize, usize), row: &mut Row) {
        let (chain, mut end, mut worst, mut length) = (&mut row.chain, line, USUAL, 1);
        chain.lines[0] = line;
        for at in 0..=self.lags.min(MOST_LAGS) {
            if let Some(start) = history.before(end) {
                worst = worst.max(self.steps[end].grade);
                (end, length) = (start, length + 1);
            }
            (chain.lines[at + 1], chain.worst[at]) = (end, worst);
        }
        chain.length = length;
        (row.index, row.step, row.parts) = (index, self.steps[line], Parts::NONE);
        row.standing = standings.map(|it| it[line]);
        row.counts = row.step.sure && row.standing != Some(Standing::Unsure);
        row.mode = history.modes[row.step.code as usize];
        row.group = (row.mode.id, row.chain.worst[self.lags.saturating_sub(1)] > USUAL);
    }

    #[inline(always)]
    fn residual(&self, shape: Shape, line: usize) -> &[Quad] {
        &self.residuals[line * shape.e..][..shape.e]
    }

    /// Writes z, not yet rounded, and counts the row by its sizes.
    #[inline(always)]
    fn measure(
        &mut self,
        history: &History,
        shape: Shape,
        row: &mut Row,
        y: &mut [Quad],
        out: &mut [Quad],
    ) {
        let (chain, y, z) = (&row.chain, &mut y[..shape.e], &mut out[..shape.z]);
        let [line, start] = [chain.lines[0], chain.lines[1]];
        for at in 0..shape.e {
            y[at] = self.guesses.y(history, line, at);
        }
        if self.extremes.may_keep(y, self.guesses.per_unit) {
            self.extremes.keep(history.line(line), self.guesses.per_unit);
        }
        self.guesses.z_in_steps(history, start, z);
        let (size, part) = self.vectors.size(z, y);
        if chain.length == 2 && history.age[start] > 0 {
            self.counts.beside_gaps[1][part as usize] += 1;
        }
        let is_small = within(z, LARGEST / 2.0);
        (row.size, row.is_tested) = (size, row.counts && (is_small || within(z, LARGEST)));
        row.parts.put_if(true, SIZE, part);
        if row.counts && self.instruments.is_some() {
            let is_testable = is_small && within(self.residual(shape, line), LARGEST / 2.0);
            let grade = chain.worst[0] as usize;
            self.counts.graded[row.mode.id as usize][grade] += 1;
            self.counts.untested[grade] += u64::from(!is_testable);
            let grades = chain.lines[..4].iter().map(|&line| self.steps[line].grade as usize);
            let least = if grade > 0 && chain.length > 4 { grades.min() } else { None };
            self.counts.stretches[least.unwrap_or(0)] += 1;
        }
    }

    /// Writes the prediction of z from one of the memories, where ζ/‖ζ‖ will be.
    #[inline(always)]
    fn predict(
        &self,
        history: &History,
        which: usize,
        row: &mut Row,
        [expected, image]: [&mut [Quad]; 2],
        out: &mut [Quad],
    ) {
        let Some(instruments) = &self.instruments else { return };
        let memory = instruments.memories[which];
        row.is_predicted = row.counts && memory + 1 < row.chain.length;
        if row.is_predicted {
            // A label looks ahead, so only that of the row itself may choose the predictor.
            let (own, lines) =
                ((row.mode.first_fit, row.standing.is_some()), &row.chain.lines[1..]);
            let (log, room) = ((history, &self.guesses), (&mut *expected, image));
            row.is_instrumented = instruments.predict(log, &lines[..=memory], own, room);
            let first = self.layout.instruments[which].start + expected.len();
            out[first..][..expected.len()].copy_from_slice(expected);
        }
    }

    /// Writes ζ, not yet in its steps, and the prediction from the longest memory.
    #[inline(always)]
    fn whiten(
        &self,
        which: usize,
        shape: Shape,
        row: &mut Row,
        image: &mut [Quad],
        out: &mut [Quad],
    ) {
        let Some(instruments) = &self.instruments else { return };
        let (out, both) = out.split_at_mut(self.layout.instruments[which].start);
        let (zeta, expected) = both[..2 * shape.z].split_at_mut(shape.z);
        let memory = instruments.memories[which];
        for at in 0..shape.z {
            image[at] = self.guesses.in_steps(expected[at], at);
        }
        // A row may be dropped for its past at no cost. Its z is then seldom too large.
        row.is_predicted &= within(image, if memory > 0 { LARGEST / 2.0 } else { LARGEST });
        row.is_instrumented &= row.is_predicted;
        if which == 0 && memory > 0 {
            let predicted = &mut out[shape.z + shape.e..][..shape.z];
            if !row.is_predicted {
                image.fill(Quad::default());
            }
            for at in 0..shape.z {
                predicted[at] = image[at].rounded();
            }
            let part = self.vectors.size(image, &mut zeta[..shape.e]).1;
            row.parts.put_if(true, PREDICTED_SIZE, part);
        }
        if row.is_instrumented {
            row.length = instruments.whiten(row.mode.first_fit, expected, zeta);
        }
    }

    /// Brings the instruments of one memory into their steps, and files them.
    #[inline(always)]
    fn instrument(&mut self, which: usize, shape: Shape, row: &mut Row, out: &mut [Quad]) {
        let Some(instruments) = self.instruments.as_ref().filter(|_| row.is_instrumented) else {
            return;
        };
        if !(row.is_tested && row.step.fits && row.length.is_finite()) {
            self.counts.overflowed[which] += 1;
            return;
        }
        let both = &mut out[self.layout.instruments[which].start..][..2 * shape.z];
        instruments.in_steps(row.length, both);
        let grade = worst_grade(&row.chain.worst, instruments.memories[which]);
        let part = row.standing.map_or(grade, |it| it as u8);
        row.parts.put_if(true, SPLITS.len() + which, part);
        self.totals.instruments[which].1.push((row.mode.id, part), row.start);
    }

    #[inline(always)]
    fn squares_and_powers(&mut self, shape: Shape, row: &Row, out: &mut [Quad]) {
        if !row.is_tested {
            return;
        }
        let (e, before) = (self.residual(shape, row.chain.lines[0]), row.chain.lines[2]);
        let is_older = row.chain.length > 3 && self.steps[before].guessed;
        let older = if is_older {
            Some((self.steps[before].size, self.residual(shape, before)))
        } else {
            None
        };
        let has_powers = row.step.guessed && self.lags > 0;
        if has_powers {
            self.vectors.powers(e, &mut out[self.layout.powers.start..]);
        }
        let (z, squares) = out.split_at_mut(self.layout.squares.start);
        let own = (&z[..shape.z], e, [row.size, row.step.size]);
        if self.vectors.squares(row.mode.id, own, older, squares) {
            self.totals.squares.push(row.group, row.start);
        }
        if has_powers {
            self.totals.powers.push(row.group, row.start);
        }
    }

    /// Rounds z and e, writes the neighbours, and files the row in its cell.
    #[inline(always)]
    fn file(&mut self, log: Log, shape: Shape, row: &Row, out: &mut [Quad]) {
        if !(row.is_tested && row.step.fits) {
            return;
        }
        let (line, mut parts) = (row.chain.lines[0], row.parts);
        let e = self.residual(shape, line);
        for at in 0..shape.z {
            out[at] = out[at].rounded();
        }
        for at in 0..shape.e {
            out[shape.z + at] = e[at].rounded();
        }
        let places = self.places(log.0, row.index, line);
        for at in 0..4 {
            parts.put_if(at < 2 || self.lags > 0, at, (places[at] >> self.totals.widths[at]) as u8);
        }
        parts.put_if(row.step.beyond, FAR, 0);
        parts.put_if(row.step.size > self.design.grade_edges[0].powi(2), TAIL, 0);
        if self.lags > 0 {
            self.neighbours(log, shape, &row.chain, out, &mut parts);
            self.totals.neighbours.push(row.group, row.start);
        }
        self.totals.cells.push((row.group, parts), row.start);
    }

    /// Writes what a row takes from the steps on either side, and parts it by those.
    #[inline(always)]
    fn neighbours(
        &self,
        (history, standings): Log,
        shape: Shape,
        chain: &Chain,
        out: &mut [Quad],
        parts: &mut Parts,
    ) {
        let [line, start, before] = [chain.lines[0], chain.lines[1], chain.lines[2]];
        for lag in 0..self.lags {
            let out = &mut out[self.layout.lagged.start + lag * shape.e..][..shape.e];
            let (end, from) = (chain.lines[lag + 1], chain.lines[lag + 2]);
            if lag + 2 < chain.length {
                let earlier = (from, &self.steps[end], self.residual(shape, end));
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
        let is_known = chain.length > 2 && standings.is_none_or(|it| it[start] != Standing::Unsure);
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
}
