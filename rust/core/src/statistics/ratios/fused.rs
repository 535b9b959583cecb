//! Sampling and screening in one loop, with no row stored.
//!
//! Each draw is made coarsely in float32 and put through one quadratic form, which is negative
//! only if the exact row's ratio is below the limit. The few other draws are made exactly, and
//! evaluated as stored rows are. The result is the same as if every row had been.

use super::exact::Exact;
use super::frame::Frame;
use crate::ROUNDOFF;
use crate::errors::Errors;
use crate::isa::Isa;
use crate::lanes::Aligned;
use crate::matrix::{Matrix, Vector, norm};
use crate::random::Xoshiro;
use crate::rows::Float;
use crate::sampling::gaussian::{COARSE_ERROR, coarse, is_usual, mul_add, oddity};
use crate::sampling::{Draws, System, TILE, Tile};

/// How many draws are screened at once: enough tiles to hide the latency of each sum.
const BATCH: usize = 4 * TILE;
type Batch<T> = Aligned<[T; BATCH]>;

/// The lower triangles of `BᵀB` for each mode, where `B = Λ U2ᵀ A`, and of `U2 Λ² U2ᵀ`.
pub(crate) struct Grams {
    after: Vec<Vec<f64>>,
    before: Vec<f64>,
    gains: Vec<f64>,
}

impl Grams {
    pub fn new(isa: Isa, frame: &Frame, system: &System) -> Self {
        let dim = frame.dim();
        let identity: Vec<f64> = (0..dim * dim).map(|at| f64::from(at / dim == at % dim)).collect();
        let matrices = || (0..system.modes()).map(|mode| system.matrix(mode));
        Self {
            after: matrices().map(|matrix| gram(isa, &frame.outside, matrix)).collect(),
            before: gram(isa, &frame.outside, &identity),
            gains: matrices().map(|matrix| 1.001 * norm(matrix)).collect(),
        }
    }
}

fn gram(isa: Isa, outside: &Matrix, matrix: &[f64]) -> Vec<f64> {
    let dim = outside.columns();
    let mut column = Vector::zeros(dim);
    let mut images = vec![Vector::zeros(outside.rows()); dim];
    let mut triangle = Vec::with_capacity(dim * (dim + 1) / 2);
    isa.run(
        #[inline(always)]
        || {
            for i in 0..dim {
                for (entry, row) in column.entries_mut().iter_mut().zip(matrix.chunks_exact(dim)) {
                    *entry = row[i];
                }
                outside.apply(&column, &mut images[i]);
                for other in &images[..=i] {
                    triangle.push(images[i].dot(other));
                }
            }
        },
    );
    triangle
}

/// `constant + Σ triangle[i, j] · g[i] · g[j]` over j ≤ i, for a coarse draw g.
#[derive(Clone, Default)]
struct Form {
    /// The limit and the errors that it was made for.
    aim: Option<(f64, Errors)>,
    triangle: Vec<f32>,
    constant: f32,
}

impl Form {
    fn new(exact: &Exact, grams: &Grams, mode: usize, limit: f64, mut errors: Errors) -> Self {
        let (frame, aim) = (&exact.frame, Some((limit, errors)));
        let dim = frame.dim();
        let (size, gain) = (dim as f64, grams.gains[mode]);
        // The stored y is A x rounded, and B is rounded too.
        errors.y.absolute += 2.0 * gain * (frame.slack + size * ROUNDOFF);
        let usable = if limit < 1e-70 { 0.0 } else { limit.min(1e70) };
        let enough = frame.sufficient(usable, errors, 1.0);
        // A dismissed row must also be far enough from the subspace for a negligible displacement.
        let clearance = frame.clearance(exact.ranking.negligible(), errors.x);
        let clear = enough.before * (clearance.relative + clearance.absolute).powi(2);
        let identity = 1.001 * (enough.x + enough.y * gain * gain + enough.constant + clear);

        let places = || (0..dim).flat_map(|i| (0..=i).map(move |j| (i, j)));
        let (mut entries, mut row_sums, mut traces) = (Vec::new(), vec![0.0; dim], 0.0);
        for (((i, j), after), before) in places().zip(&grams.after[mode]).zip(&grams.before) {
            let (after, before) = (enough.after * after, enough.before * before);
            let entry = after - before + if i == j { identity } else { 0.0 };
            row_sums[i] += entry.abs();
            if i == j {
                traces += after + before + identity;
            } else {
                row_sums[j] += entry.abs();
            }
            entries.push(entry);
        }
        // Divided by this the form has norm at most 1, so moving g by δ moves it by at most
        // 2‖g‖δ + δ² ≤ δ (‖g‖²/√n + √n) + δ². Rounding adds multiples of ‖g‖².
        let scale = row_sums.into_iter().fold(1e-200, f64::max);
        let delta = COARSE_ERROR * (dim.div_ceil(2) as f64).sqrt();
        let rounding = (2.0 * size + 8.0) * (<f32 as Float>::ROUNDOFF + ROUNDOFF * traces / scale);
        let margin = delta / size.sqrt() + rounding;
        let scaled = places().zip(entries).map(|((i, j), entry)| {
            (if i == j { entry / scale + margin } else { 2.0 * entry / scale }) as f32
        });
        Self {
            aim,
            triangle: scaled.collect(),
            constant: (1.01 * delta * (size.sqrt() + delta)) as f32,
        }
    }
}

