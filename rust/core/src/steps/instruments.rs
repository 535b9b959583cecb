//! The instrument ζ of a row: the prediction of its z from some steps before, centred and whitened.

use super::guesses::{Design, Guesses};
use super::history::{History, KEPT};
use crate::gram::LARGEST;
use crate::quads::{LinearMap, Quad, padded, squared_norm};

/// What the first rows of each mode fixed. Matrices are in row-major order; `FirstFits` explains.
pub struct FirstFits {
    /// The memories to try, the longest first, and the inputs that react to the sensors.
    pub memories: Vec<usize>,
    pub fed_back: Vec<usize>,
    pub ends: Vec<i64>,
    pub predictors: Vec<f64>,
    pub centres: Vec<f64>,
    pub whitenings: Vec<f64>,
    /// The steps in which ζ is summed, and ζ/‖ζ‖.
    pub steps: [f64; 2],
}

impl FirstFits {
    pub(super) fn is_sound(&self, design: &Design, lags: usize) -> bool {
        let (all, moved) = (self.ends.len() * design.size(), design.dim() + self.fed_back.len());
        let lengths = [self.predictors.len(), self.centres.len(), self.whitenings.len()];
        lengths == [all * moved, all, all * design.size()]
            && (1..=2).contains(&self.memories.len())
            && self.memories.iter().all(|&memory| memory < lags)
            && self.fed_back.iter().all(|&input| input < design.inputs)
    }
}

pub(super) struct Instruments {
    pub memories: Vec<usize>,
    pub ends: Vec<i64>,
    /// Each takes z to the next entries of z that are predicted: the lanes that `moved` keeps.
    predictors: Vec<LinearMap>,
    moved: Vec<Quad>,
    centres: Vec<Vec<Quad>>,
    whitenings: Vec<LinearMap>,
    steps: [f64; 2],
}

impl Instruments {
    pub fn new(first: &FirstFits, design: &Design, quads: usize) -> Self {
        let (dim, size) = (design.dim(), design.size());
        let moved: Vec<_> = (0..dim).chain(first.fed_back.iter().map(|it| dim + it)).collect();
        let mut rows = vec![None; 4 * quads];
        moved.iter().enumerate().for_each(|(row, &at)| rows[at] = Some(row));
        let predictor = |matrix: &[f64]| {
            LinearMap::from_fn((quads, quads), size, |i, j| {
                rows[i].map_or(0.0, |row| matrix[row * size + j])
            })
        };
        let whitenings = first.whitenings.chunks(size * size);
        Self {
            memories: first.memories.clone(),
            ends: first.ends.clone(),
            predictors: first.predictors.chunks(moved.len() * size).map(predictor).collect(),
            moved: padded(rows.iter().map(|row| row.map_or(0.0, |_| KEPT)), quads),
            centres: first.centres.chunks(size).map(|it| padded(it.to_vec(), quads)).collect(),
            whitenings: whitenings.map(|it| LinearMap::new((quads, quads), size, it)).collect(),
            steps: first.steps,
        }
    }

    /// Predicts the z of line `chain[0]` from the last of `chain`, which goes back in time. Returns
    /// whether all that made it, and the fit `own` that its ζ uses, was fixed by then.
    ///
    /// Each step is predicted by its own mode, or with `by_own`, by the fit `own`.
    #[inline(always)]
    pub fn predict(
        &self,
        (history, guesses): (&History, &Guesses),
        chain: &[usize],
        (own, by_own): (usize, bool),
        (known, image): (&mut [Quad], &mut [Quad]),
    ) -> bool {
        let (oldest, mut fixed) = (chain[chain.len() - 1], self.ends[own]);
        guesses.z(history, oldest, known);
        for pair in chain.windows(2).rev() {
            let code = history.codes.map_or(0, |codes| codes[pair[1]].max(0) as usize);
            let place = if by_own { Some(own) } else { history.modes[code].predictor };
            // Without a fit that is old enough, the state is expected to stay.
            if let Some(place) = place.filter(|&it| history.serial[pair[1]] >= self.ends[it]) {
                self.predictors[place].apply(known, image);
                fixed = fixed.max(self.ends[place]);
            } else {
                image.copy_from_slice(known);
            }
            for at in 0..known.len() {
                let (recorded, moved) = (guesses.z_quad(history, pair[0], at), self.moved[at]);
                let predicted = image[at].bitwise(moved, |entry, mask| entry & mask);
                known[at] = recorded.bitwise(moved, |entry, mask| entry & !mask) + predicted;
            }
        }
        is_in_time(history.serial[oldest], fixed)
    }

    /// Writes ζ, and returns its length. `expected` is used up.
    #[inline(always)]
    pub fn whiten(&self, own: usize, expected: &mut [Quad], zeta: &mut [Quad]) -> f64 {
        for at in 0..expected.len() {
            expected[at] = expected[at] - self.centres[own][at];
        }
        self.whitenings[own].apply(expected, zeta);
        squared_norm(
            zeta.len(),
            #[inline(always)]
            |at| zeta[at],
        )
        .sqrt()
    }

    /// From a ζ of this length, writes ζ, no longer than the sums allow, and then ζ/‖ζ‖.
    #[inline(always)]
    pub fn in_steps(&self, length: f64, both: &mut [Quad]) {
        let (zeta, unit) = both.split_at_mut(both.len() / 2);
        let [step, unit_step] = self.steps;
        let size = length.max(step);
        let scales = Quad([step.max(2.0 * size / LARGEST), size * unit_step, 1.0, 1.0]);
        let Quad([scale, unit_scale, ..]) = scales.map(f64::recip);
        for at in 0..zeta.len() {
            unit[at] = (zeta[at] * unit_scale).rounded();
            zeta[at] = (zeta[at] * scale).rounded();
        }
    }
}

#[inline(always)]
fn is_in_time(oldest: i64, fixed: i64) -> bool {
    let is_early = oldest < fixed; // safety: instruments are fixed beforehand
    !is_early
}

/// The worst of the grades of a row and of the steps before it that its ζ depends on. A glitch in
/// any reading that the row or its ζ uses makes one of those residuals far.
#[inline(always)]
pub(super) fn worst_grade(worst_so_far: &[u8], memory: usize) -> u8 {
    let spoiled = memory + 1; // safety: a glitch spoils later instruments
    worst_so_far[spoiled]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_prediction_may_start_no_earlier_than_the_end_of_its_fit() {
        assert!(is_in_time(7, 7) && !is_in_time(6, 7));
    }

    #[test]
    fn a_row_has_the_grade_of_the_oldest_reading_that_it_uses() {
        assert_eq!([0, 1].map(|memory| worst_grade(&[0, 0, 2, 2], memory)), [0, 2]);
    }
}
