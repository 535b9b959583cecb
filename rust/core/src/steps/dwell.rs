//! Telling hidden modes apart, when each visit to one lasts at least D steps.
//!
//! A step's label depends on no more than the D steps before it and the `ahead` after it, so it is
//! the same wherever a log is cut. See docs/mathematics.md#modes-that-dwell.

use super::guesses::{Design, Guesses, Shape};
use super::history::History;
use crate::gram::LARGEST;
use crate::isa::Isa;
use crate::quads::{LinearMap, Quad, padded, squared_norm, within};

/// A set of modes, one in each bit.
type Modes = u64;
/// The modes that a step may be of, those that it is likely to be of, and the one that fits best.
type Compared = (Modes, Modes, u8);

/// What the first rows proved of each mode; `Regions` in Python explains.
pub struct Regions {
    pub dwell: u32,
    pub ahead: u32,
    /// The serial number of the last line of those rows.
    pub end: i64,
    /// The diagonal of L, which whitens a residual.
    pub whitening: Vec<f64>,
    /// For each mode and each of its two sets: F, which acts on z in steps, and a constant. A step
    /// of that mode has `‖L e‖ ≤ ‖F z‖ + constant` for one of the two.
    pub shapes: Vec<f64>,
    pub constants: Vec<f64>,
    /// It should also have `‖L e‖ ≤ share·‖F z‖ + limit`. That proves nothing, and only refutes.
    pub share: f64,
    pub limit: f64,
}

impl Regions {
    pub(super) fn is_sound(&self, design: &Design) -> bool {
        let (dim, size) = (design.dim(), design.size());
        let modes = design.guesses.len() / (dim * size);
        let lengths = [self.whitening.len(), self.shapes.len(), self.constants.len()];
        lengths == [dim, 2 * modes * size * size, 2 * modes]
            && modes <= Modes::BITS as usize
            && self.dwell.max(self.ahead) < u16::MAX as u32 / 4
    }
}

/// How a step's mode is known.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Standing {
    /// From steps that are older than its noise: its visit cannot be over yet.
    Foretold,
    /// From the steps on both sides.
    Labelled,
    Unsure,
}

/// What the labels cost, and what refutes them.
#[derive(Clone, Default)]
pub struct DwellCounts {
    /// Of the steps after the first rows: how many were judged, and for each mode, how many
    /// stretches of them bear its label, and how many may be of it and bear none.
    pub judged: u64,
    pub stretches: Vec<u64>,
    pub doubtful: Vec<u64>,
}

/// The labels of the steps of one table.
#[derive(Default)]
pub(super) struct Labels {
    /// For each line, the likeliest mode to act from it, and how the step into it is known.
    pub codes: Vec<i64>,
    pub standings: Vec<Standing>,
    /// For each row, the line `ahead + 1` steps before it, which is now labelled, as is the next.
    pub delayed: Vec<i64>,
    /// The rows that fit no mode, and those whose delayed step fits none for long enough.
    pub strays: Vec<usize>,
    pub brief: Vec<usize>,
}

pub(super) struct Labeller {
    regions: Regions,
    whitening: Vec<Quad>,
    shapes: Vec<LinearMap>,
    memory: u32,
    pub counts: DwellCounts,
}

impl Labeller {
    pub fn new(regions: Regions, guesses: &Guesses, size: usize, memory: usize) -> Self {
        let shapes = regions.shapes.chunks(size * size);
        let (zeros, quads) = (vec![0; guesses.count()], guesses.shape.z);
        Self {
            whitening: padded(regions.whitening.clone(), guesses.shape.e),
            shapes: shapes.map(|it| LinearMap::new((quads, quads), size, it)).collect(),
            memory: memory as u32,
            counts: DwellCounts { judged: 0, stretches: zeros.clone(), doubtful: zeros },
            regions,
        }
    }

