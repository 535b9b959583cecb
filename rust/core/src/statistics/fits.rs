//! Fitted modes, and an upper bound on a row's distance from each, whatever its errors are.

use crate::columns::{Across, Columns, WIDTH, across, add_squares};
use crate::errors::{Error, Errors, wobble};
use crate::isa::Isa;
use crate::lanes::whole;
use crate::matrix::{Matrix, Row, Size, Vector, needs_no_scaling, norm};
use crate::rows::{Float, Pairs};

/// What underflows in squares is below 1e-150: far under the allowance for arithmetic, if the
/// fit has at least this norm.
const LEAST_NORM: f64 = 1e-40;
/// A sum of squares below this has not overflowed.
pub(crate) const MOST_SQUARES: f64 = 1e300;

pub(crate) struct Fit {
    pub matrix: Matrix,
    pub spectral_norm: f64,
    frobenius: f64,
}

pub struct Fits {
    fits: Vec<Fit>,
    /// The place of the one that magnifies errors most.
    largest: usize,
    /// Powers of two that take rows to the coordinates of the fits.
    pub(crate) scales: Option<Vec<f64>>,
    /// Whether distances are divided by the least that ‖x‖ can be.
    pub(crate) relative: bool,
}

/// Several rows in the coordinates of the fits.
#[derive(Clone)]
pub(crate) struct Tile {
    pub x: Columns,
    pub y: Columns,
}

/// The norms of a tile's rows.
pub(crate) struct Norms {
    pub x: Across,
    pub y: Across,
    /// 1 where neither side needs a unit. Underflow in a residual is then negligible too.
    pub plain: [u64; WIDTH],
}

impl Tile {
    pub fn zeros(dim: usize) -> Self {
        Self { x: Columns::zeros(dim), y: Columns::zeros(dim) }
    }

    #[inline(always)]
    pub fn norms(&self) -> Norms {
        let (x, y) = (self.x.squares(), self.y.squares());
        Norms {
            x: whole(across!(|lane| x[lane].sqrt())),
            y: whole(across!(|lane| y[lane].sqrt())),
            plain: across!(|lane| u64::from(needs_no_scaling(x[lane]) & needs_no_scaling(y[lane]))),
        }
    }
}

impl Norms {
    #[inline(always)]
    pub fn sizes(&self, lane: usize) -> (Size, Size) {
        (Size::of(self.x[lane]), Size::of(self.y[lane]))
    }
}

impl Fits {
    /// From at least one row-major matrix, and upper bounds on their spectral norms.
    pub fn new(
        dim: usize,
        matrices: &[f64],
        spectral_norms: &[f64],
        scales: Option<Vec<f64>>,
        relative: bool,
    ) -> Self {
        let fits = (matrices.chunks_exact(dim * dim).zip(spectral_norms))
            .map(|(entries, &spectral_norm)| {
                let matrix = Matrix::new(entries, dim);
                Fit { frobenius: matrix.frobenius(), matrix, spectral_norm }
            })
            .collect();
        let by_norm = |&a: &usize, &b: &usize| spectral_norms[a].total_cmp(&spectral_norms[b]);
        let largest = (0..spectral_norms.len()).max_by(by_norm).unwrap_or(0);
        Self { fits, largest, scales, relative }
    }

    pub fn dim(&self) -> usize {
        self.fits[0].matrix.columns()
    }

    pub(crate) fn all(&self) -> &[Fit] {
        &self.fits
    }

    /// A computed `M x` errs by at most this times ‖x‖, for every fit.
    pub(crate) fn arithmetic(&self) -> f64 {
        wobble(self.dim()) * self.frobenius()
    }

    /// No fit has a larger Frobenius norm.
    pub(crate) fn frobenius(&self) -> f64 {
        self.fits.iter().map(|fit| fit.frobenius).fold(0.0, f64::max)
    }

    /// The errors of rows in the coordinates of the fits. The methods below take these.
    pub(crate) fn scaled(&self, errors: Errors) -> Errors {
        let Some(scales) = &self.scales else { return errors };
        // safety: distance: errors in other units
        let largest = scales.iter().copied().fold(0.0, f64::max);
        // Scaling down is exact but for underflow, by which an entry loses less than one last bit.
        let shrinks = scales.iter().any(|&scale| scale < 1.0);
        let underflow = f64::from_bits(if shrinks { scales.len() as u64 } else { 0 });
        let scaled =
            |error: Error| Error { absolute: error.absolute * largest + underflow, ..error };
        Errors { x: scaled(errors.x), y: scaled(errors.y) }
    }

    pub(crate) fn gather<T: Float>(
        &self,
        isa: Isa,
        tile: &mut Tile,
        pairs: Pairs<T>,
        places: &[usize],
    ) {
        tile.x.load(isa, pairs.x, places, self.scales.as_deref());
        tile.y.load(isa, pairs.y, places, self.scales.as_deref());
    }

    /// Puts x and y into `row`, in one unit. None if they are not finite once scaled.
    #[inline(always)]
    pub(crate) fn load<T: Float>(&self, row: &mut Row, x: &[T], y: &[T]) -> Option<(Size, Size)> {
        for (vector, entries) in [(&mut row.x, x), (&mut row.y, y)] {
            vector.copy(entries);
            let scaled = vector.entries_mut().iter_mut().zip(self.scales.iter().flatten());
            scaled.for_each(|(entry, scale)| *entry *= scale);
        }
        let (mut x, mut y) = row.x.size().zip(row.y.size())?;
        if x.norm == 0.0 {
            x.unit = y.unit;
        } else if x.unit != y.unit {
            let factor = y.unit / x.unit;
            row.y.entries_mut().iter_mut().for_each(|entry| *entry *= factor);
            y = Size { norm: y.norm * factor, unit: x.unit };
        }
        Some((x, y))
    }

