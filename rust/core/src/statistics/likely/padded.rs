//! A strip's rows in the coordinates of the fits, each of whole vectors of float64.

use crate::accumulator::Strip;
use crate::isa::Isa;
use crate::lanes::Aligned;
use crate::lanes::doubles;
use crate::matrix::{PANEL, Panel};
use crate::rows::{Float, Pairs, Rows};

#[derive(Clone, Default)]
pub(super) struct Padding([Vec<Aligned<Panel>>; 2]);

impl Padding {
    /// The rows themselves if they are already so, or else copies that zeros fill to a multiple of
    /// `unit`. Those past the last whole group, of as many as a vector has lanes, are left out.
    pub fn rows<'a, T: Float>(
        &'a mut self,
        strip: &Strip<'a, T>,
        scales: Option<&[f64]>,
        unit: usize,
    ) -> Pairs<'a, f64> {
        let (lanes, range) = (doubles::width(strip.isa), &strip.range);
        let len = range.len() / lanes * lanes;
        let [x, y] = [strip.pairs.x, strip.pairs.y].map(|side| side.part(range.start, len));
        let width = x.dim().next_multiple_of(unit);
        if let (Some(x), Some(y), None, true) = (x.doubles(), y.doubles(), scales, width == x.dim())
        {
            return Pairs { x, y };
        }
        let [for_x, for_y] = &mut self.0;
        let [x, y] =
            [(x, for_x), (y, for_y)].map(|(side, to)| copy(strip.isa, side, scales, width, to));
        Pairs { x, y }
    }
}

fn copy<'a, T: Float>(
    isa: Isa,
    rows: Rows<T>,
    scales: Option<&[f64]>,
    width: usize,
    room: &'a mut Vec<Aligned<Panel>>,
) -> Rows<'a, f64> {
    let len = rows.len() * width;
    room.resize(room.len().max(len.div_ceil(PANEL)), Aligned([0.0; PANEL]));
    let entries = &mut Aligned::flattened_mut(room)[..len];
    isa.run(
        #[inline(always)]
        || {
            // Long loops over the rows are faster than short ones along each. The padding is never
            // written, and stays zero.
            let (dim, scale) = (rows.dim(), |j: usize| scales.map_or(1.0, |scales| scales[j]));
            // The last four entries may overlap others.
            for first in (0..if dim < 4 { 0 } else { dim }).step_by(4).map(|at| at.min(dim - 4)) {
                let scales = [scale(first), scale(first + 1), scale(first + 2), scale(first + 3)];
                for (index, to) in (0..rows.len()).zip(entries.chunks_exact_mut(width)) {
                    let four = T::widened(&rows.row(index)[first..first + 4].as_chunks().0[0]);
                    for (to, j) in to[first..first + 4].iter_mut().zip(0..4) {
                        *to = four[j] * scales[j];
                    }
                }
            }
            for j in 0..if dim < 4 { dim } else { 0 } {
                let (scale, column) = (scale(j), rows.column(j, 0..rows.len()));
                for (to, entry) in entries.chunks_exact_mut(width).zip(column) {
                    to[j] = entry.into() * scale;
                }
            }
        },
    );
    Rows::contiguous(entries, width)
}
