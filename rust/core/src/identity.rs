//! Knowing a row again by its content, wherever it turns up and in either precision.

use std::ops::Range;

use crate::random::SplitMix;
use crate::rows::{Float, Pairs, Rows};

/// How many leading bits of an identity come from the row's first entry alone.
const KEY_BITS: u32 = 23;
pub(crate) const KEY_FACTOR: u32 = 0x9e37_79b1;
/// It keeps round numbers, whose mantissa is zero, from having the least key.
pub(crate) const KEY_OFFSET: u32 = 0xc6a4_a600;

/// The leading bits of a row's identity, cheap enough to compute for every row.
#[inline(always)]
pub(crate) fn key<T: Float>(first_entry: T) -> u32 {
    first_entry.leading_bits().wrapping_mul(KEY_FACTOR).wrapping_add(KEY_OFFSET)
}

#[inline(always)]
pub(crate) fn hash<T: Float>(mut state: u64, entries: &[T]) -> u64 {
    for &entry in entries {
        let product = u128::from(state ^ entry.into().to_bits()) * 0x9e37_79b9_7f4a_7c15;
        state = (product as u64 ^ (product >> 64) as u64).wrapping_add(0x2545_f491_4f6c_dd1d);
    }
    state
}

/// A 64-bit identity of a state. Saved candidates hold these, so the function is fixed for good.
pub fn row_id<T: Float>(x: &[T]) -> u64 {
    u64::from(key(x[0])) << 32 | hash(0, x) >> KEY_BITS
}

/// Whether a state has a direction: finite, and not zero.
pub(crate) fn is_proper<T: Float>(x: &[T]) -> bool {
    x.iter().all(|&entry| entry.into().is_finite()) && x.iter().any(|&entry| entry.into() != 0.0)
}

/// A hash of rows and their positions that adds, wrapping, over any division into chunks.
/// Checkpoints hold these, so the function is fixed for good.
pub fn digest<T: Float>(pairs: Pairs<T>, range: Range<usize>, start: u64) -> u64 {
    range.fold(0, |sum: u64, index| {
        let place = SplitMix(0).at(start + index as u64);
        let sides = hash(place, pairs.x.row(index)).wrapping_add(hash(!place, pairs.y.row(index)));
        sum.wrapping_add(sides)
    })
}

/// A set of states, by identity.
pub struct RowSet {
    sorted: Vec<u64>,
    /// One bit for each prefix of a key, so that most strangers are turned away by one load.
    present: Vec<u64>,
    shift: u32,
}

impl RowSet {
    pub fn new(mut ids: Vec<u64>) -> Self {
        ids.sort_unstable();
        let bits = ((ids.len().max(1) * 64).ilog2() + 1).min(KEY_BITS);
        let mut present = vec![0; 1 << (bits - 6)];
        for id in &ids {
            let prefix = (id >> (64 - bits)) as usize;
            present[prefix / 64] |= 1 << (prefix % 64);
        }
        Self { sorted: ids, present, shift: 32 - bits }
    }

    #[inline(always)]
    pub(crate) fn may_hold<T: Float>(&self, first_entry: T) -> bool {
        let prefix = (key(first_entry) >> self.shift) as usize;
        self.present[prefix / 64] >> (prefix % 64) & 1 == 1
    }

    pub fn contains<T: Float>(&self, x: &[T]) -> bool {
        self.may_hold(x[0]) && self.sorted.binary_search(&row_id(x)).is_ok() && is_proper(x)
    }

    pub(crate) fn count<T: Float>(&self, x: Rows<T>, range: Range<usize>) -> u64 {
        let rows = range.clone().zip(x.column(0, range));
        rows.filter(|&(index, first)| self.may_hold(first) && self.contains(x.row(index))).count()
            as u64
    }
}
