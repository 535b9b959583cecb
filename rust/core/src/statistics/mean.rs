//! The sums that bound each entry of a network's mean matrix.
//!
//! A row's residual `y − M x` is divided by t, which is ‖x‖ or 1, and rounded to q whole steps.
//! Every sum is of whole numbers, and so is the same in any order.

use std::sync::Arc;

use super::fits::Tile;
use crate::accumulator::{Accumulator, Degenerate, Findings, Strip, Vectorised};
use crate::ahead::Ahead;
use crate::columns::{Across, Columns, ROUNDER, WIDTH, across, greater, lesser};
use crate::errors::{Errors, wobble};
use crate::isa::Isa;
use crate::lanes::{one_turn_at_a_time, whole};
use crate::matrix::{PANEL, Panel, Size, needs_no_scaling};
use crate::signed_sums::{LARGEST, SignedSums};

/// A row with more steps than this, in q or in its error, is counted as an overflow.
const MOST_STEPS: f64 = (1u64 << 40) as f64;
/// Squares are divided by this and rounded, so that those of a strip add up exactly in float64.
pub const SQUARE_STEP: f64 = 4.0;

pub struct Design {
    /// The nonzero entries of each row of M, with their columns.
    pub guess: Vec<Vec<(usize, f64)>>,
    /// A bound on 1 + the norm of any row of M.
    pub gain: f64,
    /// For a box, its centre; t is then 1.
    pub centre: Option<Vec<f64>>,
    /// A power of two.
    pub step: f64,
    /// Each coordinate's group and weight. A group's absolute weights sum to at most 1.
    pub groups: Vec<(usize, f64)>,
}

#[derive(Clone, Default)]
pub struct MeanSums {
    /// `Σ q sign(x − centre)ᵀ` modulo 2⁶⁴, in row-major order.
    pub cross: Vec<i64>,
    /// Likewise `Σ |q|` over the rows where errors could change that sign; empty if none could.
    pub doubtful: Vec<i64>,
    /// For each entry of q: `Σ q²`, and `Σ (q c)²`, where c bounds the weighted sum of the signs
    /// in its group. Each term is rounded to a multiple of `SQUARE_STEP`, which is the unit.
    pub squares: Vec<[i128; 2]>,
    pub largest: Vec<f64>,
    /// The sum and the sum of squares of the most steps by which a row's q is off.
    pub errors: [i128; 2],
    pub largest_error: f64,
    pub overflowed: u64,
    /// Rows in which some y, times its weight's sign, lies beyond all such x of its group.
    pub crossings: u64,
}

#[derive(Clone)]
pub struct Mean {
    design: Arc<Design>,
    sums: MeanSums,
    cross: SignedSums,
    /// Its y becomes q.
    tile: Tile,
    /// The c of each group.
    balances: Columns,
    /// Each group's coordinates with their weights, so that its sums can stay in registers.
    members: Arc<[Vec<(usize, f64)>]>,
    /// The two squares and the largest of each entry of q, over the present strip.
    partial: Vec<[Panel; 3]>,
}

impl Mean {
    pub fn new(design: Design) -> Self {
        let dim = design.guess.len();
        let groups = design.groups.iter().map(|each| each.0 + 1).max().unwrap_or(0);
        let mut members = vec![Vec::new(); groups];
        for (j, &(group, weight)) in design.groups.iter().enumerate() {
            members[group].push((j, weight));
        }
        Self {
            design: Arc::new(design),
            sums: MeanSums {
                squares: vec![[0; 2]; dim],
                largest: vec![0.0; dim],
                ..MeanSums::default()
            },
            cross: SignedSums::new(dim),
            tile: Tile::zeros(dim),
            balances: Columns::zeros(groups),
            members: members.into(),
            partial: vec![[[0.0; PANEL]; 3]; dim],
        }
    }

