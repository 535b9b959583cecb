//! The residual of each row of a strip under its likely fit alone.

use crate::ahead::{Ahead, SPARSELY};
use crate::coarse::ROWS;
use crate::lanes::Aligned;
use crate::lanes::doubles::{Doubles, Job, MOST_LANES};
use crate::matrix::{PANEL, Panel};
use crate::rows::Pairs;
use crate::statistics::fits::Fits;

/// The panels of every fit, each with whole panels of columns.
pub(super) struct Panels(Vec<Aligned<Panel>>);

impl Panels {
    pub fn new(fits: &Fits) -> Self {
        let (count, mut all) = (fits.dim().div_ceil(PANEL), Vec::new());
        for (fit, panel) in fits.all().iter().flat_map(|fit| (0..count).map(move |at| (fit, at))) {
            all.extend(fit.matrix.panel(panel));
            all.resize(all.len().next_multiple_of(PANEL), Aligned([0.0; PANEL]));
        }
        Self(all)
    }

    #[inline(always)]
    fn of(&self, fit: usize, width: usize) -> &[Aligned<Panel>] {
        let len = width.div_ceil(PANEL).pow(2) * PANEL;
        &self.0[fit * len..][..len]
    }
}

/// For each row of a strip, its residual and the `Fit::allowances` of its likely fit.
#[derive(Clone)]
#[repr(align(64))]
pub(super) struct Measures {
    pub residuals: [f64; ROWS],
    pub allowances: [[f64; 2]; ROWS],
}

/// Fills `measures` for padded rows, and counts each row for its likely fit.
pub(super) struct Measuring<'a, const MISSES: bool> {
    pub panels: &'a Panels,
    /// For each fit, what its numerator has for each unit of ‖x‖, and has regardless.
    pub allowances: &'a [[f64; 2]],
    pub rows: Pairs<'a, f64>,
    pub guesses: &'a [f32; ROWS],
    pub measures: &'a mut Measures,
    /// If `MISSES`, room for each row's `y − M x`.
    pub misses: &'a mut [f64],
    pub counts: &'a mut [u64],
    /// For each fit, room for the places of its rows.
    pub buckets: &'a mut [Vec<usize>],
    pub ahead: [Ahead; 2],
}

impl<const MISSES: bool> Job for Measuring<'_, MISSES> {
    #[inline(always)]
    fn run<V: Doubles>(self, zero: V) {
        // In short rows the loops cost as much as their bodies, so the width is then a constant.
        match self.rows.dim() {
            4 if V::WIDTH == 4 && !MISSES => self.in_order(zero, 4),
            PANEL => self.in_order(zero, PANEL),
            width => self.by_fit(zero, width),
        }
    }
}

impl<const MISSES: bool> Measuring<'_, MISSES> {
    /// Small fits stay in the cache, and sorting the rows would cost more than it saves.
    #[inline(always)]
    fn in_order<V: Doubles>(self, zero: V, width: usize) {
        let Self { panels, allowances, rows, guesses, measures, misses, counts, mut ahead, .. } =
            self;
        // Cut to one length, so that one check of a fit's number serves all three.
        let (counts, panels) = (&mut counts[..allowances.len()], panels.0.as_chunks::<PANEL>().0);
        let (panels, len) = (&panels[..allowances.len()], rows.len().min(ROWS));
        // Each group's sum and root wait for the next group's products, which then hide their latency.
        let (mut waiting, mut earlier) = ([zero; MOST_LANES], 0);
        for first in (0..len / V::WIDTH).map(|at| at * V::WIDTH) {
            let (x, y) = (rows.x.part(first, V::WIDTH), rows.y.part(first, V::WIDTH));
            let (mut group, mut places) = (Group::EMPTY, [0; MOST_LANES]);
            for i in 0..V::WIDTH {
                let fit = guesses[first + i].to_bits() as usize;
                (group.fits[i], group.x[i], group.y[i]) =
                    (&panels[fit], &x.row(i)[..width], &y.row(i)[..width]);
                (measures.allowances[first + i], places[i]) = (allowances[fit], first + i);
                counts[fit] += 1;
            }
            // Earlier stages have fetched the rest.
            let fetch = (&mut ahead, V::WIDTH - 2 * V::WIDTH / SPARSELY);
            let squares = group.squared_misses(
                zero,
                width,
                fetch,
                MISSES.then_some((&mut *misses, &places[..])),
            );
            V::totals(waiting).sqrt().store(&mut measures.residuals[earlier % ROWS..]);
            (waiting, earlier) = (squares, first);
        }
        V::totals(waiting).sqrt().store(&mut measures.residuals[earlier..]);
    }

    /// Rows of one fit share each load of it.
    #[inline(always)]
    fn by_fit<V: Doubles>(self, zero: V, width: usize) {
        let Self {
            panels,
            allowances,
            rows,
            guesses,
            measures,
            misses,
            counts,
            buckets,
            mut ahead,
        } = self;
        assert!(width > PANEL);
        for (place, fit) in guesses[..rows.len()].iter().enumerate() {
            let fit = fit.to_bits() as usize;
            measures.allowances[place] = allowances[fit];
            buckets[fit].push(place);
        }
        for (fit, bucket) in buckets.iter_mut().enumerate() {
            let Some(&last) = bucket.last() else { continue };
            counts[fit] += bucket.len() as u64;
            bucket.resize(bucket.len().next_multiple_of(V::WIDTH), last);
            let mut group = Group { fits: [panels.of(fit, width); MOST_LANES], ..Group::EMPTY };
            for places in bucket.chunks_exact(V::WIDTH) {
                for (i, &place) in places.iter().enumerate() {
                    (group.x[i], group.y[i]) =
                        (&rows.x.row(place)[..width], &rows.y.row(place)[..width]);
                }
                let keep = MISSES.then_some((&mut *misses, places));
                let squares = group.squared_misses(zero, width, (&mut ahead, V::WIDTH), keep);
                let mut norms = [0.0; MOST_LANES];
                V::totals(squares).sqrt().store(&mut norms);
                for (&place, norm) in places.iter().zip(norms) {
                    measures.residuals[place] = norm;
                }
            }
            bucket.clear();
        }
    }
}