    /// Compares the step into each line with every mode.
    pub fn compared(&self, isa: Isa, history: &History, guesses: &Guesses) -> Vec<Compared> {
        let mut found = vec![(0, 0, 0); history.previous.len()];
        guesses.shape.run(
            isa,
            #[inline(always)]
            |shape, room| self.compare((history, guesses), shape, room, &mut found),
        );
        found
    }

    #[inline(always)]
    fn compare(
        &self,
        (history, guesses): (&History, &Guesses),
        shape: Shape,
        [z, stepped, image]: [&mut [Quad]; 3],
        found: &mut [Compared],
    ) {
        let Regions { constants, share, limit, .. } = &self.regions;
        for (line, (possible, likely, best)) in found.iter_mut().enumerate() {
            let Some(start) = history.before(line) else { continue };
            guesses.z(history, start, z);
            for at in 0..z.len() {
                stepped[at] = guesses.in_steps(z[at], at);
            }
            // The constants allow for the rounding of no larger z.
            let (is_huge, mut least) = (!within(stepped, LARGEST), f64::INFINITY);
            for mode in 0..guesses.count() {
                let e = &mut image[..shape.e];
                guesses.maps[mode].apply(z, e);
                let miss = squared_norm(
                    e.len(),
                    #[inline(always)]
                    |at| (guesses.y(history, line, at) - e[at]) * self.whitening[at],
                )
                .sqrt();
                (least, *best) = if miss < least { (miss, mode as u8) } else { (least, *best) };
                let (mut may, mut should) = (is_huge, false);
                for set in [2 * mode, 2 * mode + 1] {
                    let mut reach = 0.0;
                    if miss > limit.min(constants[set]) {
                        self.shapes[set].apply(stepped, image);
                        reach = squared_norm(
                            image.len(),
                            #[inline(always)]
                            |at| image[at],
                        )
                        .sqrt();
                    }
                    may |= miss <= reach + constants[set];
                    should |= miss <= share * reach + limit;
                }
                *possible |= Modes::from(may) << mode;
                *likely |= Modes::from(may && should) << mode;
            }
        }
    }

    pub fn labels(&mut self, history: &History, compared: &[Compared]) -> Labels {
        let Regions { dwell, ahead, end, .. } = self.regions;
        let rule = Rule { previous: history.previous, modes: self.counts.doubtful.len(), dwell };
        let (possible, likely): (Vec<_>, Vec<_>) = compared.iter().map(|it| (it.0, it.1)).unzip();
        let behind = rule.behind(&possible);
        let foretold = rule.foretold(&possible, &behind, self.memory);
        let lasting = rule.lasting(&possible, &behind, ahead);
        let plausible = rule.lasting(&likely, &rule.behind(&likely), ahead);
        let mut labels = Labels {
            codes: vec![-1; compared.len()],
            standings: vec![Standing::Unsure; compared.len()],
            ..Labels::default()
        };
        for (line, &(.., best)) in compared.iter().enumerate() {
            let Some(start) = history.before(line) else { continue };
            let known = if foretold[line] == 0 { lasting[line] } else { foretold[line] };
            labels.codes[start] = best.into();
            if known.is_power_of_two() {
                labels.codes[start] = known.trailing_zeros().into();
                labels.standings[line] =
                    if foretold[line] == 0 { Standing::Labelled } else { Standing::Foretold };
            }
        }
        let label = |line: usize| {
            let counts = labels.standings[line] != Standing::Unsure && history.serial[line] > end;
            history.before(line).filter(|_| counts).map(|start| labels.codes[start] as usize)
        };
        let earlier = rule.earlier(ahead + 1);
        for (row, &last) in history.lines.iter().enumerate() {
            if likely[last as usize] == 0 {
                labels.strays.push(row);
            }
            labels.delayed.push(earlier[last as usize]);
            let Ok(line) = usize::try_from(earlier[last as usize]) else { continue };
            if plausible[line] == 0 || foretold[line] & !plausible[line] != 0 {
                labels.brief.push(row);
            }
            if history.serial[line] <= end {
                continue;
            }
            self.counts.judged += 1;
            if let Some(mode) = label(line) {
                let goes_on = history.before(line).and_then(label) == Some(mode);
                self.counts.stretches[mode] += u64::from(!goes_on);
            } else {
                for (mode, count) in self.counts.doubtful.iter_mut().enumerate() {
                    *count += lasting[line] >> mode & 1;
                }
            }
        }
        labels
    }
}