    /// Returns how far each row's y lies beyond the range of its group.
    #[inline(always)]
    fn overshoots(&self, ahead: &mut [Ahead; 2]) -> Across {
        let mut most = [0.0; WIDTH];
        for members in self.members.iter() {
            let (mut above, mut below) = ([[f64::MIN; WIDTH]; 2], [[f64::MAX; WIDTH]; 2]);
            for &(j, weight) in members {
                one_turn_at_a_time();
                ahead[0].advance(1);
                for (side, column) in
                    [self.tile.x.column(j), self.tile.y.column(j)].iter().enumerate()
                {
                    let signed = across!(|lane| column[lane] * weight.signum());
                    above[side] = across!(|lane| greater(signed[lane], above[side][lane]));
                    below[side] = across!(|lane| lesser(signed[lane], below[side][lane]));
                }
            }
            let (above, below) = (whole(above), whole(below));
            most = across!(|lane| {
                let (up, down) = (above[1][lane] - above[0][lane], below[0][lane] - below[1][lane]);
                greater(greater(up, down), most[lane])
            });
        }
        whole(most)
    }

    /// Turns y into q. Returns each row's largest |q|, its error in steps, of its x and of its y.
    /// The error in steps is a NaN where it has no bound.
    #[inline(always)]
    fn quantise(&mut self, errors: Errors, ahead: &mut [Ahead; 2]) -> [Across; 4] {
        let Design { ref guess, gain, ref centre, step, .. } = *self.design;
        let Tile { x, y } = &mut self.tile;
        let (squares_x, squares_y) = (x.squares(), y.squares());
        let (norms, relative) = (whole(across!(|lane| squares_x[lane].sqrt())), centre.is_none());
        let inverses = across!(|lane| 1.0 / (step * if relative { norms[lane] } else { 1.0 }));
        let mut largest = [0.0; WIDTH];
        for (residuals, entries) in y.iter_mut().zip(guess) {
            ahead[0].advance(1);
            let mut own = *residuals;
            for &(j, entry) in entries {
                let column = x.column(j);
                own = across!(|lane| own[lane] - entry * column[lane]);
            }
            *residuals = across!(|lane| own[lane] * inverses[lane] + ROUNDER - ROUNDER);
            largest = across!(|lane| greater(residuals[lane].abs(), largest[lane]));
        }
        let (largest, wobble) = (whole(largest), 2.0 * wobble(guess.len()));
        let displacements =
            across!(|lane| errors.x.of(Size::plain(squares_x[lane])) * (1.0 + wobble));
        let mut errors_of_rows = [0.0; WIDTH];
        let steps = across!(|lane| {
            let (y, moved) = (Size::plain(squares_y[lane]), displacements[lane]);
            let of_y = errors.y.of(y); // safety: mean: noise in y
            let of_x = gain * moved; // safety: mean: noise in x
            let off = of_y + of_x + wobble * (y.norm + gain * norms[lane]);
            errors_of_rows[lane] = off;
            // An error in t changes q in proportion.
            let (least, through_t) = match relative {
                true => (norms[lane] * (1.0 - wobble) - moved, moved + wobble * norms[lane]),
                false => (1.0, 0.0),
            };
            let of_t = (largest[lane] + 1.0) * through_t; // safety: mean: noise in t
            let steps = (off / step + of_t) / least * (1.0 + wobble);
            let known =
                needs_no_scaling(squares_x[lane]) & (squares_y[lane] < 1e160) & (least > 0.0);
            // Half a step for rounding q, and half for rounding this.
            if known { steps + 1.0 + ROUNDER - ROUNDER } else { f64::NAN }
        });
        [largest, steps, displacements, errors_of_rows]
    }

    /// Centres x, and takes its signs. Returns each row's least |x_j|.
    #[inline(always)]
    fn take_signs(&mut self, ahead: &mut [Ahead; 2]) -> Across {
        let mut least = [f64::INFINITY; WIDTH];
        for (members, total) in self.members.iter().zip(self.balances.iter_mut()) {
            let mut balance = [0.0; WIDTH];
            for &(j, weight) in members {
                one_turn_at_a_time();
                ahead[1].advance(1);
                let column = self.tile.x.column_mut(j);
                if let Some(centre) = &self.design.centre {
                    *column = across!(|lane| column[lane] - centre[j]);
                }
                let x = *column;
                self.cross.set_signs(j, &x);
                balance =
                    across!(|lane| balance[lane] + if x[lane] > 0.0 { weight } else { -weight });
                least = across!(|lane| lesser(x[lane].abs(), least[lane]));
            }
            *total = balance;
        }
        whole(least)
    }

