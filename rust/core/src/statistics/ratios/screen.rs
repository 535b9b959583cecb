//! The pass over stored rows that runs at the speed of memory.
//!
//! It works in the rows' own precision, and uses `‖v‖² − ‖U1ᵀv‖²` when that is cheaper than
//! `‖Λ U2ᵀ v‖²`. The difference cancels near the subspace, so it only ever dismisses rows, with a
//! margin that covers its rounding. A NaN, an overflow or an underflow is never dismissed.

use std::ops::Range;

use super::frame::Frame;
use super::layout::Layout;
use crate::errors::Errors;
use crate::isa::{Isa, Level};
use crate::lanes::{Lanes, Portable, Vectorised};
use crate::rows::Float;

/// How many directions share one pass over a tile; more would not fit the registers.
const GROUP: usize = 4;

/// `‖Λ U2ᵀ v‖² = own·‖v‖² + sign·Σ (d·v)²` over these directions d, to within `margin·‖v‖²`.
#[derive(Clone)]
pub(crate) struct Screen<T> {
    /// Groups of directions, each stored column by column. All but the first are full.
    first: Vec<T>,
    others: Vec<Vec<T>>,
    own: f64,
    sign: f64,
    pub margin: f64,
    /// The size of ‖x‖. It affects how many rows pass, never which may.
    pub typical: f64,
    /// What the test was made for.
    pub floors: Option<[f64; 3]>,
    test: Option<Test<T>>,
}

/// A row is dismissed when, with s = ‖v‖² and p = Σ (d·v)² for v = x and y,
/// `y[0]·s + y[1]·p + constant < x[0]·s + x[1]·p`, and `clear < far[0]·s + far[1]·p` for x.
#[derive(Clone, Copy)]
struct Test<T> {
    x: [T; 2],
    y: [T; 2],
    far: [T; 2],
    constant: T,
    clear: T,
}

/// The rows that a screen passes on.
#[derive(Clone, Default)]
pub(crate) struct Kept {
    /// Those that the test cannot dismiss.
    pub rows: Vec<usize>,
    /// Of rows, at least those whose key is up to `top_key`. Finding them is almost free on the way.
    pub anchors: Vec<usize>,
    pub top_key: u32,
}

impl<T: Vectorised> Screen<T> {
    pub(crate) fn new(frame: &Frame) -> Self {
        let (directions, own, sign) = match frame.cheaper_inside() {
            Some(inside) => (inside, 1.0, -1.0),
            None => (&frame.outside, 0.0, 1.0),
        };
        let (count, dim) = (directions.rows(), frame.dim());
        let group = |rows: Range<usize>| -> Vec<T> {
            let entries = (0..dim).flat_map(|j| rows.clone().map(move |i| directions.at(i, j)));
            entries.map(T::nearest).collect()
        };
        let leading = if count == 0 { 0 } else { (count - 1) % GROUP + 1 };
        // Each dot product errs by (dim + 3) roundings, with that of coarse entries; the sums and
        // the test add count + 13.
        let roundings =
            (2.0 * (count as f64).sqrt() + 1.0) * (dim + 3) as f64 + (count + 13) as f64;
        let rounding = 1.1 * roundings * T::ROUNDOFF; // safety: screen: rounding
        Self {
            first: group(0..leading),
            others: (leading..count).step_by(GROUP).map(|i| group(i..i + GROUP)).collect(),
            own,
            sign,
            margin: rounding * frame.stretch.powi(2) + own * 3.0 * frame.slack,
            typical: 1.0,
            floors: None,
            test: None,
        }
    }