/// Every visit lasts at least `dwell` steps, unless the start or the end of a run cuts it short.
/// Each step goes by the line in which it ends, and `fits` has the modes that it may be of.
struct Rule<'a> {
    previous: &'a [i64],
    modes: usize,
    dwell: u32,
}

impl Rule<'_> {
    /// Each step's line, with the line from which it starts.
    fn steps(&self) -> impl DoubleEndedIterator<Item = (usize, usize)> {
        let starts = self.previous.iter().enumerate();
        starts.filter_map(|(line, &start)| Some((line, usize::try_from(start).ok()?)))
    }

    /// For each step and mode, how many steps up to it fit that mode in a row, up to `dwell`.
    fn behind(&self, fits: &[Modes]) -> Vec<u16> {
        let unseen = self.dwell; // safety: dwell: a visit may begin before its run
        let mut behind = vec![unseen as u16; fits.len() * self.modes];
        for (line, start) in self.steps() {
            for mode in 0..self.modes {
                let longer = (behind[start * self.modes + mode] + 1).min(self.dwell as u16);
                behind[line * self.modes + mode] = longer * (fits[line] >> mode & 1) as u16;
            }
        }
        behind
    }

    /// The modes that fit a stretch about each step which may be a whole visit, for all that the
    /// next `ahead` steps show.
    fn lasting(&self, fits: &[Modes], behind: &[u16], ahead: u32) -> Vec<Modes> {
        let (mut later, mut lasting) = (vec![0; behind.len()], vec![0; fits.len()]);
        for (line, start) in self.steps().rev() {
            for mode in 0..self.modes {
                let at = line * self.modes + mode;
                let (fit, after) = (fits[line] >> mode & 1, u32::from(later[at]));
                let may_go_on = after == ahead; // safety: dwell: a visit may go on unseen
                let is_long = u32::from(behind[at]) + after >= self.dwell;
                lasting[line] |= (fit & Modes::from(is_long || may_go_on)) << mode;
                later[start * self.modes + mode] = (after + 1).min(ahead) as u16 * fit as u16;
            }
        }
        lasting
    }

    /// The mode of each step, if that follows from the steps that ended `memory` or more before it
    /// began. A step that only one mode fits is in a visit that began within that mode's stretch.
    fn foretold(&self, fits: &[Modes], behind: &[u16], memory: u32) -> Vec<Modes> {
        // The mode of such a visit, and how many further steps it must last.
        let mut bound: Vec<(Modes, u32)> = vec![(0, 0); fits.len()];
        let mut foretold = vec![0; fits.len()];
        let wait = memory + 1; // safety: dwell: foretold before the noise
        for (line, start) in self.steps() {
            bound[line] = (bound[start].0, bound[start].1.saturating_sub(1));
            if fits[line].is_power_of_two() {
                let stretch = behind[line * self.modes + fits[line].trailing_zeros() as usize];
                let spent = u32::from(stretch); // safety: dwell: a visit may have begun early
                bound[line] = (fits[line], self.dwell - spent);
            }
            let old = (0..wait).try_fold(line, |at, _| usize::try_from(self.previous[at]).ok());
            if let Some((mode, _)) = old.map(|at| bound[at]).filter(|it| it.1 >= wait) {
                foretold[line] = mode;
            }
        }
        foretold
    }

    /// For each step, the one `count` before it, or −1.
    fn earlier(&self, count: u32) -> Vec<i64> {
        let lines = self.previous.len();
        let (mut next, mut depths, mut behind) = (vec![0; lines], vec![0; lines], vec![0; lines]);
        let mut earlier = vec![-1; lines];
        for (line, start) in self.steps() {
            (next[start], depths[line]) = (line, depths[start] + 1);
            behind[line] = match depths[line] {
                1 => line,
                depth if depth <= count + 1 => behind[start],
                _ => next[behind[start]],
            };
            if depths[line] > count {
                earlier[line] = behind[line] as i64;
            }
        }
        earlier
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// One run, whose steps fit mode 0 ('a'), mode 1 ('b') or both ('?').
    fn judged(steps: &str, dwell: u32, ahead: u32) -> (String, String) {
        let previous: Vec<i64> = (-1..steps.len() as i64).collect();
        let fits: Vec<_> =
            format!("-{steps}").chars().map(|it| "-ab?".find(it).unwrap() as u64).collect();
        let rule = Rule { previous: &previous, modes: 2, dwell };
        let shown =
            |it: Vec<Modes>| it[1..].iter().map(|&it| b"-ab?"[it as usize] as char).collect();
        let behind = rule.behind(&fits);
        (shown(rule.lasting(&fits, &behind, ahead)), shown(rule.foretold(&fits, &behind, 1)))
    }

    #[test]
    fn a_stretch_too_short_for_a_visit_is_of_its_neighbours_mode_or_of_none() {
        assert_eq!(judged("aa??aaabbbaaaaaaa", 4, 3).0, "aaaaaaa---aaaaaaa");
    }

    #[test]
    fn a_visit_at_the_start_of_a_run_may_be_short() {
        assert_eq!(judged("??aaaaaa", 4, 3).0, "??aaaaaa");
    }

    #[test]
    fn a_stretch_that_outlasts_the_view_may_be_a_visit() {
        assert_eq!(&judged("aaaaaaa??????bbb", 7, 2).0[..13], "aaaaaaa??????");
    }

    #[test]
    fn a_visit_is_foretold_from_older_steps_until_it_may_end() {
        assert_eq!(judged("aaa??bbbbbbbbb", 7, 3).1, "-------bbb----");
    }

    #[test]
    fn the_true_mode_is_never_ruled_out_and_no_other_is_foretold() {
        let mut terms = (0..).map(|index| crate::random::SplitMix(0).at(index));
        let mut below = |count: u64| terms.next().unwrap() % count;
        for _ in 0..2000 {
            let (dwell, ahead) = (1 + below(8), below(8) as u32);
            let (mut truth, mut mode, cut) = (Vec::new(), 0, below(dwell) as usize);
            while truth.len() < 60 {
                mode = (mode + 1 + below(2)) % 3;
                truth.extend(vec![1 << mode; (dwell + below(2) * below(9)) as usize]);
            }
            let truth: &[Modes] = &truth[cut..];
            let fits: Vec<_> = truth.iter().map(|mode| mode | below(8) & below(8)).collect();
            let previous: Vec<i64> = (-1..truth.len() as i64 - 1).collect();
            let rule = Rule { previous: &previous, modes: 3, dwell: dwell as u32 };
            let behind = rule.behind(&fits);
            let (lasting, foretold) =
                (rule.lasting(&fits, &behind, ahead), rule.foretold(&fits, &behind, 1));
            for line in 1..truth.len() - ahead as usize {
                assert!(lasting[line] & truth[line] != 0 && foretold[line] & !truth[line] == 0);
            }
        }
    }

    #[test]
    fn earlier_steps_are_found_among_interleaved_runs() {
        let rule = Rule { previous: &[-1, -1, 0, 1, 2, 3, 4, 6, -1, 8], modes: 1, dwell: 1 };
        assert_eq!(rule.earlier(2), [-1, -1, -1, -1, -1, -1, 2, 4, -1, -1]);
    }
}
