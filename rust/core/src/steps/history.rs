//! A stretch of a log, as a table of lines in which each knows the one before it in its run.

use std::array::from_fn;

use crate::quads::Quad;

/// What a code of the table stands for.
#[derive(Clone, Copy, Default)]
pub struct Mode {
    /// Its number in the sums. The modes that have a guess come first, in the order of those.
    pub id: u32,
    /// Among the fits to the first rows: its own, if it has one, and the one that its ζ uses.
    pub predictor: Option<usize>,
    pub first_fit: usize,
}

#[derive(Clone, Copy)]
pub struct History<'a> {
    /// For each line, its `width` states and inputs.
    pub values: &'a [f64],
    pub width: usize,
    /// For each line: the earlier one from which a sound step leads to it, or −1; the place among
    /// `modes` of the mode that acts from it, or −1; how many lines come before it in its run; how
    /// many runs started before that; and a number that rises through the whole log.
    pub previous: &'a [i64],
    pub codes: Option<&'a [i64]>,
    pub age: &'a [i64],
    pub run: &'a [i64],
    pub serial: &'a [i64],
    pub modes: &'a [Mode],
    /// The lines in which the rows end, the position of their shard, and the first's place in it.
    pub lines: &'a [i64],
    pub shard: u64,
    pub start: u64,
    /// The lines from which a step was left out, although a sound one led to them.
    pub before_gaps: &'a [i64],
}

impl History<'_> {
    /// Whether the columns have one length, and every place in them exists.
    pub(super) fn is_sound(&self) -> bool {
        let count = self.previous.len();
        let columns = [self.age, self.run, self.serial, self.codes.unwrap_or(self.age)];
        let below =
            |places: &[i64], end: usize| places.iter().fold(-1, |a, &b| a.max(b)) < end as i64;
        let has_step = |&line: &i64| self.previous.get(line as usize).is_some_and(|&it| it >= 0);
        self.values.len() == count * self.width
            && columns.iter().all(|column| column.len() == count)
            && self.previous.iter().zip(0..).fold(true, |all, (&it, line)| all & (it < line))
            && below(self.codes.unwrap_or(&[]), self.modes.len())
            && self.lines.iter().all(has_step)
            && self.before_gaps.iter().all(|&line| (line as usize) < count)
    }

    #[inline(always)]
    pub(super) fn before(&self, line: usize) -> Option<usize> {
        usize::try_from(self.previous[line]).ok()
    }

    #[inline(always)]
    pub(super) fn line(&self, line: usize) -> &[f64] {
        &self.values[line * self.width..][..self.width]
    }

    /// Four entries of a line, with zeros in the lanes in which `mask` has no bits.
    #[inline(always)]
    pub(super) fn quad(&self, line: usize, first: usize, mask: Quad) -> Quad {
        let first = line * self.width + first;
        let quad = match self.values.get(first..first + 4) {
            Some(four) => Quad([four[0], four[1], four[2], four[3]]),
            None => self.last_quad(first),
        };
        quad.bitwise(mask, |entry, mask| entry & mask)
    }

    #[cold]
    fn last_quad(&self, first: usize) -> Quad {
        Quad(from_fn(|lane| self.values.get(first + lane).copied().unwrap_or(0.0)))
    }
}

/// A lane that `History::quad` keeps.
pub(super) const KEPT: f64 = f64::from_bits(u64::MAX);