    /// From now on dismisses rows with a ratio below `limit`, `‖Λx2‖/‖x‖` above `near`, and a
    /// displacement below `displacement`.
    pub(crate) fn aim(&mut self, frame: &Frame, floors: [f64; 3], errors: Errors) {
        let ([limit, near, displacement], typical) = (floors, self.typical);
        // Keep every product in range. A lower limit dismisses fewer rows.
        let reach = T::TINY.sqrt() * frame.stretch;
        let limit = if limit < reach { 0.0 } else { limit.min(1.0 / reach) };
        let enough = frame.sufficient(limit, errors, typical);
        let clearance = frame.clearance(displacement, errors.x);
        let near = ((near.max(0.0) + frame.slack) * (1.0 + 1e-6)).max(clearance.relative);
        // For any ε, (a + b)² ≤ (1 + ε) a² + (1 + 1/ε) b², with equality at ε = b/a.
        let epsilon = (clearance.absolute / (near * typical + f64::MIN_POSITIVE)).clamp(1e-6, 1e6);
        let underflow = T::TINY * (enough.before + T::TINY) * frame.stretch.powi(2);
        self.floors = Some(floors);
        self.test = Some(Test {
            x: [enough.before * (self.own - self.margin) - enough.x, enough.before * self.sign]
                .map(T::nearest),
            y: [enough.after * (self.own + self.margin) + enough.y, enough.after * self.sign]
                .map(T::nearest),
            far: [self.own - self.margin - (1.0 + epsilon) * near * near, self.sign]
                .map(T::nearest),
            clear: T::nearest((1.0 + 1.0 / epsilon) * clearance.absolute.powi(2)),
            constant: T::nearest(enough.constant + underflow),
        });
    }

    /// Appends to `kept`, in order, the rows of `range` that need a closer look.
    pub(super) fn run(&self, isa: Isa, rows: impl Layout<T>, range: Range<usize>, kept: &mut Kept) {
        let test = self.test.as_ref().expect("the screen has been aimed");
        let scan = Scan { screen: self, rows, range, test };
        // SAFETY: each vector type runs under the level that has it, as `isa` proves.
        unsafe {
            match isa.level() {
                #[cfg(target_arch = "x86_64")]
                Level::Avx512 => crate::isa::with_avx512(
                    #[inline(always)]
                    || scan.by_group::<T::Avx512>(kept),
                ),
                #[cfg(target_arch = "x86_64")]
                Level::Avx2 => crate::isa::with_avx2(
                    #[inline(always)]
                    || scan.by_group::<T::Avx2>(kept),
                ),
                Level::Portable => scan.by_group::<Portable<T>>(kept),
            }
        }
    }
}

struct Scan<'a, T, L> {
    screen: &'a Screen<T>,
    rows: L,
    range: Range<usize>,
    test: &'a Test<T>,
}

/// The sums of one side of a tile.
#[derive(Clone, Copy)]
struct Sums<V, const R: usize> {
    first_column: V,
    squares: V,
    dots: [V; R],
}

