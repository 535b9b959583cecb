//! The entries of a row that only the tests of fit need: sizes, neighbours, squares and powers.

use super::guesses::{Design, Guesses, Step};
use super::history::History;
use crate::gram::LARGEST;
use crate::quads::{LinearMap, Quad, each, entries, entries_mut, padded, squared_norm};

/// Squares, whose mean is about 1, are capped, and summed in steps of this size.
const SQUARE_CAP: f64 = 64.0;
pub const SQUARE_STEP: f64 = 1.0 / (1 << 14) as f64;
/// Powers are those of residuals that are capped at so many typical sizes, in steps of this size.
const POWER_CAP: f64 = 8.0;
pub const POWER_STEP: f64 = 1.0 / (1 << 12) as f64;

pub(super) struct Vectors {
    dim: usize,
    whitening: LinearMap,
    whitened_centre: Vec<Quad>,
    size_edges: [f64; 3],
    /// For each of the first modes, the maps of z and of e onto the axes toward its rivals.
    axes: Vec<(LinearMap, LinearMap)>,
    /// What turns e from steps into typical sizes.
    typical: Vec<Quad>,
    input_centres: Vec<f64>,
    per_input_step: Vec<f64>,
}

impl Vectors {
    pub fn new(design: &Design) -> Self {
        let (dim, size, quads) = (design.dim(), design.size(), design.dim().div_ceil(4));
        let whitening = LinearMap::new(&design.whitening, dim, quads);
        let mut whitened_centre = vec![Quad::default(); quads];
        whitening.apply(&padded(design.centre.clone(), quads), &mut whitened_centre);
        let of_z = design.z_axes.chunks(design.rivals * size).map(|it| LinearMap::new(it, size, 1));
        let of_e = design.e_axes.chunks(design.rivals * dim).map(|it| LinearMap::new(it, dim, 1));
        let inputs = dim..dim + design.inputs;
        Self {
            dim,
            whitening,
            whitened_centre,
            size_edges: design.size_edges,
            axes: of_z.zip(of_e).collect(),
            typical: padded(design.e_steps.iter().zip(&design.scales).map(|(a, b)| a / b), quads),
            input_centres: design.z_centre[inputs.clone()].to_vec(),
            per_input_step: design.z_steps[inputs].iter().map(|it| 1.0 / it).collect(),
        }
    }

    /// The size of the state in a z in steps, and the part of the sizes that it is in.
    #[inline(always)]
    pub fn size(&self, z: &[Quad], scratch: &mut [Quad]) -> (f64, u8) {
        let image = &mut scratch[..self.whitened_centre.len()];
        self.whitening.apply(z, image);
        let squares = squared_norm(image.len(), |at| image[at] - self.whitened_centre[at]);
        let size = squares / self.dim as f64;
        (size, 3 - self.size_edges.iter().map(|&edge| u8::from(size <= edge)).sum::<u8>())
    }

    /// Writes the residual of the step into `line`. Where its mode has no guess, the earlier state
    /// tells what that would.
    #[inline(always)]
    pub fn lagged(
        &self,
        (history, guesses): (&History, &Guesses),
        (start, step, e): (usize, &Step, &[Quad]),
        out: &mut [Quad],
    ) {
        if step.guessed && step.fits {
            return each(out.len(), |at| out[at] = e[at].rounded());
        }
        each(out.len(), |at| {
            let state = guesses.in_steps(guesses.z_quad(history, start, at), at);
            out[at] = (if step.guessed { e[at] } else { state }).map(summable).rounded();
        });
    }

    /// Writes by what the inputs of two lines differ from those in `z`; zeros if there are none.
    #[inline(always)]
    pub fn input_changes(
        &self,
        history: &History,
        lines: [Option<usize>; 2],
        z: &[Quad],
        out: &mut [Quad],
    ) {
        let count = self.input_centres.len();
        let own = &entries(z)[self.dim..][..count];
        for (side, line) in lines.into_iter().enumerate() {
            let changes = &mut entries_mut(out)[side * count..][..count];
            let other = line.map(|line| &history.line(line)[self.dim..][..count]);
            each(count, |j| {
                let stepped = |it: &[f64]| (it[j] - self.input_centres[j]) * self.per_input_step[j];
                changes[j] = other.map_or(0.0, |it| summable(stepped(it) - own[j]));
            });
        }
        each(out.len(), |at| out[at] = out[at].rounded());
    }

    /// Writes the squares, unless the mode is too rare to have axes. `sizes` are those of z and e,
    /// and `older` is the size and the e of the step two before.
    #[inline(always)]
    pub fn squares(
        &self,
        mode: u32,
        (z, e, sizes): (&[Quad], &[Quad], [f64; 2]),
        older: Option<(f64, &[Quad])>,
        out: &mut [Quad],
    ) -> bool {
        let Some((of_z, of_e)) = self.axes.get(mode as usize) else { return false };
        let (out, per_state) = (&mut out[..4], 1.0 / self.dim as f64);
        of_z.apply(z, &mut out[1..2]);
        of_e.apply(e, &mut out[2..3]);
        match older {
            Some((_, e)) => of_e.apply(e, &mut out[3..4]),
            None => out[3] = Quad([1.0; 4]),
        }
        let stepped = |squares: Quad| (squares.at_most(SQUARE_CAP) * SQUARE_STEP.recip()).rounded();
        let before = older.map_or(1.0, |(size, _)| size * per_state);
        out[0] = stepped(Quad([SQUARE_STEP, sizes[0], sizes[1] * per_state, before]));
        each(3, |at| out[1 + at] = stepped(out[1 + at] * out[1 + at]));
        true
    }

    #[inline(always)]
    pub fn powers(&self, e: &[Quad], out: &mut [Quad]) {
        let quads = e.len();
        each(quads, |at| {
            let first = (e[at] * self.typical[at]).clamped(POWER_CAP);
            let steps = first * POWER_STEP.recip();
            out[at] = steps.rounded();
            out[quads + at] = (first * steps).rounded();
            out[2 * quads + at] = (first * first * steps).rounded();
        });
        out[3 * quads] = Quad([1.0, 0.0, 0.0, 0.0]);
    }
}

#[inline(always)]
fn summable(entry: f64) -> f64 {
    if entry.is_nan() { 0.0 } else { entry.clamp(-LARGEST, LARGEST) }
}