/// As many rows as a vector has lanes, each with its fit.
struct Group<'a> {
    fits: [&'a [Aligned<Panel>]; MOST_LANES],
    x: [&'a [f64]; MOST_LANES],
    y: [&'a [f64]; MOST_LANES],
}

impl Group<'_> {
    const EMPTY: Self =
        Self { fits: [&[]; MOST_LANES], x: [&[]; MOST_LANES], y: [&[]; MOST_LANES] };

    /// For each row, a vector that sums to `‖y − M x‖²`. `M x` has the bits that `Matrix::apply` gives. It
    /// fetches so many steps for each panel, and may `keep` each `y − M x` at the place of its row.
    #[inline(always)]
    fn squared_misses<V: Doubles>(
        &self,
        zero: V,
        width: usize,
        (ahead, steps): (&mut [Ahead; 2], usize),
        mut keep: Option<(&mut [f64], &[usize])>,
    ) -> [V; MOST_LANES] {
        // Adding to −0 changes nothing, so the compiler can leave the first sum out.
        let mut squares = [zero.splat(-0.0); MOST_LANES];
        for first in (0..width.div_ceil(PANEL)).map(|panel| panel * PANEL) {
            for half in &mut *ahead {
                half.advance(steps);
            }
            let mut columns = self.fits;
            for i in 0..V::WIDTH {
                columns[i] = &columns[i][first * width.div_ceil(PANEL)..][..width];
            }
            let mut sums = [[zero.splat(-0.0); MOST_LANES]; 2];
            // Rows are whole vectors, so their entries can be taken four at a time.
            for four in (0..width / 4).map(|at| 4 * at..4 * at + 4) {
                let (mut columns, mut x) = (columns, self.x);
                for i in 0..V::WIDTH {
                    (columns[i], x[i]) = (&columns[i][four.clone()], &x[i][four.clone()]);
                }
                for j in 0..4 {
                    for i in 0..V::WIDTH {
                        for block in 0..width.min(PANEL) / V::WIDTH {
                            let column = zero.load(&columns[i][j].0[block * V::WIDTH..]);
                            sums[block][i] = column.fused(zero.splat(x[i][j]), sums[block][i]);
                        }
                    }
                }
            }
            // A panel is one vector or two, and the last may reach past the row.
            for block in 0..PANEL / V::WIDTH {
                let at = first + block * V::WIDTH;
                if at < width {
                    for i in 0..V::WIDTH {
                        let miss = zero.load(&self.y[i][at..]) - sums[block][i];
                        if let Some((misses, places)) = &mut keep {
                            miss.store(&mut misses[places[i] * width + at..]);
                        }
                        squares[i] = miss.mul_add(miss, squares[i]);
                    }
                }
            }
        }
        squares
    }
}
