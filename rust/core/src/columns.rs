//! Sixteen rows side by side in float64, so that arithmetic on them vectorises across the rows.

use crate::isa::Isa;
use crate::lanes::{Aligned, one_turn_at_a_time, transposed, whole};
use crate::rows::{Float, Rows};

pub(crate) const WIDTH: usize = 16;
/// One number for each of the rows.
pub(crate) type Across = [f64; WIDTH];

pub(crate) const PANEL: usize = 8;
/// Neighbouring entries of one row, which fill a cache line.
pub(crate) type Panel = [f64; PANEL];

/// An array with a value for each lane. `array::from_fn` is not always inlined, and would then be
/// compiled without the caller's instruction set.
macro_rules! across {
    (|$lane:ident| $value:expr) => {{
        let mut all = [Default::default(); $crate::columns::WIDTH];
        for $lane in 0..$crate::columns::WIDTH {
            all[$lane] = $value;
        }
        all
    }};
}
pub(crate) use across;

#[derive(Clone)]
pub(crate) struct Columns {
    columns: Vec<Aligned<Across>>,
}

impl Columns {
    pub fn zeros(dim: usize) -> Self {
        Self { columns: vec![Aligned([0.0; WIDTH]); dim] }
    }

    /// Takes in the rows at `places`, up to `WIDTH` of them, with each entry times its scale.
    /// Other lanes mean nothing.
    #[inline(never)]
    pub fn load<T: Float>(
        &mut self,
        isa: Isa,
        rows: Rows<T>,
        places: &[usize],
        scales: Option<&[f64]>,
    ) {
        isa.specialise(
            #[inline(always)]
            |isa| {
                self.gather(isa, rows, places);
                for (column, scale) in self.iter_mut().zip(scales.unwrap_or_default()) {
                    one_turn_at_a_time();
                    *column = across!(|lane| column[lane] * scale);
                }
            },
        );
    }

    /// Writes each panel of every row into `out`, padded with zeros.
    #[inline(always)]
    pub fn scatter(&self, isa: Isa, out: &mut [Aligned<[Panel; WIDTH]>]) {
        for first in (0..self.columns.len()).step_by(4) {
            let column = |j: usize| {
                self.columns.get(first + j).unwrap_or(&Aligned([0.0; WIDTH])).0.as_chunks::<4>().0
            };
            let (a, b, c, d) = (column(0), column(1), column(2), column(3));
            for (block, rows) in out[first / PANEL].0.as_chunks_mut::<4>().0.iter_mut().enumerate()
            {
                let turned = transposed(isa, [a[block], b[block], c[block], d[block]]);
                for i in 0..4 {
                    rows[i].as_chunks_mut().0[first % PANEL / 4] = turned[i];
                }
            }
        }
    }

    #[inline(always)]
    fn gather<T: Float>(&mut self, isa: Isa, rows: Rows<T>, places: &[usize]) {
        let (whole, others) = self.columns.as_chunks_mut::<4>();
        // Blocks of four by four are loaded and stored as vectors.
        for (block, places) in (0..WIDTH / 4).zip(places.chunks(4)) {
            let row = |i: usize| rows.row(places[i.min(places.len() - 1)]).as_chunks::<4>();
            let (a, b, c, d) = (row(0), row(1), row(2), row(3));
            let fours = a.0.iter().zip(b.0).zip(c.0).zip(d.0);
            for (columns, (((a, b), c), d)) in whole.iter_mut().zip(fours) {
                let turned =
                    transposed(isa, [T::widened(a), T::widened(b), T::widened(c), T::widened(d)]);
                for j in 0..4 {
                    columns[j].0.as_chunks_mut().0[block] = turned[j];
                }
            }
            for (j, column) in others.iter_mut().enumerate() {
                let entries = [a.1[j].into(), b.1[j].into(), c.1[j].into(), d.1[j].into()];
                column.0.as_chunks_mut().0[block] = entries;
            }
        }
    }

    #[inline(always)]
    pub fn iter(&self) -> impl Iterator<Item = &Across> {
        self.columns.iter().map(|column| &column.0)
    }

    #[inline(always)]
    pub fn column(&self, j: usize) -> &Across {
        &self.columns[j].0
    }

    #[inline(always)]
    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Across> {
        self.columns.iter_mut().map(|column| &mut column.0)
    }

    #[inline(always)]
    pub fn column_mut(&mut self, j: usize) -> &mut Across {
        &mut self.columns[j].0
    }

    /// The squared norm of each row.
    #[inline(always)]
    pub fn squares(&self) -> Across {
        let mut squares = [0.0; WIDTH];
        for column in self.iter() {
            add_squares(&mut squares, column);
        }
        whole(squares)
    }
}

/// Adding this and taking it away rounds to the nearest integer, on any instruction set. The sum
/// has that integer in its low bits.
pub(crate) const ROUNDER: f64 = (3u64 << 51) as f64;

/// The greater, or `otherwise` if either is a NaN. Unlike `f64::max`, it is one instruction.
#[inline(always)]
pub(crate) fn greater(value: f64, otherwise: f64) -> f64 {
    if value > otherwise { value } else { otherwise }
}

/// The lesser, or `otherwise` if either is a NaN. Unlike `f64::min`, it is one instruction.
#[inline(always)]
pub(crate) fn lesser(value: f64, otherwise: f64) -> f64 {
    if value < otherwise { value } else { otherwise }
}

#[inline(always)]
pub(crate) fn add_squares(total: &mut Across, entries: &Across) {
    for lane in 0..WIDTH {
        total[lane] += entries[lane] * entries[lane];
    }
}
