//! Hashes of a log's pairs, where those lie. Checkpoints hold them, so they are fixed for good.

use crate::identity::hash;
use crate::random::SplitMix;
use crate::rows::Rows;

/// Returns the `identity::digest` of the pairs that end in these `lines`, from the place `start`
/// on, and a hash of all else about them that adds in the same way. The first `dim` values of a
/// line are its state, and `names` has a hash of each mode. None if a line is out of range.
pub fn digests(
    (values, dim): (Rows<f64>, usize),
    [previous, age, run, modes]: [&[i64]; 4],
    names: &[u64],
    lines: &[i64],
    start: u64,
) -> Option<[u64; 2]> {
    let mut sums = [0u64; 2];
    for (place, &y) in (start..).zip(lines) {
        let (y, place) = (y as usize, SplitMix(0).at(place));
        let ends = [*previous.get(y)? as usize, y];
        if ends.iter().any(|&line| line >= values.len()) {
            return None;
        }
        let mut rest = hash(place, &[*age.get(y)? as f64, *run.get(y)? as f64]);
        for (line, seed) in ends.into_iter().zip([place, !place]) {
            let (state, inputs) = values.row(line).split_at(dim);
            sums[0] = sums[0].wrapping_add(hash(seed, state));
            let name = modes.get(line).and_then(|&mode| names.get(mode as usize));
            rest = hash(rest, &[f64::from_bits(name.map_or(0, |name| name >> 2))]);
            // A NaN has many spellings.
            let known = |&input: &f64| if input.is_nan() { f64::INFINITY } else { input };
            rest = inputs.iter().map(known).fold(rest, |rest, input| hash(rest, &[input]));
        }
        sums[1] = sums[1].wrapping_add(rest);
    }
    Some(sums)
}
