//! Matrix-vector products and norms for one row, with the same bits on every processor.
//!
//! A product is a chain of fused multiply-adds, column by column. Those are exactly specified, and
//! where the instruction set has none, they are calls to a library.

use crate::columns::{Across, Columns, WIDTH};
pub(crate) use crate::columns::{PANEL, Panel};
use crate::lanes::{Aligned, one_turn_at_a_time, whole};
use crate::rows::Float;

/// A matrix stored by groups of eight rows, so that a product vectorises across its outputs.
#[derive(Clone)]
pub struct Matrix {
    rows: usize,
    columns: usize,
    panels: Vec<Aligned<Panel>>,
}

impl Matrix {
    /// From entries in row-major order, with at least one column.
    pub fn new(entries: &[f64], columns: usize) -> Self {
        let rows = entries.len() / columns;
        let mut panels = vec![Aligned([0.0; PANEL]); rows.div_ceil(PANEL) * columns];
        for (i, row) in entries.chunks_exact(columns).enumerate() {
            for (j, &entry) in row.iter().enumerate() {
                panels[i / PANEL * columns + j].0[i % PANEL] = entry;
            }
        }
        Self { rows, columns, panels }
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn columns(&self) -> usize {
        self.columns
    }

    pub(crate) fn at(&self, i: usize, j: usize) -> f64 {
        self.panels[i / PANEL * self.columns + j].0[i % PANEL]
    }

    /// An upper bound on the Frobenius norm.
    pub(crate) fn frobenius(&self) -> f64 {
        norm(Aligned::flattened(&self.panels)) * (1.0 + 1e-8)
    }

    /// Each column's entries in the rows from `PANEL * place` on.
    #[inline(always)]
    pub(crate) fn panel(&self, place: usize) -> &[Aligned<Panel>] {
        &self.panels[place * self.columns..][..self.columns]
    }

    #[inline(always)]
    fn product(group: &[Aligned<Panel>], vector: &Vector) -> Panel {
        let mut sum = [0.0; PANEL];
        for (panel, &entry) in group.iter().zip(vector.entries()) {
            for lane in 0..PANEL {
                sum[lane] = panel.0[lane].mul_add(entry, sum[lane]);
            }
        }
        sum
    }

    /// Sets `out` to `self * vector`.
    #[inline(always)]
    pub(crate) fn apply(&self, vector: &Vector, out: &mut Vector) {
        for (group, panel) in self.panels.chunks_exact(self.columns).zip(&mut out.panels) {
            *panel = Self::product(group, vector);
        }
    }

    /// Hands `take` each entry of the product with all `vectors`, with the bits that `apply` gives.
    #[inline(always)]
    pub(crate) fn apply_across(&self, vectors: &Columns, mut take: impl FnMut(usize, &Across)) {
        // Two rows at once hide the latency of each sum. A panel pads an odd last row with zeros.
        for row in (0..self.rows).step_by(2) {
            let group = self.panel(row / PANEL);
            let (mut upper, mut lower) = ([0.0; WIDTH], [0.0; WIDTH]);
            for (panel, column) in group.iter().zip(vectors.iter()) {
                let [above, below] = panel.0.as_chunks().0[row % PANEL / 2];
                for lane in 0..WIDTH {
                    upper[lane] = above.mul_add(column[lane], upper[lane]);
                }
                for lane in 0..WIDTH {
                    lower[lane] = below.mul_add(column[lane], lower[lane]);
                }
            }
            take(row, &whole(upper));
            if row + 1 < self.rows {
                take(row + 1, &whole(lower));
            }
        }
    }

    /// `‖self * vector‖²`.
    #[inline(always)]
    pub(crate) fn squared_image(&self, vector: &Vector) -> f64 {
        let mut squares = [0.0; PANEL];
        for group in self.panels.chunks_exact(self.columns) {
            let product = Self::product(group, vector);
            for lane in 0..PANEL {
                squares[lane] += product[lane] * product[lane];
            }
        }
        total(squares)
    }

    /// `‖target − self * vector‖²`.
    #[inline(always)]
    pub(crate) fn squared_residual(&self, vector: &Vector, target: &Vector) -> f64 {
        let mut squares = [0.0; PANEL];
        for (group, wanted) in self.panels.chunks_exact(self.columns).zip(&target.panels) {
            let product = Self::product(group, vector);
            for lane in 0..PANEL {
                let miss = wanted[lane] - product[lane];
                squares[lane] += miss * miss;
            }
        }
        total(squares)
    }
}

/// A float64 vector padded with zeros to whole panels.
#[derive(Clone)]
pub(crate) struct Vector {
    len: usize,
    panels: Vec<Panel>,
}

/// A row's size: its entries are `unit` times those of a vector of this `norm`.
#[derive(Clone, Copy)]
pub(crate) struct Size {
    pub norm: f64,
    pub unit: f64,
}

impl Size {
    /// That of a vector in its own units.
    #[inline(always)]
    pub fn of(norm: f64) -> Self {
        Self { norm, unit: 1.0 }
    }