/// One thread's forms and buffers.
#[derive(Clone)]
pub(crate) struct Fused {
    forms: Vec<Form>,
    words: Vec<Batch<u32>>,
    states: Vec<Batch<f32>>,
    /// Draws that the form did not dismiss, waiting to fill a tile.
    pending: Tile,
    waiting: usize,
}

impl Fused {
    pub fn new(system: &System) -> Self {
        let pending = Tile::new(system.dim());
        Self {
            forms: vec![Form::default(); system.modes()],
            words: vec![Aligned([0; BATCH]); 2 * pending.words.len()],
            states: vec![Aligned([0.0; BATCH]); 2 * pending.words.len()],
            pending,
            waiting: 0,
        }
    }

    /// Offers to `exact` every one of `draws` that could change it.
    pub(super) fn reduce(
        &mut self,
        isa: Isa,
        system: &System,
        grams: &Grams,
        mut draws: Draws,
        errors: Errors,
        exact: &mut Exact,
    ) {
        let mut first = 0;
        while first < draws.wanted.end {
            let limit = exact.ranking.floors()[0];
            if self.forms[draws.mode].aim != Some((limit, errors)) {
                self.forms[draws.mode] = Form::new(exact, grams, draws.mode, limit, errors);
            }
            let kept = isa.run(
                #[inline(always)]
                || {
                    if isa.has_fma() {
                        self.next_kept::<true>(&mut draws, &mut first)
                    } else {
                        self.next_kept::<false>(&mut draws, &mut first)
                    }
                },
            );
            for lane in (0..BATCH).filter(|&lane| kept[lane] != 0) {
                if draws.wanted.contains(&(first - BATCH + lane)) {
                    self.set_aside(lane, first - BATCH + lane);
                }
                if self.waiting == TILE {
                    self.settle(isa, system, &draws, errors, exact);
                }
            }
        }
        if self.waiting > 0 {
            self.settle(isa, system, &draws, errors, exact);
        }
    }

    /// Draws batches, moving `first` past each, until one has a lane to keep or none is left.
    #[inline(always)]
    fn next_kept<const FUSED: bool>(
        &mut self,
        draws: &mut Draws,
        first: &mut usize,
    ) -> [u32; BATCH] {
        let form = &self.forms[draws.mode];
        loop {
            draw(&mut draws.leading, &mut self.words);
            let oddities = transform::<FUSED>(&self.words, &mut self.states);
            let values = evaluate::<FUSED>(form, &self.states);
            let mut kept = [0; BATCH];
            for lane in 0..BATCH {
                kept[lane] = u32::from(!((values[lane] < 0.0) & is_usual(oddities[lane])));
            }
            *first += BATCH;
            if kept.iter().fold(0, |any, lane| any | lane) != 0 || *first >= draws.wanted.end {
                return kept;
            }
        }
    }

    fn set_aside(&mut self, lane: usize, draw: usize) {
        let pending = self.pending.words.as_flattened_mut();
        for (to, from) in pending.iter_mut().zip(&self.words) {
            to[self.waiting] = from.0[lane];
        }
        self.pending.draws[self.waiting] = draw;
        self.waiting += 1;
    }

    fn settle(
        &mut self,
        isa: Isa,
        system: &System,
        draws: &Draws,
        errors: Errors,
        exact: &mut Exact,
    ) {
        self.pending.realise(isa, draws.trailing, system.matrix(draws.mode));
        let (mut x, mut y) = (vec![0.0; system.dim()], vec![0.0; system.dim()]);
        isa.run(
            #[inline(always)]
            || {
                for lane in 0..std::mem::take(&mut self.waiting) {
                    self.pending.write(lane, &mut x, &mut y);
                    exact.offer((&x, &y, 0), errors);
                }
            },
        );
    }
}

#[inline(always)]
fn draw(generator: &mut Xoshiro, words: &mut [Batch<u32>]) {
    // A copy of the state can stay in registers.
    let mut own = generator.clone();
    for tile in 0..BATCH / TILE {
        for word in &mut *words {
            word.0.as_chunks_mut().0[tile] = own.next();
        }
    }
    *generator = own;
}

#[inline(always)]
fn transform<const FUSED: bool>(words: &[Batch<u32>], states: &mut [Batch<f32>]) -> [u32; BATCH] {
    let mut oddities = [0; BATCH];
    for ([radii, angles], [a, b]) in words.as_chunks().0.iter().zip(states.as_chunks_mut().0) {
        for lane in 0..BATCH {
            (a.0[lane], b.0[lane]) = coarse::<FUSED>(radii.0[lane], angles.0[lane]);
            oddities[lane] = oddities[lane].max(oddity(radii.0[lane]));
        }
    }
    oddities
}

#[inline(always)]
fn evaluate<const FUSED: bool>(form: &Form, states: &[Batch<f32>]) -> [f32; BATCH] {
    let mut values = [form.constant; BATCH];
    let mut rest = &form.triangle[..];
    for (i, state) in states.iter().enumerate() {
        let Some(row) = rest.split_off(..=i) else { break };
        let mut sum = [0.0; BATCH];
        for (&entry, other) in row.iter().zip(states) {
            for lane in 0..BATCH {
                sum[lane] = mul_add::<FUSED>(entry, other.0[lane], sum[lane]);
            }
        }
        for lane in 0..BATCH {
            values[lane] = mul_add::<FUSED>(sum[lane], state.0[lane], values[lane]);
        }
    }
    values
}