    /// Allows for the signs of one row that an error of this size could change.
    #[cold]
    fn doubt(&mut self, lane: usize, displacement: f64) {
        let (dim, Tile { x, y: q }) = (self.design.guess.len(), &self.tile);
        self.sums.doubtful.resize(dim * dim, 0);
        for j in (0..dim).filter(|&j| x.column(j)[lane].abs() <= displacement) {
            let (group, weight) = self.design.groups[j];
            let balance = &mut self.balances.column_mut(group)[lane];
            *balance = (balance.abs() + 2.0 * weight.abs()).min(1.0);
            for (i, q) in q.iter().enumerate() {
                let sum = &mut self.sums.doubtful[i * dim + j];
                *sum = sum.wrapping_add(q[lane].abs() as i64);
            }
        }
    }

    /// Adds a row whose q is too large for the vectors.
    #[cold]
    fn add_alone(&mut self, lane: usize) {
        let q: Vec<i64> = self.tile.y.iter().map(|q| q[lane] as i64).collect();
        self.cross.push_row(&q, |j| self.tile.x.column(j)[lane] > 0.0);
        for (i, &q) in q.iter().enumerate() {
            let (q, balance) = (q as f64, self.balances.column(self.design.groups[i].0)[lane]);
            for (sum, term) in self.sums.squares[i].iter_mut().zip([q, q * balance]) {
                *sum += (term * term / SQUARE_STEP).ceil() as i128;
            }
            self.sums.largest[i] = self.sums.largest[i].max(q.abs());
        }
    }

    #[inline(always)]
    fn add_tile<T: Vectorised>(
        &mut self,
        isa: Isa,
        strip: &Strip<T>,
        places: &[usize],
    ) -> Degenerate {
        let ahead = &mut Ahead::next_tile(strip.pairs, places[0]);
        let overshoots = self.overshoots(ahead);
        let [largest, steps, displacements, errors_of_rows] = self.quantise(strip.errors, ahead);
        let (least, mut degenerate) = (self.take_signs(ahead), Degenerate::default());
        for lane in 0..WIDTH {
            let live = lane < places.len();
            let summed = live && steps[lane] <= MOST_STEPS && largest[lane] <= MOST_STEPS;
            if summed {
                let error = i128::from(steps[lane] as i64);
                self.sums.errors =
                    [self.sums.errors[0] + error, self.sums.errors[1] + error * error];
                self.sums.largest_error = greater(steps[lane], self.sums.largest_error);
                self.sums.crossings += u64::from(overshoots[lane] > 4.0 * errors_of_rows[lane]);
                let doubtful = least[lane] <= displacements[lane]; // safety: mean: doubt
                if doubtful {
                    self.doubt(lane, displacements[lane]);
                }
                if largest[lane] <= LARGEST {
                    continue;
                }
                self.add_alone(lane);
            } else if live {
                let (x, y, _) = strip.row(places[lane]);
                let kind = Degenerate::of(x, y);
                degenerate = degenerate.plus(kind);
                self.sums.overflowed += 1 - kind.zero;
            }
            self.tile.y.iter_mut().for_each(|q| q[lane] = 0.0);
        }
        let entries = self.tile.y.iter().zip(&self.design.groups);
        for (partial, (q, group)) in self.partial.iter_mut().zip(entries) {
            one_turn_at_a_time();
            ahead[1].advance(1);
            let (q, balances) = (*q, *self.balances.column(group.0));
            let square = |term: f64| term * term * (1.0 / SQUARE_STEP) + ROUNDER - ROUNDER;
            let [mut plain, mut balanced, mut largest] = *partial;
            for first in (0..WIDTH).step_by(PANEL) {
                for lane in 0..PANEL {
                    let (q, balance) = (q[first + lane], balances[first + lane]);
                    plain[lane] += square(q);
                    balanced[lane] += square(q * balance);
                    largest[lane] = greater(q.abs(), largest[lane]);
                }
            }
            *partial = [plain, balanced, largest];
        }
        self.cross.push(isa, &self.tile.y);
        degenerate
    }
}

