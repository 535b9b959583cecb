//! Rows of a known switched system: x uniform on the sphere, the mode drawn independently.
//!
//! A row is a function of the seed and its own index. Rows are grouped in blocks; every row draws
//! its mode, and the rows of a block that drew one mode take their x, in order, from a generator
//! of their own. So a tile of rows shares one matrix, and blocks can go to any thread.

pub(crate) mod gaussian;

use std::ops::Range;

use crate::isa::Isa;
use crate::lanes::one_turn_at_a_time;
use crate::parallel::{cut, share};
pub(crate) use crate::random::TILE;
use crate::random::{Lane, SplitMix, Xoshiro};

/// The modes of a system and their probabilities. With no modes, it draws x alone.
pub struct System {
    dim: usize,
    matrices: Vec<f64>,
    /// A uniform 64-bit word picks the mode whose index is the number of these that it reaches.
    thresholds: Vec<u64>,
}

/// The generators of one sequence of rows.
#[derive(Clone, Copy)]
pub struct Key {
    modes: SplitMix,
    states: SplitMix,
}

impl Key {
    /// Sequences that differ in `seed` or in `stream` are independent.
    pub fn new(seed: u64, stream: u64) -> Self {
        let root = SplitMix(SplitMix(seed).at(stream));
        Self { modes: SplitMix(root.at(0)), states: SplitMix(root.at(1)) }
    }
}

impl System {
    /// From row-major matrices and one threshold fewer, ascending. None if they do not match.
    pub fn new(dim: usize, matrices: Vec<f64>, thresholds: Vec<u64>) -> Option<Self> {
        let alone = matrices.is_empty() && thresholds.is_empty();
        let whole = matrices.len() == (thresholds.len() + 1) * dim * dim;
        (dim > 0 && (alone || whole) && thresholds.is_sorted()).then_some(Self {
            dim,
            matrices,
            thresholds,
        })
    }

    pub fn dim(&self) -> usize {
        self.dim
    }

    pub fn has_matrices(&self) -> bool {
        !self.matrices.is_empty()
    }

    pub(crate) fn modes(&self) -> usize {
        self.thresholds.len() + 1
    }

    pub(crate) fn matrix(&self, mode: usize) -> &[f64] {
        let size = self.dim * self.dim;
        self.matrices.get(mode * size..(mode + 1) * size).unwrap_or_default()
    }

    /// Rows in a block: few enough that a block takes well under a second at any dimension.
    pub fn block(&self) -> u64 {
        1 << ((1 << 28) / (self.dim * self.dim)).clamp(TILE, 1 << 14).ilog2()
    }

    #[inline(always)]
    fn mode_of(&self, key: Key, row: u64) -> usize {
        let word = key.modes.at(row);
        self.thresholds.partition_point(|&threshold| threshold <= word)
    }

    /// How many of `rows` draw each mode.
    #[inline(always)]
    fn count_modes(&self, key: Key, rows: Range<u64>) -> Vec<usize> {
        let mut counts = vec![0; self.modes()];
        if self.modes() > 8 {
            rows.for_each(|row| counts[self.mode_of(key, row)] += 1);
            return counts;
        }
        // With few modes, counting the words past each threshold vectorises.
        counts[0] = (rows.end - rows.start) as usize;
        let mut words = [0; 256];
        for piece in cut(rows, 256).filter(|_| self.modes() > 1) {
            let words = &mut words[..(piece.end - piece.start) as usize];
            key.modes.fill(piece.start, words);
            for (mode, &threshold) in self.thresholds.iter().enumerate() {
                let past = words.iter().filter(|&&word| word >= threshold).count();
                counts[mode] -= past;
                counts[mode + 1] += past;
            }
        }
        counts
    }

    /// The draws that `rows`, which lie in one block, take from each mode's generator.
    #[inline(always)]
    pub(crate) fn draws(&self, key: Key, rows: Range<u64>) -> impl Iterator<Item = Draws> {
        let block = rows.start / self.block();
        let before = self.count_modes(key, block * self.block()..rows.start);
        let counts = self.count_modes(key, rows);
        let used = before.into_iter().zip(counts).enumerate().filter(|(_, (_, count))| *count > 0);
        used.map(move |(mode, (before, count))| {
            let generator = block.wrapping_mul(self.modes() as u64).wrapping_add(mode as u64);
            let first_seed = generator.wrapping_mul(Xoshiro::SEEDS + 1);
            Draws {
                mode,
                wanted: before..before + count,
                leading: Xoshiro::new(key.states, first_seed.wrapping_add(1)),
                trailing: SplitMix(key.states.at(first_seed)),
            }
        })
    }

