//! Two published generators: SplitMix64 (Steele, Lea and Flood) and xoshiro128++ (Blackman and
//! Vigna).

/// How many rows are drawn at once. It is part of the definition of the rows, not a tuning knob.
pub(crate) const TILE: usize = 16;
pub(crate) type Lane<T> = [T; TILE];

/// A SplitMix64 sequence, any term of which can be had at once.
#[derive(Clone, Copy)]
pub(crate) struct SplitMix(pub u64);

impl SplitMix {
    const STEP: u64 = 0x9e37_79b9_7f4a_7c15;

    #[inline(always)]
    pub fn at(self, index: u64) -> u64 {
        Self::mixed(self.state(index))
    }

    /// Fills `terms` from index `first` on, with one multiplication fewer for each than `at`.
    #[inline(always)]
    pub fn fill(self, first: u64, terms: &mut [u64]) {
        let mut state = self.state(first);
        for term in terms {
            *term = Self::mixed(state);
            state = state.wrapping_add(Self::STEP);
        }
    }

    #[inline(always)]
    fn state(self, index: u64) -> u64 {
        self.0.wrapping_add(index.wrapping_add(1).wrapping_mul(Self::STEP))
    }

    #[inline(always)]
    fn mixed(mut z: u64) -> u64 {
        z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        z ^ (z >> 31)
    }
}

/// One xoshiro128++ generator for each lane of a tile.
#[derive(Clone)]
pub(crate) struct Xoshiro([Lane<u32>; 4]);

impl Xoshiro {
    /// How many terms of a SplitMix64 sequence `new` takes.
    pub const SEEDS: u64 = 2 * TILE as u64;

    /// Seeds the lanes from the terms that start at `first`. Terms never repeat, so neither do
    /// states, and none is all zero.
    pub fn new(seeds: SplitMix, first: u64) -> Self {
        Self(std::array::from_fn(|word| {
            std::array::from_fn(|lane| {
                let term = seeds.at(first.wrapping_add((2 * lane + word / 2) as u64));
                (term >> (32 * (word % 2))) as u32
            })
        }))
    }

    #[inline(always)]
    pub fn next(&mut self) -> Lane<u32> {
        let [a, b, c, d] = &mut self.0;
        let mut out = [0; TILE];
        for lane in 0..TILE {
            out[lane] = a[lane].wrapping_add(d[lane]).rotate_left(7).wrapping_add(a[lane]);
            let shifted = b[lane] << 9;
            c[lane] ^= a[lane];
            d[lane] ^= b[lane];
            b[lane] ^= c[lane];
            a[lane] ^= d[lane];
            c[lane] ^= shifted;
            d[lane] = d[lane].rotate_left(11);
        }
        out
    }
}

#[cfg(test)]
mod tests {
    use rand_xoshiro::rand_core::{RngCore, SeedableRng};
    use rand_xoshiro::{SplitMix64, Xoshiro128PlusPlus};

    use super::*;

    #[test]
    fn xoshiro_gives_the_known_answers_of_its_reference_implementation() {
        let mut ours = Xoshiro([1, 2, 3, 4].map(|word| [word; TILE]));
        for expected in [641, 1573767, 3222811527, 3517856514, 836907274, 4247214768] {
            assert_eq!(ours.next(), [expected; TILE]);
        }
    }

    #[test]
    fn both_agree_with_an_independent_implementation() {
        let mut seeds = SplitMix64::seed_from_u64(1477776061723855037);
        let mut theirs: Vec<_> =
            (0..TILE).map(|_| Xoshiro128PlusPlus::from_rng(&mut seeds)).collect();
        let mut ours = Xoshiro::new(SplitMix(1477776061723855037), 0);
        for _ in 0..1000 {
            assert_eq!(
                ours.next().to_vec(),
                theirs.iter_mut().map(RngCore::next_u32).collect::<Vec<_>>()
            );
        }
    }
}
