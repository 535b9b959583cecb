//! The runs of a log that may yet go on, and the last lines of each.

use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};

use super::clock::Drift;
use super::table::{Line, Table, Tail};

/// Where a run stands.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Run {
    /// Its last line, and where that is in the table.
    pub last: Line,
    pub line: i64,
    /// Of its last row: the mode, the skipped lines above it, and whether it lacks a value.
    pub mode: i64,
    pub skipped: i64,
    pub lacking: bool,
    /// The mode of the line before the last.
    pub acted: i64,
    /// How many steps it has had, and how many of the last of them were sound.
    pub steps: i64,
    pub depth: usize,
    pub drift: Drift,
    /// With stacked rows, the modes of the last few.
    pub recent: Vec<i64>,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Runs {
    /// Those with lines in the table, each with its key, and the place of each key among them.
    awake: Vec<(i64, Run)>,
    slots: FxHashMap<i64, usize>,
    resting: FxHashMap<i64, Box<(Run, Tail)>>,
    over: FxHashSet<i64>,
}

impl Runs {
    /// Returns the slot of a run, whose last lines are then in the table; None if it is over.
    #[inline]
    pub fn wake(&mut self, key: i64, table: &mut Table, timed: bool) -> Option<usize> {
        if let Some(&slot) = self.slots.get(&key) {
            return Some(slot);
        }
        let (mut run, tail) = match self.resting.remove(&key) {
            Some(resting) => *resting,
            None if self.over.contains(&key) => return None,
            None => Default::default(),
        };
        run.line = table.carry(tail, timed);
        self.slots.insert(key, self.awake.len());
        self.awake.push((key, run));
        Some(self.awake.len() - 1)
    }

    pub fn awake(&mut self, slot: usize) -> &mut Run {
        &mut self.awake[slot].1
    }

    /// Keeps so many `lines` of each run in the table. Beyond the `most` recent, runs are over;
    /// with no such number, all are but that of the `latest` row.
    pub fn rest(&mut self, table: &Table, lines: usize, most: Option<usize>, latest: i64) {
        self.slots.clear();
        let mut chain = Vec::new();
        for (key, run) in self.awake.drain(..) {
            if let Ok(last) = usize::try_from(run.line)
                && (most.is_some() || run.last.serial == latest)
            {
                self.resting.insert(key, Box::new((run, table.tail(last, lines, &mut chain))));
            }
        }
        // Finding the oldest takes a look at all, so some are allowed to gather first.
        let kept = most.unwrap_or(1);
        if self.resting.len() > kept + kept / 4 {
            let mut runs: Vec<_> =
                self.resting.iter().map(|(&k, it)| (it.0.last.serial, k)).collect();
            let surplus = runs.len() - kept;
            for (_, key) in runs.select_nth_unstable(surplus).0 {
                self.resting.remove(key);
                self.over.extend(most.map(|_| *key));
            }
        }
    }
}