    /// The bound for one fit, and a row that `load` has measured. It is never a NaN.
    #[inline(always)]
    pub(crate) fn distance(
        &self,
        fit: &Fit,
        row: &Row,
        (x, y): (Size, Size),
        errors: Errors,
    ) -> f64 {
        let (most, least) =
            (fit.numerator(fit.residual(row), x, y, errors), self.state(x, errors).1);
        let bound = if self.relative { most / least } else { in_own_units(most, x.unit) };
        // A NaN comes from overflow, and `min` passes over it.
        if least > 0.0 { bound.min(f64::INFINITY) } else { f64::INFINITY }
    }

    /// The error of x over the denominator of the bound; 0 where the distance has no bound.
    #[inline(always)]
    pub(crate) fn displacement(&self, x: Size, errors: Errors) -> f64 {
        if !self.relative && x.unit != 1.0 {
            // In the unit of x, the absolute error could leave the range.
            let error = in_own_units(errors.x.relative * x.norm, x.unit) + errors.x.absolute;
            return error * (1.0 + wobble(self.dim()));
        }
        let (error, least) = self.state(x, errors);
        let numerator = error; // safety: distance: displacement
        if least > 0.0 { numerator / least } else { 0.0 }
    }

    /// The least relative distance from any fit, for a row in its own units whose least numerator
    /// is `most`.
    #[inline(always)]
    pub(crate) fn excess(
        &self,
        most: f64,
        (x, y): (Size, Size),
        errors: Errors,
        noise: f64,
    ) -> f64 {
        let allowed = self.fits[self.largest].numerator(0.0, x, y, errors);
        (most - 3.0 * allowed - noise) / (x.norm + 2.0 * errors.x.of(x))
    }

    /// What `excess` takes off, for each unit of ‖x‖ and of ‖y‖, and regardless.
    pub(crate) fn excused(&self, errors: Errors, noise: f64) -> [f64; 3] {
        let [of_x, fixed] = self.fits[self.largest].allowances(errors);
        [3.0 * of_x, 3.0 * errors.y.relative, 3.0 * (fixed + errors.y.absolute) + noise]
    }

    /// The most by which x is off, and the denominator of the bound.
    #[inline(always)]
    pub(crate) fn state(&self, x: Size, errors: Errors) -> (f64, f64) {
        let wobble = wobble(self.dim());
        let error = errors.x.of(x) * (1.0 + wobble);
        let lost = error; // safety: distance: ‖x‖ − E
        (error, if self.relative { x.norm * (1.0 - 2.0 * wobble) - lost } else { 1.0 })
    }
}

/// Never rounded down by underflow.
#[inline(always)]
fn in_own_units(value: f64, unit: f64) -> f64 {
    if unit == 1.0 || value == 0.0 { value } else { (value * unit).next_up() }
}

impl Fit {
    /// The numerator of the bound, for a computed `‖y − M x‖`.
    #[inline(always)]
    pub fn numerator(&self, residual: f64, x: Size, y: Size, errors: Errors) -> f64 {
        let wobble = wobble(self.matrix.columns());
        let error_x = errors.x.of(x) * (1.0 + wobble);
        let error_y = errors.y.of(y) * (1.0 + wobble); // safety: distance: error in y
        let arithmetic = wobble * self.frobenius * x.norm; // safety: distance: arithmetic in M x
        let up = 1.0 + wobble; // safety: distance: arithmetic in the norm
        let magnified = 2.0 * self.spectral_norm * error_x; // safety: distance: 2‖M‖E
        let most = residual * up + arithmetic + magnified;
        most + (error_y + f64::MIN_POSITIVE)
    }

    /// To within rounding, the numerator is the residual, the error of y, the first of these times
    /// ‖x‖, and the second.
    pub fn allowances(&self, errors: Errors) -> [f64; 2] {
        let (wobble, gain) = (wobble(self.matrix.columns()), self.spectral_norm * 2.0);
        let of_x = self.frobenius * wobble + gain * errors.x.relative;
        // Products with a subnormal number are slow, and it is lost beside any row that is estimated.
        [of_x, gain * errors.x.absolute.max(f64::MIN_POSITIVE)]
    }

    /// `‖y − M x‖²` for each row. `take` is handed `M x`, with the bits that one row gets.
    #[inline(always)]
    pub fn squared_residuals(&self, tile: &Tile, mut take: impl FnMut(usize, &Across)) -> Across {
        let mut squares = [0.0; WIDTH];
        self.matrix.apply_across(
            &tile.x,
            #[inline(always)]
            |i, product| {
                let wanted = tile.y.column(i);
                add_squares(&mut squares, &across!(|lane| wanted[lane] - product[lane]));
                take(i, product);
            },
        );
        whole(squares)
    }

    #[inline(always)]
    fn residual(&self, row: &Row) -> f64 {
        let squares = self.matrix.squared_residual(&row.x, &row.y);
        if squares < MOST_SQUARES && self.frobenius > LEAST_NORM {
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