    /// Fills `x`, and `y` unless there are no matrices, with the rows from `start` on.
    pub fn sample(
        &self,
        isa: Isa,
        key: Key,
        start: u64,
        x: &mut [f64],
        y: &mut [f64],
        threads: usize,
    ) {
        let (mut rest_x, mut rest_y) = (x, y);
        let rows = start..start + (rest_x.len() / self.dim) as u64;
        let pieces = cut(rows, self.block()).map(move |rows| {
            let size = (rows.end - rows.start) as usize * self.dim;
            let x = rest_x.split_off_mut(..size).unwrap_or_default();
            (rows, x, rest_y.split_off_mut(..size).unwrap_or_default())
        });
        share(&mut vec![(); threads], pieces, |(), (rows, x, y)| {
            self.sample_block(isa, key, rows, x, y)
        });
    }

    /// Does the work of `sample` for rows that lie in one block.
    pub(crate) fn sample_block(
        &self,
        isa: Isa,
        key: Key,
        rows: Range<u64>,
        x: &mut [f64],
        y: &mut [f64],
    ) {
        let mut places = vec![Vec::new(); self.modes()];
        for (place, row) in rows.clone().enumerate() {
            places[self.mode_of(key, row)].push(place * self.dim);
        }
        let mut tile = Tile::new(self.dim);
        for mut draws in self.draws(key, rows) {
            for first in (0..draws.wanted.end).step_by(TILE) {
                isa.run(
                    #[inline(always)]
                    || tile.words.as_flattened_mut().fill_with(|| draws.leading.next()),
                );
                if first + TILE <= draws.wanted.start {
                    continue;
                }
                tile.draws = std::array::from_fn(|lane| first + lane);
                tile.realise(isa, draws.trailing, self.matrix(draws.mode));
                for lane in (0..TILE).filter(|lane| draws.wanted.contains(&(first + lane))) {
                    let place = places[draws.mode][first + lane - draws.wanted.start];
                    let y = y.get_mut(place..place + self.dim).unwrap_or_default();
                    tile.write(lane, &mut x[place..place + self.dim], y);
                }
            }
        }
    }
}

/// One mode's generators within a block, and which of their draws are wanted.
pub(crate) struct Draws {
    pub mode: usize,
    pub wanted: Range<usize>,
    /// The leading words: for each tile of draws and each pair, a radius and then an angle.
    pub leading: Xoshiro,
    pub trailing: SplitMix,
}

/// Turns the leading words of `TILE` draws into exact rows.
#[derive(Clone)]
pub(crate) struct Tile {
    pub words: Vec<[Lane<u32>; 2]>,
    /// Which draw each lane holds.
    pub draws: Lane<usize>,
    x: Vec<Lane<f64>>,
    y: Vec<Lane<f64>>,
}

impl Tile {
    pub fn new(dim: usize) -> Self {
        Self {
            words: vec![[[0; TILE]; 2]; dim.div_ceil(2)],
            draws: [0; TILE],
            x: vec![[0.0; TILE]; dim.next_multiple_of(2)],
            y: vec![[0.0; TILE]; dim],
        }
    }

    pub fn realise(&mut self, isa: Isa, trailing: SplitMix, matrix: &[f64]) {
        isa.run(
            #[inline(always)]
            || {
                self.draw_states(trailing);
                for (row, out) in matrix.chunks_exact(self.y.len()).zip(&mut self.y) {
                    let mut sum = [0.0; TILE];
                    for (&entry, x) in row.iter().zip(&self.x) {
                        for lane in 0..TILE {
                            sum[lane] += entry * x[lane];
                        }
                    }
                    *out = sum;
                }
            },
        );
    }

    #[inline(always)]
    fn draw_states(&mut self, trailing: SplitMix) {
        let pairs = self.words.len();
        let states = self.x.as_chunks_mut::<2>().0;
        for (pair, ([radii, angles], [a, b])) in self.words.iter().zip(states).enumerate() {
            let fine = self.draws.map(|draw| trailing.at((draw * pairs + pair) as u64));
            for lane in 0..TILE {
                (a[lane], b[lane]) = gaussian::exact(radii[lane], angles[lane], fine[lane]);
            }
        }
        let states = &mut self.x[..self.y.len()];
        let mut squares = [0.0; TILE];
        for x in &*states {
            for lane in 0..TILE {
                squares[lane] += x[lane] * x[lane];
            }
        }
        let mut scales = [0.0; TILE];
        for lane in 0..TILE {
            scales[lane] = 1.0 / squares[lane].max(f64::MIN_POSITIVE).sqrt();
        }
        for x in states {
            one_turn_at_a_time();
            for lane in 0..TILE {
                x[lane] *= scales[lane];
            }
        }
    }

    pub fn write(&self, lane: usize, x: &mut [f64], y: &mut [f64]) {
        x.iter_mut().zip(&self.x).for_each(|(entry, lanes)| *entry = lanes[lane]);
        y.iter_mut().zip(&self.y).for_each(|(entry, lanes)| *entry = lanes[lane]);
    }
}
