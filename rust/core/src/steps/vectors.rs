//! The entries of a row that only the tests of fit need: sizes, neighbours, squares and powers.

use super::guesses::{Design, Guesses, Shape, Step};
use super::history::{History, KEPT};
use crate::quads::{LinearMap, Quad, padded, squared_norm};

/// Squares, whose mean is about 1, are capped, and summed in steps of this size.
const SQUARE_CAP: f64 = 64.0;
pub const SQUARE_STEP: f64 = 1.0 / (1 << 14) as f64;
/// Powers are those of residuals that are capped at so many typical sizes, in steps of this size.
const POWER_CAP: f64 = 8.0;
pub const POWER_STEP: f64 = 1.0 / (1 << 12) as f64;

pub(super) struct Vectors {
    dim: usize,
    per_state: f64,
    whitening: LinearMap,
    whitened_centre: Vec<Quad>,
    size_edges: [f64; 3],
    /// For each of the first modes, the maps of z and of e onto the axes toward its rivals.
    axes: Vec<(LinearMap, LinearMap)>,
    /// What turns e from steps into typical sizes.
    typical: Vec<Quad>,
    /// For each quad of inputs, its mask and the inverses of its steps.
    inputs: Vec<(Quad, Quad)>,
}

impl Vectors {
    pub fn new(design: &Design, shape: Shape) -> Self {
        let (dim, size, quads) = (design.dim(), design.size(), shape.e);
        let whitening = LinearMap::new((quads, quads), dim, &design.whitening);
        let mut whitened_centre = vec![Quad::default(); quads];
        whitening.apply(&padded(design.centre.clone(), quads), &mut whitened_centre);
        let of_z = design
            .z_axes
            .chunks(design.rivals * size)
            .map(|it| LinearMap::new((1, shape.z), size, it));
        let of_e =
            design.e_axes.chunks(design.rivals * dim).map(|it| LinearMap::new((1, quads), dim, it));
        let masks = padded(vec![KEPT; design.inputs], design.inputs.div_ceil(4));
        let per_step = padded(design.z_steps[dim..].iter().map(|it| 1.0 / it), masks.len());
        Self {
            dim,
            per_state: 1.0 / dim as f64,
            whitening,
            whitened_centre,
            size_edges: design.size_edges,
            axes: of_z.zip(of_e).collect(),
            typical: padded(design.e_steps.iter().zip(&design.scales).map(|(a, b)| a / b), quads),
            inputs: masks.into_iter().zip(per_step).collect(),
        }
    }

    /// The size of the state in a z in steps, and the part of the sizes that it is in. `image` is
    /// room for a state.
    #[inline(always)]
    pub fn size(&self, z: &[Quad], image: &mut [Quad]) -> (f64, u8) {
        self.whitening.apply(&z[..image.len()], image);
        let squares = squared_norm(
            image.len(),
            #[inline(always)]
            |at| image[at] - self.whitened_centre[at],
        );
        let size = squares * self.per_state;
        let [low, middle, high] = self.size_edges;
        (size, 3 - u8::from(size <= low) - u8::from(size <= middle) - u8::from(size <= high))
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
            for at in 0..out.len() {
                out[at] = e[at].rounded();
            }
            return;
        }
        for at in 0..out.len() {
            let state = guesses.in_steps(guesses.z_quad(history, start, at), at);
            out[at] = (if step.guessed { e[at] } else { state }).summable().rounded();
        }
    }

    /// Writes by what the inputs of the line `other` differ from those of `own`, in steps.
    #[inline(always)]
    pub fn input_changes(&self, history: &History, own: usize, other: usize, out: &mut [Quad]) {
        for at in 0..out.len() {
            let (mask, per_step) = self.inputs[at];
            let first = self.dim + 4 * at;
            let change = history.quad(other, first, mask) - history.quad(own, first, mask);
            out[at] = (change * per_step).summable().rounded();
        }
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
        let (out, per_state) = (&mut out[..4], self.per_state);
        of_z.apply(z, &mut out[1..2]);
        of_e.apply(e, &mut out[2..3]);
        match older {
            Some((_, e)) => of_e.apply(e, &mut out[3..4]),
            None => out[3] = Quad([1.0; 4]),
        }
        let stepped = |squares: Quad| (squares.at_most(SQUARE_CAP) * SQUARE_STEP.recip()).rounded();
        let before = older.map_or(1.0, |(size, _)| size * per_state);
        out[0] = stepped(Quad([SQUARE_STEP, sizes[0], sizes[1] * per_state, before]));
        for at in 0..3 {
            out[1 + at] = stepped(out[1 + at] * out[1 + at]);
        }
        true
    }

    #[inline(always)]
    pub fn powers(&self, e: &[Quad], out: &mut [Quad]) {
        let (quads, out) = (e.len(), &mut out[..=3 * e.len()]);
        for at in 0..quads {
            let first = (e[at] * self.typical[at]).clamped(POWER_CAP);
            let steps = first * POWER_STEP.recip();
            out[at] = steps.rounded();
            out[quads + at] = (first * steps).rounded();
            out[2 * quads + at] = (first * first * steps).rounded();
        }
        out[3 * quads] = Quad([1.0, 0.0, 0.0, 0.0]);
    }
}
