//! Counts of nonnegative numbers, each rounded up to eight bits of mantissa.

/// The bits of a float64's mantissa that a bin does not tell apart.
const DROPPED: u32 = 44;
const BINS_PER_OCTAVE: usize = 1 << (52 - DROPPED);
/// One for each exponent, that of infinity included.
const OCTAVES: usize = 1 << 11;

/// The bin of a number that is neither negative nor a NaN.
#[inline(always)]
pub(crate) fn bin(value: f64) -> u64 {
    let carry = (1 << DROPPED) - 1; // safety: kernel's bins rounded up
    value.to_bits().wrapping_add(carry) >> DROPPED
}

#[derive(Clone)]
pub(crate) struct Histogram {
    /// Each is allocated when first used: real data fill a few dozen.
    octaves: Vec<Option<Box<[u64; BINS_PER_OCTAVE]>>>,
}

impl Histogram {
    pub fn new() -> Self {
        Self { octaves: vec![None; OCTAVES] }
    }

    /// A NaN counts as infinity, so that it is never swallowed.
    #[inline(always)]
    pub fn add(&mut self, value: f64) {
        self.add_to(bin(if value.is_nan() { f64::INFINITY } else { value.abs() }), 1);
    }

    #[inline(always)]
    pub fn add_to(&mut self, bin: u64, count: u64) {
        let octave = &mut self.octaves[bin as usize / BINS_PER_OCTAVE];
        octave.get_or_insert_with(empty_octave)[bin as usize % BINS_PER_OCTAVE] += count;
    }

    pub fn absorb(&mut self, other: &Self) {
        other.occupied().for_each(|(bin, count)| self.add_to(bin, count));
    }

    /// The upper edges of the bins that are not empty, largest first, and their counts.
    pub fn descending(&self) -> (Vec<f64>, Vec<u64>) {
        self.occupied().rev().map(|(bin, count)| (f64::from_bits(bin << DROPPED), count)).unzip()
    }

    fn occupied(&self) -> impl DoubleEndedIterator<Item = (u64, u64)> {
        let used =
            self.octaves.iter().enumerate().filter_map(|(i, bins)| Some((i, bins.as_ref()?)));
        let bins = used.flat_map(|(octave, counts)| {
            (0..BINS_PER_OCTAVE).map(move |i| ((octave * BINS_PER_OCTAVE + i) as u64, counts[i]))
        });
        bins.filter(|&(_, count)| count > 0)
    }
}

#[cold]
fn empty_octave() -> Box<[u64; BINS_PER_OCTAVE]> {
    Box::new([0; BINS_PER_OCTAVE])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounds_up_over_the_whole_range() {
        let mut histogram = Histogram::new();
        let values = [0.0, 5e-324, 1.0, 1f64.next_down(), 1f64.next_up(), f64::MAX, -f64::NAN];
        values.into_iter().for_each(|value| histogram.add(value));
        let edges = vec![f64::INFINITY, 1.0 + 1.0 / 256.0, 1.0, f64::MIN_POSITIVE / 256.0, 0.0];
        assert_eq!(histogram.descending(), (edges, vec![2, 1, 2, 1, 1]));
    }
}
