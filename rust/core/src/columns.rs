//! Sixteen rows side by side in float64, so that arithmetic on them vectorises across the rows.

use crate::lanes::Aligned;
use crate::rows::{Float, Rows};

pub(crate) const WIDTH: usize = 16;
/// One number for each of the rows.
pub(crate) type Across = [f64; WIDTH];

pub(crate) struct Columns(Vec<Aligned<Across>>);

impl Columns {
    pub fn zeros(dim: usize) -> Self {
        Self(vec![Aligned([0.0; WIDTH]); dim])
    }

    /// Takes in the rows at `places`, up to `WIDTH` of them. Other lanes keep what they held.
    #[inline(always)]
    pub fn gather<T: Float>(&mut self, rows: Rows<T>, places: &[usize]) {
        for (lane, &place) in (0..WIDTH).zip(places) {
            let (fours, rest) = rows.row(place).as_chunks::<4>();
            let (whole, others) = self.0.as_chunks_mut::<4>();
            for (columns, entries) in whole.iter_mut().zip(fours) {
                for j in 0..4 {
                    columns[j].0[lane] = entries[j].into();
                }
            }
            for (column, &entry) in others.iter_mut().zip(rest) {
                column.0[lane] = entry.into();
            }
        }
    }

    #[inline(always)]
    pub fn iter(&self) -> impl Iterator<Item = &Across> {
        self.0.iter().map(|column| &column.0)
    }

    #[inline(always)]
    pub fn column(&self, j: usize) -> &Across {
        &self.0[j].0
    }

    /// The squared norm of each row.
    #[inline(always)]
    pub fn squares(&self) -> Across {
        let mut squares = [0.0; WIDTH];
        for column in self.iter() {
            add_squares(&mut squares, column);
        }
        squares
    }
}

#[inline(always)]
pub(crate) fn add_squares(total: &mut Across, entries: &Across) {
    for lane in 0..WIDTH {
        total[lane] += entries[lane] * entries[lane];
    }
}