// Safety, for every method: the processor must have the instruction set of `V`.
#[allow(unsafe_op_in_unsafe_fn)]
impl<T: Float, L: Layout<T>> Scan<'_, T, L> {
    #[inline(always)]
    unsafe fn by_group<V: Lanes<Scalar = T>>(&self, kept: &mut Kept) {
        match (self.screen.first.len() / self.rows.dim(), self.screen.others.is_empty()) {
            (0, _) => self.by_dim::<V, 0>(kept),
            (1, true) => self.by_dim::<V, 1>(kept),
            (2, true) => self.by_dim::<V, 2>(kept),
            (3, true) => self.by_dim::<V, 3>(kept),
            (1, _) => self.tiles::<V, 1>(self.rows.dim(), &self.screen.others, kept),
            (2, _) => self.tiles::<V, 2>(self.rows.dim(), &self.screen.others, kept),
            (3, _) => self.tiles::<V, 3>(self.rows.dim(), &self.screen.others, kept),
            _ => self.tiles::<V, GROUP>(self.rows.dim(), &self.screen.others, kept),
        }
    }

    /// In short rows the loop over columns costs as much as its body, so it is unrolled.
    #[inline(always)]
    unsafe fn by_dim<V: Lanes<Scalar = T>, const R: usize>(&self, kept: &mut Kept) {
        macro_rules! unrolled {
            ($($dim:literal)*) => {
                match self.rows.dim() {
                    $($dim if L::BY_ROWS && 2 * R <= $dim => self.tiles::<V, R>($dim, &[], kept),)*
                    dim => self.tiles::<V, R>(dim, &[], kept),
                }
            };
        }
        unrolled!(2 3 4 5 6 7 8)
    }

    #[inline(always)]
    unsafe fn tiles<V: Lanes<Scalar = T>, const R: usize>(
        &self,
        dim: usize,
        others: &[Vec<T>],
        kept: &mut Kept,
    ) {
        assert!(
            self.screen.first.len() == R * dim
                && others.iter().all(|group| group.len() == GROUP * dim)
        );
        let end = self.range.end.min(self.rows.readable::<V>());
        let Test { x, y, far, constant, clear } = *self.test;
        let zero = V::splat(T::nearest(0.0));
        let (one, huge) = (V::splat(T::nearest(1.0)), V::splat(T::nearest(1.0 / T::TINY)));

        let (mut row, top_key, all) = (self.range.start, kept.top_key, (1 << V::WIDTH) - 1);
        while row + V::WIDTH <= end {
            let [sums_x, sums_y] = self.sums::<V, R, true>(row, dim, &self.screen.first);
            let (mut along_x, mut along_y) = (sums_x.add_dots(zero), sums_y.add_dots(zero));
            for group in others {
                let [more_x, more_y] = self.sums::<V, GROUP, false>(row, dim, group);
                (along_x, along_y) = (more_x.add_dots(along_x), more_y.add_dots(along_y));
            }
            let (own_x, own_y) = (sums_x.squares, sums_y.squares);
            let after =
                V::splat(y[0]).mul_add(own_y, V::splat(y[1]).mul_add(along_y, V::splat(constant)));
            let before = V::splat(x[0]).mul_add(own_x, V::splat(x[1]).mul_add(along_x, zero));
            let distance = V::splat(far[0]).mul_add(own_x, V::splat(far[1]).mul_add(along_x, zero));
            let dismissed = after.less(before)
                & V::splat(clear).less(distance)
                & own_x.mul_add(one, own_y).less(huge);
            let anchored = L::BY_ROWS && sums_x.first_column.has_key_up_to(top_key);
            if (dismissed != all) | anchored {
                keep(&mut kept.rows, row, !dismissed & all);
                keep(&mut kept.anchors, row, if anchored { all } else { 0 });
            }
            row += V::WIDTH;
        }
        kept.rows.extend(row..self.range.end);
        kept.anchors.extend(row..self.range.end);
    }

    /// The sums of x and of y over the tile at `row`, which `tiles` has shown to be readable.
    #[inline(always)]
    unsafe fn sums<V: Lanes<Scalar = T>, const R: usize, const FIRST: bool>(
        &self,
        row: usize,
        dim: usize,
        group: &[T],
    ) -> [Sums<V, R>; 2] {
        let zero = V::splat(T::nearest(0.0));
        let mut sums = [Sums { first_column: zero, squares: zero, dots: [zero; R] }; 2];
        let whole = dim - dim % V::COLUMNS;
        let mut column = 0;
        while column < whole {
            self.add_columns::<V, R, FIRST>(&mut sums, row, column, V::COLUMNS, group);
            column += V::COLUMNS;
        }
        if whole < dim {
            self.add_columns::<V, R, FIRST>(&mut sums, row, whole, dim - whole, group);
        }
        sums
    }

    #[inline(always)]
    unsafe fn add_columns<V: Lanes<Scalar = T>, const R: usize, const FIRST: bool>(
        &self,
        sums: &mut [Sums<V, R>; 2],
        row: usize,
        column: usize,
        count: usize,
        group: &[T],
    ) {
        for (side, sums) in sums.iter_mut().enumerate() {
            let columns = self.rows.load::<V>(side, row, (column, count), FIRST);
            if column == 0 {
                sums.first_column = columns[0];
            }
            for (offset, entries) in columns.into_iter().enumerate() {
                if offset < count {
                    if FIRST {
                        sums.squares = entries.mul_add(entries, sums.squares);
                    }
                    for (i, dot) in sums.dots.iter_mut().enumerate() {
                        *dot = entries.mul_add(
                            V::splat(*group.get_unchecked((column + offset) * R + i)),
                            *dot,
                        );
                    }
                }
            }
        }
    }
}

impl<V: Lanes, const R: usize> Sums<V, R> {
    #[inline(always)]
    unsafe fn add_dots(self, mut total: V) -> V {
        for dot in self.dots {
            // SAFETY: a vector of this type exists, so the processor has its instructions.
            total = unsafe { dot.mul_add(dot, total) };
        }
        total
    }
}

#[cold]
#[inline(never)]
fn keep(kept: &mut Vec<usize>, row: usize, mut lanes: u32) {
    while lanes != 0 {
        kept.push(row + lanes.trailing_zeros() as usize);
        lanes &= lanes - 1;
    }
}
