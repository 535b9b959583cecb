//! An upper bound on one row's distance from the nearest fitted mode, relative to ‖x‖.

use super::ratio::{Errors, Row, wobble};
use crate::matrix::{Matrix, Size, Vector, norm};
use crate::sampling::random::SplitMix;

struct Fit {
    matrix: Matrix,
    spectral_norm: f64,
    frobenius: f64,
}

/// Fitted modes.
pub struct Cover {
    fits: Vec<Fit>,
    /// A fixed direction p, and the rows `pᵀ M_k`. One number for each mode then tells which of
    /// them probably made a row, and only that one has to be applied in full.
    witness: Vector,
    witnessed: Matrix,
}

impl Cover {
    /// From row-major matrices, and upper bounds on their spectral norms.
    pub fn new(dim: usize, matrices: &[f64], spectral_norms: &[f64]) -> Self {
        let fits: Vec<_> = (matrices.chunks_exact(dim * dim).zip(spectral_norms))
            .map(|(entries, &spectral_norm)| {
                let matrix = Matrix::new(entries, dim);
                Fit { frobenius: matrix.frobenius(), matrix, spectral_norm }
            })
            .collect();
        let mut witness = Vector::zeros(dim);
        for (i, entry) in (0..).zip(witness.entries_mut()) {
            *entry = SplitMix(0).at(i) as i64 as f64 / i64::MAX as f64;
        }
        let seen =
            |fit: &Fit, j| (0..dim).map(|i| witness.entries()[i] * fit.matrix.at(i, j)).sum();
        let rows: Vec<f64> = fits.iter().flat_map(|fit| (0..dim).map(|j| seen(fit, j))).collect();
        Self { witnessed: Matrix::new(&rows, dim), witness, fits }
    }

    pub(crate) fn len(&self) -> usize {
        self.fits.len()
    }

    /// The bound; or, if that is below `floor`, some value below `floor`.
    ///
    /// It rescales `row.y`, and uses `guesses` (one entry for each fit) as scratch.
    #[inline(always)]
    pub(crate) fn distance(
        &self,
        row: &mut Row,
        x: Size,
        mut y: Size,
        errors: Errors,
        floor: f64,
        guesses: &mut Vector,
    ) -> f64 {
        if x.unit != y.unit {
            let factor = y.unit / x.unit;
            row.y.entries_mut().iter_mut().for_each(|entry| *entry *= factor);
            y = Size { norm: y.norm * factor, unit: x.unit };
        }
        let wobble = wobble(self.witness.entries().len());
        let error_x = errors.x.of(x) * (1.0 + wobble);
        let least_x = x.norm * (1.0 - 2.0 * wobble) - error_x;
        if least_x <= 0.0 {
            return f64::INFINITY;
        }
        let shared = errors.y.of(y) * (1.0 + wobble) + f64::MIN_POSITIVE;

        self.witnessed.apply(&row.x, guesses);
        let observed = self.witness.dot(&row.y);
        let (mut guess, mut least_miss) = (0, f64::INFINITY);
        for (index, predicted) in guesses.entries().iter().enumerate() {
            let miss = (predicted - observed).abs();
            guess = std::hint::select_unpredictable(miss < least_miss, index, guess);
            least_miss = if miss < least_miss { miss } else { least_miss };
        }

        // A NaN from overflow fails the comparison, and leaves the bound infinite.
        let mut least = f64::INFINITY;
        for fit in self.fits[guess..].iter().chain(&self.fits[..guess]) {
            let arithmetic = wobble * fit.frobenius * x.norm;
            let most =
                fit.residual(row) * (1.0 + wobble) + arithmetic + fit.spectral_norm * error_x;
            let bound = (most + shared) / least_x;
            if bound < least {
                least = bound;
            }
            if least < floor {
                break;
            }
        }
        least
    }
}

impl Fit {
    #[inline(always)]
    fn residual(&self, row: &Row) -> f64 {
        let squares = self.matrix.squared_residual(&row.x, &row.y);
        // What underflows in the squares is below 1e-150, far under the allowance for arithmetic.
        if squares < 1e300 && self.frobenius > 1e-40 {
            squares.sqrt()
        } else {
            self.careful_residual(row)
        }
    }

    #[cold]
    fn careful_residual(&self, row: &Row) -> f64 {
        let mut miss = Vector::zeros(self.matrix.rows());
        self.matrix.apply(&row.x, &mut miss);
        miss.entries_mut().iter_mut().zip(row.y.entries()).for_each(|(entry, y)| *entry -= y);
        norm(miss.entries())
    }
}
