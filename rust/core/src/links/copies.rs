//! What the audit needs of a log, whose states follow no law: the rows by which copies are found.

use crate::identity::{is_proper, key, row_id};
use crate::rows::Rows;
use crate::statistics::audit::{ANCHORS, WINDOW, window_id};

/// Of some pairs, as `Reducer` and `Audit` would find them.
pub struct Landmarks {
    /// How many are zero in both x and y.
    pub zero: usize,
    /// For those whose x have the least identities: that, the pair's place and its window.
    pub anchors: Vec<[u64; 3]>,
    pub opening: u64,
}

/// Looks at the pairs that end in these `lines`, and takes about the share `rate` for anchors.
/// None if a line is out of range.
pub fn landmarks(
    states: Rows<f64>,
    previous: &[i64],
    lines: &[i64],
    rate: f64,
) -> Option<Landmarks> {
    let state = |line: i64| ((line as usize) < states.len()).then(|| states.row(line as usize));
    let x = |pair: usize| state(*previous.get(lines[pair] as usize)?);
    let (ceiling, mut zero, mut least) = ((rate * u64::MAX as f64) as u64, 0, Vec::new());
    for (pair, &line) in lines.iter().enumerate() {
        let x = x(pair)?;
        if x[0] == 0.0 {
            zero += usize::from(x.iter().chain(state(line)?).all(|&entry| entry == 0.0));
        }
        if u64::from(key(x[0])) <= ceiling >> 32 && is_proper(x) {
            least.push((row_id(x), pair));
        }
    }
    if least.len() > ANCHORS {
        least.select_nth_unstable(ANCHORS);
        least.truncate(ANCHORS);
    }
    let mut rows = Vec::new();
    let mut window = |first: usize| {
        rows.clear();
        (first..lines.len()).take(WINDOW).filter_map(x).for_each(|x| rows.extend_from_slice(x));
        window_id(Rows::contiguous(&rows, states.dim()), 0)
    };
    let anchors = least.into_iter().map(|(id, pair)| [id, pair as u64, window(pair)]).collect();
    Some(Landmarks { zero, anchors, opening: window(0) })
}
