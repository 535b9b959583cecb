//! Each step as the sums take it: z = (x, u, 1), and the residual e from a guess, in whole steps.

use super::history::{History, KEPT};
use crate::gram::LARGEST;
use crate::isa::Isa;
use crate::quads::{LinearMap, Quad, padded, squared_norm, within};

/// What the first rows fixed. Matrices are in row-major order; `FitDesign` explains each.
pub struct Design {
    pub inputs: usize,
    pub offset: bool,
    pub guesses: Vec<f64>,
    pub z_centre: Vec<f64>,
    pub z_steps: Vec<f64>,
    pub e_steps: Vec<f64>,
    pub y_steps: Vec<f64>,
    pub scales: Vec<f64>,
    pub limit: f64,
    /// The norms of e, in typical sizes, beyond which it is in the tail, far and wild.
    pub grade_edges: [f64; 3],
    pub centre: Vec<f64>,
    pub whitening: Vec<f64>,
    pub size_edges: [f64; 3],
    pub rivals: usize,
    pub e_axes: Vec<f64>,
    pub z_axes: Vec<f64>,
    pub starts: Vec<f64>,
    pub thresholds: Vec<f64>,
    pub part_bits: u32,
}

impl Design {
    pub(super) fn dim(&self) -> usize {
        self.e_steps.len()
    }

    pub(super) fn size(&self) -> usize {
        self.dim() + self.inputs + usize::from(self.offset)
    }

    pub(super) fn is_sound(&self) -> bool {
        let (dim, size) = (self.dim(), self.size());
        let are = |vectors: &[&Vec<f64>], length| vectors.iter().all(|it| it.len() == length);
        dim > 0
            && are(&[&self.y_steps, &self.scales, &self.centre], dim)
            && are(&[&self.z_centre, &self.z_steps], size)
            && (self.whitening.len(), self.thresholds.len()) == (dim * dim, 2 * dim + 1)
            && !self.guesses.is_empty()
            && (1..=4).contains(&self.rivals)
            && self.e_axes.len() * size == self.z_axes.len() * dim
            && self.part_bits < 8
    }
}

pub(super) const USUAL: u8 = 0;
pub(super) const WILD: u8 = 2;

/// The step that leads to a line.
#[derive(Clone, Copy, Default)]
pub(super) struct Step {
    /// The squared norm of e in typical sizes.
    pub size: f64,
    /// The place of its mode among those of the table.
    pub code: u32,
    pub grade: u8,
    pub guessed: bool,
    /// Whether its mode is beyond doubt, e is beyond the declared limit, and e can be summed.
    pub sure: bool,
    pub beyond: bool,
    pub fits: bool,
}

/// The number of quads of e, and of z. The entry after z's last is the 1 of the sums.
#[derive(Clone, Copy)]
pub(super) struct Shape {
    pub e: usize,
    pub z: usize,
}

impl Shape {
    /// Runs `work` for this instruction set, with room for three z. The shapes of small systems
    /// are constants there, so that the loops over their quads unroll.
    #[inline(always)]
    pub fn run(self, isa: Isa, mut work: impl FnMut(Self, [&mut [Quad]; 3])) {
        macro_rules! with {
            ($shape:expr, $room:expr) => {
                isa.run(
                    #[inline(always)]
                    || work($shape, [&mut $room, &mut $room, &mut $room]),
                )
            };
        }
        match (self.e, self.z) {
            (1, 2) => with!(Self { e: 1, z: 2 }, [Quad::default(); 2]),
            (2, 3) => with!(Self { e: 2, z: 3 }, [Quad::default(); 3]),
            _ => with!(self, vec![Quad::default(); self.z]),
        }
    }
}

pub(super) struct Guesses {
    pub shape: Shape,
    /// The guesses, and last the one for a mode that has none: it stays at the centre.
    pub maps: Vec<LinearMap>,
    y_mask: Vec<Quad>,
    z_mask: Vec<Quad>,
    offset: Vec<Quad>,
    z_centre: Vec<Quad>,
    /// The inverses of the steps of z, of those of e without and with a guess, and of its sizes.
    per_z_step: Vec<Quad>,
    per_e_step: [Vec<Quad>; 2],
    per_scale: Vec<Quad>,
    /// Norms are taken in a unit near the size of the states, so that their squares do not overflow.
    pub per_unit: f64,
    limit: f64,
    edges: [f64; 2],
}

