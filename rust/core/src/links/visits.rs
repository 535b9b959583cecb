//! The order in which recorded modes follow each other. A visit is a stretch of steps in one mode.

/// The length so far of a step's visit, negative unless that began with a switch. `earlier` is the
/// same for the step before, or 0 if there is none.
#[inline(always)]
pub(super) fn held(earlier: i64, switches: bool) -> i64 {
    match earlier {
        0 => -1,
        _ if switches => 1,
        _ => earlier + earlier.signum(),
    }
}

pub struct Visits {
    /// The places of the modes of one, two or three successive steps, and how often they occur.
    pub counts: Vec<(Vec<usize>, i64)>,
    /// For each mode, its shortest visit between switches and its longest of all; 0 for none.
    pub shortest: Vec<i64>,
    pub longest: Vec<i64>,
}

/// Counts the steps that end in the lines `pairs` of a table. `places` renumbers its modes, from 1
/// to `count`. None if a line or a mode is out of range, or a mode's place is 0.
pub fn count_visits(
    [modes, previous, held]: [&[i64]; 3],
    pairs: &[i64],
    places: &[usize],
    count: usize,
) -> Option<Visits> {
    let size = count + 1;
    let (mut counts, mut shortest, mut longest) =
        (vec![0; size.pow(3)], vec![0; size], vec![0; size]);
    // The step that ends in a line: where it starts, the place of its mode, and its `held`.
    let step = |end: i64| match *held.get(end as usize)? {
        0 => Some((end, 0, 0)),
        held => {
            let start = *previous.get(end as usize)?;
            let place = *places.get(*modes.get(start as usize)? as usize)?;
            (1..size).contains(&place).then_some((start, place, held))
        }
    };
    let mut rest = pairs;
    while let [end, later @ ..] = rest {
        let (start, mode, length) = step(*end)?;
        let (older, before, ended) = step(start)?;
        // Deep in a visit, the steps on the next lines count as this one does.
        let is_alike = |&(more, &next): &(i64, &i64)| {
            next == end + more
                && previous.get(next as usize) == Some(&(next - 1))
                && held.get(next as usize).is_some_and(|it| it.abs() > 3)
        };
        let alike =
            if length.abs() < 3 { 0 } else { (1..).zip(later).take_while(is_alike).count() };
        counts[(step(older)?.1 * size + before) * size + mode] += 1 + alike as i64;
        longest[mode] = longest[mode].max(length.abs() + alike as i64);
        if before != mode && ended > 0 && (shortest[before] == 0 || ended < shortest[before]) {
            shortest[before] = ended;
        }
        rest = &later[alike..];
    }
    // A place of 0 stands for no step. Each word counts for its end too.
    let mut words = Vec::new();
    for code in (1..counts.len()).rev() {
        if counts[code] > 0 {
            let word = [code / size / size, code / size % size, code % size];
            let word: Vec<_> = word.into_iter().filter(|&place| place > 0).collect();
            let ending = code % size.pow(word.len().max(1) as u32 - 1);
            counts[ending] += counts[code];
            words.push((word, counts[code]));
        }
    }
    Some(Visits { counts: words, shortest: shortest.split_off(1), longest: longest.split_off(1) })
}
