//! How many steps lie between two times. `sources/logs/clock.py` explains the rules.

use serde::{Deserialize, Serialize};

use crate::columns::{greater, lesser};

/// A whole part, a remainder, the spacing of its type, and the period after which it starts again.
pub(super) type Time = [f64; 4];

#[inline(always)]
pub(super) fn elapsed(before: &Time, after: &Time) -> f64 {
    let (length, period) = ((after[0] - before[0]) + (after[1] - before[1]), before[3]);
    if length <= -period / 2.0 { length + period } else { length }
}

/// All of these are times.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Clock {
    pub step: f64,
    /// By how much the stamps at the two ends of a stretch may change its length.
    pub jitter: f64,
    /// By how much each of its steps may, and at most where the type of the time rounds.
    pub drift: f64,
    pub most_drift: f64,
}

impl Clock {
    /// A quick test that `count` is 1.
    #[inline(always)]
    fn is_single(self, length: f64) -> bool {
        (length - self.step).abs() < self.jitter
    }

    /// The number of steps in a length: 0 if it is not whole, NaN if it is missing.
    #[inline(always)]
    pub(super) fn count(self, length: f64) -> f64 {
        if self.is_single(length) {
            return 1.0;
        }
        let count = (length / self.step).round_ties_even();
        let uneven = (length - count * self.step).abs() > self.jitter + count * self.drift;
        if uneven || length <= 0.0 { 0.0 } else { count }
    }
}

/// By how much the worst stretch of single steps that ends here is too long, and too short.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Drift([f64; 2]);

impl Drift {
    /// Takes in the first steps between these times that are single. Returns how many they are, and
    /// whether `add` told of any.
    #[inline(always)]
    pub fn add_singles(&mut self, clock: Clock, [a, b, c, d]: [&[f64]; 4]) -> (usize, bool) {
        let (steps, mut drifts) = (a.len() - 1, false);
        let (b, c, d) = (&b[..=steps], &c[..=steps], &d[..=steps]);
        let length = |at: usize| (a[at + 1] - a[at]) + (b[at + 1] - b[at]);
        // Most clocks are exact, and this loop vectorises.
        let is_exact =
            |at| (length(at) - clock.step).abs() <= lesser(clock.drift, clock.jitter / 2.0);
        if self.0 == [0.0; 2] && (0..steps).fold(true, |all, at| all & is_exact(at)) {
            return (steps, false);
        }
        for at in 0..steps {
            let [before, after] = [at, at + 1].map(|at| [a[at], b[at], c[at], d[at]]);
            let length = elapsed(&before, &after);
            if !clock.is_single(length) {
                return (at, drifts);
            }
            drifts |= self.add(clock, 1.0, length, &after);
        }
        (steps, drifts)
    }

    /// Takes in a length that ends at `time`. Tells whether the stamps may have left their places.
    #[inline(always)]
    pub fn add(&mut self, clock: Clock, count: f64, length: f64, time: &Time) -> bool {
        let (error, [long, short]) = (length - clock.step, self.0);
        if count != 1.0 || (error.abs() <= clock.drift && long + short == 0.0) {
            *self = Self::default();
            return false;
        }
        let allowed = lesser(clock.drift + time[2] / 2.0, clock.most_drift);
        self.0 = [long + (error - allowed), short - (error + allowed)].map(|it| greater(it, 0.0));
        // The margin covers the rounding by which the caller's sums differ.
        greater(self.0[0], self.0[1]) > 0.999 * clock.jitter
    }
}
