//! The second moments of a row's vector, for each label: `Σ v vᵀ` over the rows that bear it.
//!
//! Entries are rounded to whole numbers first, so the sums are exact, and the same in any order.

use crate::columns::ROUNDER;
use crate::gram::{Gram, LARGEST};
use crate::isa::Isa;
use crate::matrix::PANEL;
use crate::rows::Rows;

/// Returns the lower triangle of `Σ v vᵀ`, row by row, for each of `count` labels.
///
/// A row is passed over if its label is negative, or if an entry is a NaN or beyond ±2²².
pub fn second_moments(isa: Isa, rows: Rows<f64>, labels: &[i64], count: usize) -> Vec<i128> {
    let dim = rows.dim();
    let mut grams: Vec<Option<Gram>> = vec![None; count];
    let mut panels = vec![[0.0; PANEL]; dim.div_ceil(PANEL)];
    isa.specialise(
        #[inline(always)]
        |isa| {
            for (row, &label) in labels.iter().enumerate() {
                let Ok(label) = usize::try_from(label) else { continue };
                let mut fits = true;
                for (whole, entry) in panels.as_flattened_mut().iter_mut().zip(rows.row(row)) {
                    *whole = entry + ROUNDER - ROUNDER;
                    fits &= entry.abs() <= LARGEST;
                }
                if fits {
                    let gram = grams[label].get_or_insert_with(|| Gram::new([dim, 0]));
                    gram.push(isa, panels.iter());
                }
            }
        },
    );
    let triangle = dim * (dim + 1) / 2;
    let mut sums = vec![0; count * triangle];
    for (own, gram) in sums.chunks_mut(triangle).zip(grams) {
        let Some(square) = gram.map(|gram| gram.sums().gram) else { continue };
        let lower = (0..dim).flat_map(|i| &square[i * dim..=i * dim + i]);
        own.iter_mut().zip(lower).for_each(|(sum, entry)| *sum = *entry);
    }
    sums
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_are_rounded_and_summed_by_label() {
        let entries = [1.2, 2.0, 3.0, -3.6, 5.0, 5.0, f64::NAN, 1.0, 1e7, 1.0, 1.0, 1.0];
        for isa in Isa::available() {
            let sums = second_moments(isa, Rows::contiguous(&entries, 2), &[0, 0, -1, 0, 0, 2], 3);
            assert_eq!(sums, [10, -10, 20, 0, 0, 0, 1, 1, 1]);
        }
    }
}
