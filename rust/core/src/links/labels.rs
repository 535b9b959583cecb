//! Numbering labels, and words of them, in the order in which they first occur.

use std::hash::Hash;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::table::NONE;

/// The number of each cell, and the first cell that has each number.
pub fn numbered<T: Copy + Eq + Hash>(cells: impl Iterator<Item = T>) -> (Vec<i64>, Vec<i64>) {
    let (mut known, mut firsts, mut last) = (FxHashMap::default(), Vec::new(), None);
    let codes = cells.enumerate().map(|(row, cell)| match last {
        Some((same, code)) if same == cell => code,
        _ => {
            let code = *known.entry(cell).or_insert_with(|| {
                firsts.push(row as i64);
                firsts.len() as i64 - 1
            });
            last = Some((cell, code));
            code
        }
    });
    (codes.collect(), firsts)
}

/// The sequences of modes that stacked rows have had.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Words {
    pub all: Vec<Vec<i64>>,
    codes: FxHashMap<Vec<i64>, i64>,
}

impl Words {
    /// Adds a `mode` to the `recent` ones, of which `depth` lead to it. Returns the number of the
    /// word of the last `length`, if they are all there.
    pub fn after(&mut self, recent: &mut Vec<i64>, depth: usize, mode: i64, length: usize) -> i64 {
        recent.drain(..recent.len() - depth.min(length - 1));
        recent.push(mode);
        if recent.len() < length || mode == NONE {
            return NONE;
        }
        self.codes.get(recent).copied().unwrap_or_else(|| {
            self.codes.insert(recent.clone(), self.all.len() as i64);
            self.all.push(recent.clone());
            self.all.len() as i64 - 1
        })
    }
}
