//! The sums of a log by split, mode and part. A row is multiplied once, however many splits hold it.

use rustc_hash::FxHashMap;

use super::layout::Layout;
use crate::isa::Isa;
use crate::moments::{MOST_ROWS, Moments, triangle};
use crate::quads::Quad;

/// The ways to part the rows of a mode, as `Split` in Python names them. Those by place come first.
pub const SPLITS: [&str; 12] = [
    "row",
    "shard",
    "run",
    "age",
    "size",
    "predicted size",
    "previous",
    "next",
    "restart",
    "held",
    "far",
    "tail",
];
pub(super) const SIZE: usize = 4;
pub(super) const PREDICTED_SIZE: usize = 5;
pub(super) const PREVIOUS: usize = 6;
pub(super) const NEXT: usize = 7;
pub(super) const RESTART: usize = 8;
pub(super) const HELD: usize = 9;
pub(super) const FAR: usize = 10;
pub(super) const TAIL: usize = 11;
/// Cells are added to the totals once they hold so many sums, if there are a few.
const MOST_SUMS: usize = 1 << 17;
const FEW_CELLS: usize = 48;

/// A row's part in each of `SPLITS`, and then among the instruments of each memory. A byte holds
/// each, plus one.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(super) struct Parts([u64; 2]);

impl Parts {
    pub const NONE: Self = Self([0; 2]);

    #[inline(always)]
    pub fn put_if(&mut self, is_in: bool, split: usize, part: u8) {
        self.0[split / 8] |= (u64::from(is_in) * (u64::from(part) + 1)) << (split % 8 * 8);
    }

    fn part(self, split: usize) -> Option<u8> {
        self.0[split / 8].to_le_bytes()[split % 8].checked_sub(1)
    }
}