    /// From a squared norm that `needs_no_scaling`.
    #[inline(always)]
    pub fn plain(squares: f64) -> Self {
        Self::of(squares.sqrt())
    }
}

impl Vector {
    pub fn zeros(len: usize) -> Self {
        Self { len, panels: vec![[0.0; PANEL]; len.div_ceil(PANEL)] }
    }

    #[inline(always)]
    pub fn entries(&self) -> &[f64] {
        &self.panels.as_flattened()[..self.len]
    }

    #[inline(always)]
    pub fn entries_mut(&mut self) -> &mut [f64] {
        &mut self.panels.as_flattened_mut()[..self.len]
    }

    #[inline(always)]
    pub fn dot(&self, other: &Self) -> f64 {
        let mut sums = [0.0; PANEL];
        for (left, right) in self.panels.iter().zip(&other.panels) {
            for lane in 0..PANEL {
                sums[lane] += left[lane] * right[lane];
            }
        }
        total(sums)
    }

    #[inline(always)]
    pub fn copy<T: Float>(&mut self, row: &[T]) {
        let (full, rest) = row.as_chunks::<PANEL>();
        for (panel, entries) in self.panels.iter_mut().zip(full) {
            one_turn_at_a_time();
            for lane in 0..PANEL {
                panel[lane] = entries[lane].into();
            }
        }
        if !rest.is_empty() {
            self.panels[full.len()] =
                std::array::from_fn(|lane| rest.get(lane).map_or(0.0, |&entry| entry.into()));
        }
    }

    /// Copies `row`, scaled by a power of two if its squares would leave the range of float64.
    /// None if it holds a NaN or an infinity.
    #[inline(always)]
    pub fn load<T: Float>(&mut self, row: &[T]) -> Option<Size> {
        self.copy(row);
        self.size()
    }

    /// Does the same for the entries that it holds.
    #[inline(always)]
    pub fn size(&mut self) -> Option<Size> {
        let squares = self.dot(self);
        if needs_no_scaling(squares) { Some(Size::plain(squares)) } else { self.rescale() }
    }

    #[cold]
    fn rescale(&mut self) -> Option<Size> {
        let unit = unit_of(self.entries())?;
        self.entries_mut().iter_mut().for_each(|entry| *entry /= unit);
        Some(Size { norm: self.dot(self).sqrt(), unit })
    }
}

/// One row, in range for squaring.
#[derive(Clone)]
pub(crate) struct Row {
    pub x: Vector,
    pub y: Vector,
}

impl Row {
    pub fn zeros(dim: usize) -> Self {
        Self { x: Vector::zeros(dim), y: Vector::zeros(dim) }
    }
}

/// Whether a vector with this squared norm can be multiplied and squared as it is.
#[inline(always)]
pub(crate) fn needs_no_scaling(squares: f64) -> bool {
    (1e-160..1e160).contains(&squares)
}

/// A power of two near the largest entry (1 if all are zero), or None if one is not finite.
pub(crate) fn unit_of(entries: &[f64]) -> Option<f64> {
    const EXPONENT: u64 = 0x7ff << 52;
    let largest = entries.iter().fold(0, |largest, entry| entry.abs().to_bits().max(largest));
    match largest {
        0 => Some(1.0),
        EXPONENT.. => None,
        _ => Some(f64::from_bits(largest & EXPONENT).max(f64::MIN_POSITIVE)),
    }
}

/// The Euclidean norm, without overflow or underflow on the way; infinite if an entry is a NaN.
pub(crate) fn norm(entries: &[f64]) -> f64 {
    unit_of(entries).map_or(f64::INFINITY, |unit| {
        unit * entries.iter().map(|entry| (entry / unit) * (entry / unit)).sum::<f64>().sqrt()
    })
}

#[inline(always)]
fn total(lanes: Panel) -> f64 {
    let lanes = whole(lanes);
    let half: [f64; 4] = std::array::from_fn(|lane| lanes[lane] + lanes[lane + 4]);
    (half[0] + half[2]) + (half[1] + half[3])
}
