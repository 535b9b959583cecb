//! What is kept of a bound that every row has, and of the row's displacement.
//!
//! The displacement is how far the state that was acted on can be from the one that has the
//! declared law, relative to the denominator of the bound. The system magnifies it by its own gain.

use crate::histogram::{Histogram, bin};
use crate::largest::Largest;

/// A screen can dismiss a row only if it is clearly below the largest so far, and whole streams
/// tie: the ratios of a scaled rotation, or the displacements of unit states. So both are rounded
/// up, to these many bits. A bound grows by at most 1.5e-11, a hundred times a screen's margin.
const BOUND_BITS: u32 = 36;
const DISPLACEMENT_BITS: u32 = 10;
/// The relative error that an estimate may have. It leaves one row in a few thousand too near the
/// edge of its bin, and that row is evaluated exactly.
pub(crate) const TOLERANCE: f64 = 1e-6;
/// Where errors leave less than this share of a denominator, it has lost too many digits for that.
pub(crate) const LEAST_SHARE: f64 = 1e-3;

pub struct Levels {
    /// The largest bounds, descending, and their rows.
    pub largest: (Vec<f64>, Vec<u64>),
    /// The largest displacements that are not negligible, descending.
    pub displacements: Vec<f64>,
    /// The descending edges and the counts of all bounds, and of all such displacements.
    pub histograms: Option<[(Vec<f64>, Vec<u64>); 2]>,
    /// If rows are counted, the largest positive excesses, descending.
    pub excesses: Vec<f64>,
}

/// Counting sets the worst rows aside as noise. A row's excess is what noise cannot account for:
/// a lower bound on the quantity, by which the caller can tell that more than noise was set aside.
#[derive(Clone, Copy)]
pub struct Counting {
    /// The most noise in y to expect, beyond a row's own errors. It may be infinite.
    pub noise: f64,
    /// The excess of a ratio has this times ‖x‖ added to its denominator.
    pub tilt: f64,
}

/// `Levels` in the making.
#[derive(Clone)]
pub struct Ranking {
    bounds: Largest,
    displacements: Largest,
    /// It stands for all displacements up to it.
    negligible: f64,
    histograms: Option<[Histogram; 2]>,
    excesses: Largest,
    pub(crate) counting: Option<Counting>,
}

/// What is known of a row, if anything is.
pub(crate) struct Estimate {
    pub known: bool,
    /// Within some relative tolerance of the exact one.
    pub bound: f64,
    /// The least and the most that it can be.
    pub displacement: [f64; 2],
    /// A numerator and a positive denominator, used only if rows are counted. An upper estimate is
    /// enough.
    pub excess: [f64; 2],
}

impl Ranking {
    /// It keeps the `keep` largest of each kind and, with `counting`, a histogram of all.
    pub fn new(keep: usize, negligible: f64, counting: Option<Counting>) -> Self {
        Self {
            bounds: Largest::new(keep),
            displacements: Largest::new(keep),
            negligible,
            histograms: counting.map(|_| [Histogram::new(), Histogram::new()]),
            excesses: Largest::new(keep),
            counting,
        }
    }

    pub(crate) fn negligible(&self) -> f64 {
        self.negligible
    }

    pub(crate) fn is_counted(&self) -> bool {
        self.histograms.is_some()
    }

    /// A bound and a displacement below these are not among the largest.
    #[inline(always)]
    pub(crate) fn floors(&self) -> [f64; 2] {
        [self.bounds.floor(), self.displacements.floor().max(self.negligible)]
    }

    #[inline(always)]
    pub(crate) fn offer(&mut self, bound: f64, displacement: f64, row: u64) {
        self.bounds.offer(rounded_up(bound, BOUND_BITS), row);
        if displacement > self.floors()[1] {
            self.displacements.offer(rounded_up(displacement, DISPLACEMENT_BITS), 0);
        }
        if let Some([bounds, displacements]) = &mut self.histograms {
            bounds.add(bound);
            if displacement > self.negligible {
                displacements.add(displacement);
            }
        }
    }

    #[inline(always)]
    pub(crate) fn offer_excess(&mut self, excess: f64) {
        if excess > 0.0 {
            self.excesses.offer(excess, 0);
        }
    }

    /// Of `count` rows, up to `N`, takes in those whose estimates are as good as the exact values,
    /// and hands `doubt` the numbers of the others. It asks for all `N` estimates.
    #[inline(always)]
    pub(crate) fn offer_estimates<const N: usize>(
        &mut self,
        count: usize,
        tolerance: f64,
        estimate: impl Fn(usize) -> Estimate,
        mut doubt: impl FnMut(usize),
    ) {
        let (down, up, floors) = (1.0 - tolerance, 1.0 + tolerance, self.floors());
        let is_low = |row: &Estimate| {
            row.known & (row.bound * up < floors[0]) & (row.displacement[1] <= floors[1])
        };
        let Some([of_bounds, of_displacements]) = &mut self.histograms else {
            let mut sure = [0; N];
            for lane in 0..N {
                sure[lane] = u64::from(is_low(&estimate(lane)));
            }
            if sure[..count].iter().fold(1, |all, lane| all & lane) == 0 {
                (0..count).filter(|&lane| sure[lane] == 0).for_each(doubt);
            }
            return;
        };
        // No positive number has bin 0, so that can stand for the doubtful, and for the negligible.
        let (mut bins, mut shifts, floor) = ([0; N], [0; N], self.excesses.floor().max(0.0));
        let bin_above = |value| if value > self.negligible { bin(value) } else { 0 };
        for lane in 0..N {
            let row = estimate(lane);
            let (own, shift) = (bin(row.bound * up), bin_above(row.displacement[1]));
            let same = (bin(row.bound * down) == own) & (bin_above(row.displacement[0]) == shift);
            let sure = is_low(&row) & same & (row.excess[0] <= floor * row.excess[1]);
            (bins[lane], shifts[lane]) = (own & u64::from(sure).wrapping_neg(), shift);
        }
        for (lane, (&own, &shift)) in bins[..count].iter().zip(&shifts).enumerate() {
            if own == 0 {
                doubt(lane);
                continue;
            }
            of_bounds.add_to(own, 1);
            if shift != 0 {
                of_displacements.add_to(shift, 1);
            }
        }
    }

    pub(crate) fn absorb(&mut self, other: &Self) {
        self.bounds.absorb(&other.bounds);
        self.displacements.absorb(&other.displacements);
        self.excesses.absorb(&other.excesses);
        let pairs = self.histograms.iter_mut().flatten().zip(other.histograms.iter().flatten());
        pairs.for_each(|(own, more)| own.absorb(more));
    }

    pub(crate) fn levels(&self) -> Levels {
        Levels {
            largest: self.bounds.descending(),
            displacements: self.displacements.descending().0,
            excesses: self.excesses.descending().0,
            histograms: self
                .histograms
                .as_ref()
                .map(|both| both.each_ref().map(Histogram::descending)),
        }
    }
}

/// A number that is not negative, with so many bits of mantissa. A NaN counts as infinity.
#[inline(always)]
fn rounded_up(value: f64, bits: u32) -> f64 {
    let dropped = (1u64 << (52 - bits)) - 1;
    let carry = dropped; // safety: bounds and displacements rounded up
    f64::from_bits((value.min(f64::INFINITY).to_bits() + carry) & !dropped)
}