impl Guesses {
    pub fn new(design: &Design) -> Self {
        let (dim, size) = (design.dim(), design.size());
        let (e_quads, z_quads) = (dim.div_ceil(4), (size + 1).div_ceil(4));
        let inverse = |of: &[f64]| padded(of.iter().map(|it| 1.0 / it), e_quads);
        let guesses = design.guesses.chunks_exact(dim * size);
        let mut maps: Vec<_> =
            guesses.map(|it| LinearMap::new((e_quads, z_quads), size, it)).collect();
        let staying = |i, j| if i < dim && j + 1 == size { design.z_centre[i] } else { 0.0 };
        maps.push(LinearMap::from_fn((e_quads, z_quads), size, staying));
        let recorded = dim + design.inputs;
        let per_unit = 1.0 / design.y_steps.iter().fold(0.0, |a: f64, &b| a.max(b));
        Self {
            shape: Shape { e: e_quads, z: z_quads },
            maps,
            y_mask: padded(vec![KEPT; dim], e_quads),
            z_mask: padded(vec![KEPT; recorded], z_quads),
            offset: padded((0..size).map(|at| f64::from(at == recorded)), z_quads),
            z_centre: padded(design.z_centre.iter().copied().chain([-1.0]), z_quads),
            per_z_step: padded(design.z_steps.iter().map(|it| 1.0 / it).chain([1.0]), z_quads),
            per_e_step: [inverse(&design.y_steps), inverse(&design.e_steps)],
            per_scale: inverse(&design.scales),
            per_unit,
            limit: (design.limit * per_unit).powi(2),
            edges: [design.grade_edges[1].powi(2), design.grade_edges[2].powi(2)],
        }
    }

    /// How many modes have a guess.
    pub fn count(&self) -> usize {
        self.maps.len() - 1
    }

    #[inline(always)]
    pub fn y(&self, history: &History, line: usize, at: usize) -> Quad {
        history.quad(line, 4 * at, self.y_mask[at])
    }

    /// Quad `at` of the z of a line, in the units of the log.
    #[inline(always)]
    pub fn z_quad(&self, history: &History, line: usize, at: usize) -> Quad {
        history.quad(line, 4 * at, self.z_mask[at]) + self.offset[at]
    }

    #[inline(always)]
    pub fn z(&self, history: &History, line: usize, z: &mut [Quad]) {
        for at in 0..z.len() {
            z[at] = self.z_quad(history, line, at);
        }
    }

    #[inline(always)]
    pub fn in_steps(&self, z: Quad, at: usize) -> Quad {
        (z - self.z_centre[at]) * self.per_z_step[at]
    }

    #[inline(always)]
    pub fn z_in_steps(&self, history: &History, line: usize, z: &mut [Quad]) {
        for at in 0..z.len() {
            z[at] = self.in_steps(self.z_quad(history, line, at), at);
        }
    }

    /// Takes the step from `start` to `line` under its recorded mode, or else under the guess that
    /// fits it best. `z` and `image` are scratch.
    #[inline(always)]
    pub fn step(
        &self,
        history: &History,
        (start, line): (usize, usize),
        (z, image): (&mut [Quad], &mut [Quad]),
        e: &mut [Quad],
    ) -> Step {
        self.z(history, start, z);
        let (code, sure) = match history.codes {
            Some(codes) => (codes[start].max(0) as usize, codes[start] >= 0),
            None if self.count() == 1 => (0, true),
            None => self.nearest(history, line, z, (&mut image[..e.len()], e)),
        };
        let place = self.count().min(history.modes[code].id as usize);
        self.maps[place].apply(z, e);
        for at in 0..e.len() {
            e[at] = self.y(history, line, at) - e[at];
        }
        let guessed = place < self.count();
        let size = if guessed {
            squared_norm(
                e.len(),
                #[inline(always)]
                |at| e[at] * self.per_scale[at],
            )
        } else {
            0.0
        };
        let beyond = guessed
            && squared_norm(
                e.len(),
                #[inline(always)]
                |at| e[at] * self.per_unit,
            ) > self.limit;
        for at in 0..e.len() {
            e[at] = e[at] * self.per_e_step[usize::from(guessed)][at];
        }
        let fits = within(e, LARGEST);
        let grade = u8::from(size > self.edges[0]) + u8::from(size > self.edges[1]);
        let grade = if fits { grade } else { WILD };
        Step { size, code: code as u32, grade, guessed, sure, beyond, fits }
    }

    /// The guess that fits best, and whether no other is so close that the noise has a say.
    #[inline(always)]
    fn nearest(
        &self,
        history: &History,
        line: usize,
        z: &[Quad],
        (own, other): (&mut [Quad], &mut [Quad]),
    ) -> (usize, bool) {
        let mut best = (f64::INFINITY, 0);
        for place in 0..self.count() {
            self.maps[place].apply(z, other);
            let miss = squared_norm(
                other.len(),
                #[inline(always)]
                |at| (self.y(history, line, at) - other[at]) * self.per_unit,
            );
            best = if miss < best.0 { (miss, place) } else { best };
        }
        self.maps[best.1].apply(z, own);
        let mut close = 0;
        for map in &self.maps[..self.count()] {
            map.apply(z, other);
            let apart = squared_norm(
                own.len(),
                #[inline(always)]
                |at| (other[at] - own[at]) * self.per_unit,
            );
            close += usize::from(apart <= 4.0 * self.limit || apart.is_nan());
        }
        (best.1, close <= 1)
    }
}