impl Accumulator for Mean {
    type Output = MeanSums;

    fn add<T: Vectorised>(&mut self, strip: &Strip<T>, findings: &mut Findings) {
        let mut degenerate = Degenerate::default();
        for first in strip.range.clone().step_by(WIDTH) {
            let places = &across!(|lane| first + lane)[..WIDTH.min(strip.range.end - first)];
            self.tile.x.load(strip.isa, strip.pairs.x, places, None);
            self.tile.y.load(strip.isa, strip.pairs.y, places, None);
            degenerate = degenerate.plus(strip.isa.specialise(
                #[inline(always)]
                |isa| self.add_tile(isa, strip, places),
            ));
        }
        findings.degenerate = Some(degenerate);
        let sums = self.sums.squares.iter_mut().zip(&mut self.sums.largest);
        for (partial, (squares, largest)) in self.partial.iter_mut().zip(sums) {
            let [plain, balanced, most] = std::mem::take(partial);
            for (sum, lanes) in squares.iter_mut().zip([plain, balanced]) {
                *sum += i128::from(lanes.iter().map(|&each| each as i64).sum::<i64>());
            }
            *largest = most.into_iter().fold(*largest, f64::max);
        }
    }

    fn absorb(&mut self, other: &Self) {
        self.cross.absorb(&other.cross);
        let (own, more) = (&mut self.sums, &other.sums);
        own.doubtful.resize(own.doubtful.len().max(more.doubtful.len()), 0);
        let doubts = own.doubtful.iter_mut().zip(&more.doubtful);
        doubts.for_each(|(own, &more)| *own = own.wrapping_add(more));
        let squares = own.squares.as_flattened_mut().iter_mut().chain(&mut own.errors);
        let others = more.squares.as_flattened().iter().chain(&more.errors);
        squares.zip(others).for_each(|(own, more)| *own += more);
        own.largest.iter_mut().zip(&more.largest).for_each(|(own, &more)| *own = own.max(more));
        own.largest_error = own.largest_error.max(more.largest_error);
        own.overflowed += more.overflowed;
        own.crossings += more.crossings;
    }

    fn result(self) -> MeanSums {
        MeanSums { cross: self.cross.sums(), ..self.sums }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::errors::Error;
    use crate::reduce::Reducer;
    use crate::rows::{Pairs, Rows};

    const STEP: f64 = 1.0 / 1048576.0;

    /// The sums of one row in one dimension, for M = −1.
    fn of_row(x: f64, y: f64, of_x: f64, of_y: f64, centre: Option<Vec<f64>>) -> MeanSums {
        let (guess, groups) = (vec![vec![(0, -1.0)]], vec![(0, 1.0)]);
        let mut reducer = Reducer::new(Isa::available()[0], 1, 1);
        reducer.push(&Mean::new(Design { guess, gain: 2.0, centre, step: STEP, groups }));
        let (x, y) = ([x], [y]);
        let pairs = Pairs::new(Rows::contiguous(&x, 1), Rows::contiguous(&y, 1)).unwrap();
        let [x, y] = [of_x, of_y].map(|absolute| Error { relative: 0.0, absolute });
        reducer.add_rows(pairs, 0, Errors { x, y });
        reducer.result::<Mean>(0)
    }

    /// The state 1 was meant, and the mode is 1, so the residual should be 2 plus any noise.
    #[test]
    fn a_row_is_within_its_error_of_the_one_that_was_meant() {
        let within = |sums: MeanSums, clean: f64| {
            (sums.largest[0] - clean / STEP).abs() <= sums.largest_error
        };
        assert!(within(of_row(1.0, 1.1, 0.0, 0.1, None), 2.0));
        assert!(within(of_row(1.1, 1.1, 0.1, 0.0, Some(vec![0.0])), 2.0));
        assert!(within(of_row(0.9, 101.0, 0.1, 0.0, None), 102.0));
        assert!(!of_row(0.05, 1.0, 0.1, 0.0, Some(vec![0.0])).doubtful.is_empty());
    }
}