/// A mode, and whether the rows may use a glitch.
pub(super) type Group = (u32, bool);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Kind {
    /// A split of the tests of fit, and whether its rows may use a glitch.
    Tested(&'static str, bool),
    /// The sums with the instruments of a memory.
    Instrumented(usize),
}

pub type Label = (Kind, u32, u8);

/// A lower triangle, whose entries are `high·2³² + low`. After a `drain`, `0 ≤ low < 2³²`.
#[derive(Default)]
pub struct Triangle {
    pub high: Vec<i64>,
    pub low: Vec<i64>,
}

pub(super) struct Totals {
    /// A cell holds rows that are in the same part of every split. All splits are made of cells.
    pub cells: Moments<(Group, Parts)>,
    pub neighbours: Moments<Group>,
    pub instruments: Vec<(usize, Moments<(u32, u8)>)>,
    pub squares: Moments<Group>,
    pub powers: Moments<Group>,
    /// In the splits by place, a part holds 2 to this power of places.
    pub widths: [u32; 4],
    pending: usize,
    pub triangles: FxHashMap<Label, Triangle>,
}

impl Totals {
    pub fn new(layout: &Layout, memories: &[usize]) -> Self {
        let at = &layout.positions;
        let instruments = (memories.iter().enumerate())
            .map(|(which, &memory)| (memory, Moments::new(layout.instrument_products(which), at)));
        Self {
            cells: Moments::new(layout.split_products(), at),
            neighbours: Moments::new(
                layout.neighbour_products(memories.first().copied().unwrap_or(0)),
                at,
            ),
            instruments: instruments.collect(),
            squares: Moments::new(layout.square_products(), at),
            powers: Moments::new(layout.power_products(), at),
            widths: [0; 4],
            pending: 0,
            triangles: FxHashMap::default(),
        }
    }

    /// Multiplies the rows that were pushed, which lie in `batch`.
    pub fn multiply(&mut self, isa: Isa, layout: &Layout, batch: &[Quad]) {
        self.cells.multiply(isa, batch);
        for moments in [&mut self.neighbours, &mut self.squares, &mut self.powers] {
            moments.multiply(isa, batch);
        }
        self.instruments.iter_mut().for_each(|(_, moments)| moments.multiply(isa, batch));
        self.pending += batch.len() / layout.stride;
        let most = (MOST_SUMS / triangle(layout.lengths.split)).max(FEW_CELLS);
        if self.pending >= MOST_ROWS {
            self.drain(layout);
        } else if self.cells.labels() > most.max(FEW_CELLS / 4 * self.neighbours.labels()) {
            self.drain_cells(layout);
        }
    }

    /// Joins parts, so that there are at most `2^bits` in each split by place, up to `last`.
    pub fn cover(&mut self, layout: &Layout, last: [u64; 4], bits: u32) {
        let needed = last.map(|place| (u64::BITS - place.leading_zeros()).saturating_sub(bits));
        let more: [u32; 4] = std::array::from_fn(|at| needed[at].saturating_sub(self.widths[at]));
        if more == [0; 4] {
            return;
        }
        self.drain_cells(layout);
        for ((kind, mode, part), sums) in std::mem::take(&mut self.triangles) {
            let split = (0..4).find(|&at| matches!(kind, Kind::Tested(it, _) if it == SPLITS[at]));
            let part = (u64::from(part) >> split.map_or(0, |at| more[at])) as u8;
            let total = self.triangles.entry((kind, mode, part)).or_default();
            add_to(&mut total.high, sums.high.len(), &sums.high);
            add_to(&mut total.low, sums.low.len(), &sums.low);
        }
        self.widths = std::array::from_fn(|at| self.widths[at] + more[at]);
    }

    /// Brings `triangles` up to date.
    pub fn drain(&mut self, layout: &Layout) {
        self.drain_cells(layout);
        let (lengths, triangles) = (&layout.lengths, &mut self.triangles);
        for (moments, split, length) in [
            (&mut self.neighbours, "whole", lengths.whole),
            (&mut self.squares, "squares", lengths.squares),
            (&mut self.powers, "powers", lengths.powers),
        ] {
            moments.drain(length, |(mode, suspect), sums| {
                add(triangles, (Kind::Tested(split, suspect), mode, 0), length, sums);
            });
        }
        for (memory, moments) in &mut self.instruments {
            let (kind, length) = (Kind::Instrumented(*memory), lengths.instrumented);
            moments.drain(length, |(mode, part), sums| {
                add(triangles, (kind, mode, part), length, sums);
            });
        }
        for Triangle { high, low } in triangles.values_mut() {
            high.resize(low.len(), 0);
            for (high, low) in high.iter_mut().zip(low) {
                (*high, *low) = (*high + (*low >> 32), *low & i64::from(u32::MAX));
            }
        }
        self.pending = 0;
    }

    fn drain_cells(&mut self, layout: &Layout) {
        let (lengths, triangles) = (&layout.lengths, &mut self.triangles);
        self.cells.drain(lengths.split, |((mode, suspect), parts), sums| {
            add(triangles, (Kind::Tested("whole", suspect), mode, 0), lengths.whole, sums);
            for (at, split) in SPLITS.into_iter().enumerate() {
                let Some(part) = parts.part(at) else { continue };
                add(triangles, (Kind::Tested(split, suspect), mode, part), lengths.split, sums);
            }
            for (which, &(memory, _)) in self.instruments.iter().enumerate() {
                let Some(part) = parts.part(SPLITS.len() + which) else { continue };
                let (label, plain) =
                    ((Kind::Instrumented(memory), mode, part), triangle(lengths.plain));
                add(triangles, label, lengths.instrumented, &sums[..plain]);
            }
        });
    }
}

fn add(triangles: &mut FxHashMap<Label, Triangle>, label: Label, length: usize, sums: &[i64]) {
    add_to(&mut triangles.entry(label).or_default().low, triangle(length), sums);
}

/// Adds `more` to the first of at least `count` totals.
fn add_to(totals: &mut Vec<i64>, count: usize, more: &[i64]) {
    totals.resize(count.max(totals.len()), 0);
    totals.iter_mut().zip(more).for_each(|(total, more)| *total += more);
}
