//! The rows that break a Lyapunov inequality most: the cuts of the working-set method.

use crate::isa::Isa;
use crate::largest::Largest;
use crate::matrix::{Matrix, Vector};
use crate::parallel::{cut, share};
use crate::rows::Pairs;

/// Returns the `count` largest `‖F y‖² − γ² ‖F x‖²`, largest first, and their rows.
pub fn worst_violators(
    isa: Isa,
    pairs: Pairs<f64>,
    factor: &Matrix,
    gamma: f64,
    count: usize,
    threads: usize,
) -> (Vec<f64>, Vec<u64>) {
    let mut workers = vec![Largest::new(count); threads];
    share(&mut workers, cut(0..pairs.len() as u64, 8192), |worst, rows| {
        let (mut x, mut y) = (Vector::zeros(pairs.dim()), Vector::zeros(pairs.dim()));
        isa.run(
            #[inline(always)]
            || {
                for row in rows {
                    x.copy(pairs.x.row(row as usize));
                    y.copy(pairs.y.row(row as usize));
                    let allowed = gamma * gamma * factor.squared_image(&x);
                    worst.offer(factor.squared_image(&y) - allowed, row);
                }
            },
        );
    });
    let mut worst = Largest::new(count);
    workers.iter().for_each(|worker| worst.absorb(worker));
    worst.descending()
}
