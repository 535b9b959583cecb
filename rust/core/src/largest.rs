//! The few largest values of a stream.

use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;

#[derive(Clone, Copy, PartialEq)]
struct Entry {
    value: f64,
    row: u64,
}

impl Eq for Entry {}

impl Ord for Entry {
    fn cmp(&self, other: &Self) -> Ordering {
        self.value.total_cmp(&other.value).then(other.row.cmp(&self.row))
    }
}

impl PartialOrd for Entry {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// Keeps the `capacity` largest values with their rows; of equal values, the earliest rows.
#[derive(Clone)]
pub(crate) struct Largest {
    capacity: usize,
    kept: BinaryHeap<Reverse<Entry>>,
    floor: f64,
}

impl Largest {
    pub fn new(capacity: usize) -> Self {
        let floor = if capacity == 0 { f64::INFINITY } else { f64::NEG_INFINITY };
        Self { capacity, kept: BinaryHeap::new(), floor }
    }

    /// A value below this changes nothing.
    #[inline(always)]
    pub fn floor(&self) -> f64 {
        self.floor
    }

    /// A NaN counts as infinity, so that it is never swallowed.
    #[inline(always)]
    pub fn offer(&mut self, value: f64, row: u64) {
        if value.is_nan() {
            self.insert(Entry { value: f64::INFINITY, row });
        } else if value >= self.floor {
            self.insert(Entry { value, row });
        }
    }

    fn insert(&mut self, entry: Entry) {
        if self.kept.len() < self.capacity {
            self.kept.push(Reverse(entry));
        } else if let Some(mut least) = self.kept.peek_mut().filter(|least| entry > least.0) {
            *least = Reverse(entry);
        }
        if let Some(least) = self.kept.peek().filter(|_| self.kept.len() == self.capacity) {
            self.floor = least.0.value;
        }
    }

    pub fn absorb(&mut self, other: &Self) {
        other.kept.iter().for_each(|entry| self.insert(entry.0));
    }

    /// The values and their rows, largest first.
    pub fn descending(&self) -> (Vec<f64>, Vec<u64>) {
        let sorted = self.kept.clone().into_sorted_vec();
        sorted.iter().map(|entry| (entry.0.value, entry.0.row)).unzip()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keeps_the_largest_and_never_swallows_a_nan() {
        let mut largest = Largest::new(3);
        for (row, value) in [1.0, 5.0, f64::NAN, 2.0, 5.0, 5.0, -f64::NAN].into_iter().enumerate() {
            largest.offer(value, row as u64);
        }
        assert_eq!(largest.descending(), (vec![f64::INFINITY, f64::INFINITY, 5.0], vec![2, 6, 1]));
        assert_eq!(largest.floor(), 5.0);
    }
}
