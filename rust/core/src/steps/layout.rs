//! Where the parts of a row's vectors lie in a batch, and which of their products are needed.

use std::ops::Range;

use super::guesses::Design;
use crate::moments::lower;

pub(super) type Products = Vec<(usize, Range<usize>)>;

/// Each range is of quads. Parts that a job lacks are empty.
pub(super) struct Layout {
    /// z and then a 1; e; and the instruments' prediction of z.
    pub z: Range<usize>,
    pub e: Range<usize>,
    pub predicted: Range<usize>,
    /// The residuals before; and by what the inputs before and after differ from this row's.
    pub lagged: Range<usize>,
    pub inputs: Range<usize>,
    /// For each memory, ζ and then ζ/‖ζ‖.
    pub instruments: Vec<Range<usize>>,
    /// 1 and the squared sizes of z, e and the older e; then each of those along the rivals' axes.
    pub squares: Range<usize>,
    /// Each entry of e, its square and its cube; then a 1.
    pub powers: Range<usize>,
    pub stride: usize,
    /// For each entry, its place in the vector that the sums are of.
    pub positions: Vec<Option<usize>>,
    /// The lengths of those vectors: (1, z, e), with the prediction, with the neighbours too; and
    /// those of the instruments, the squares and the powers.
    pub lengths: Lengths,
}

pub(super) struct Lengths {
    pub plain: usize,
    pub split: usize,
    pub whole: usize,
    pub instrumented: usize,
    pub squares: usize,
    pub powers: usize,
}

impl Layout {
    /// Rows that are no log have no `lags`.
    pub fn new(design: &Design, lags: usize, memories: &[usize]) -> Self {
        let (dim, size, rivals) = (design.dim(), design.size(), design.rivals);
        let mut positions = Vec::new();
        // Lays vectors side by side, each padded to whole quads.
        let mut part = |vectors: Vec<Vec<Option<usize>>>| {
            let start = positions.len() / 4;
            for vector in vectors {
                positions.extend(vector);
                positions.resize(positions.len().next_multiple_of(4), None);
            }
            start..positions.len() / 4
        };
        let from =
            |first: usize, count: usize| (first..first + count).map(Some).collect::<Vec<_>>();
        let like_z = |first: usize| [from(first, size), vec![None]].concat();
        let (plain, predicts) = (1 + size + dim, memories.iter().any(|&memory| memory > 0));
        let (split, inputs) =
            (plain + size * usize::from(predicts), 2 * design.inputs * lags.min(1));
        let whole = split + lags * dim + inputs;
        let sizes = [0, 1, 2 + rivals, 3 + 2 * rivals].map(Some).to_vec();
        let along = (0..3).map(|of| from(2 + of * (1 + rivals), rivals));
        let powers = (0..3).map(|power| from(1 + power * dim, dim)).chain([from(0, 1)]);
        let mut layout = Self {
            z: part(vec![[from(1, size), from(0, 1)].concat()]),
            e: part(vec![from(1 + size, dim)]),
            predicted: part(vec![like_z(plain); usize::from(predicts)]),
            lagged: part((0..lags).map(|lag| from(split + lag * dim, dim)).collect()),
            inputs: part([inputs, inputs / 2].map(|back| from(whole - back, inputs / 2)).to_vec()),
            instruments: (memories.iter())
                .map(|_| part(vec![like_z(plain), like_z(plain + size)]))
                .collect(),
            squares: part([sizes].into_iter().chain(along).collect()),
            powers: part(powers.filter(|_| lags > 0).collect()),
            stride: 0,
            positions,
            lengths: Lengths {
                plain,
                split,
                whole,
                instrumented: plain + 2 * size,
                squares: 4 + 3 * rivals,
                powers: 1 + 3 * dim,
            },
        };
        // An odd stride spreads the rows over the sets of the cache.
        layout.stride = layout.powers.end | 1;
        layout
    }

    /// Those of (1, z, e) and the prediction, which every split has.
    pub fn split_products(&self) -> Products {
        lower(0..self.predicted.end, 0).collect()
    }

    /// The further ones that the tests need. An earlier residual is tested with the next one, and
    /// against the prediction if it is older than `memory`. The inputs need no earlier residual.
    pub fn neighbour_products(&self, memory: usize) -> Products {
        let (mut products, quads) = (Vec::new(), self.e.len());
        for (at, left) in self.lagged.clone().enumerate() {
            let (lag, first) = (at / quads, self.lagged.start);
            products.push((left, 0..if lag < memory { self.e.end } else { self.predicted.end }));
            products.push((left, first + lag.saturating_sub(1) * quads..left + 1));
        }
        products.extend(self.inputs.clone().map(|left| (left, 0..self.predicted.end)));
        products.into_iter().chain(lower(self.inputs.clone(), self.inputs.start)).collect()
    }

    /// Both instruments times (1, z, e), and ζ times itself.
    pub fn instrument_products(&self, which: usize) -> Products {
        let both = self.instruments[which].clone();
        let own = lower(both.start..both.start + self.z.len(), both.start);
        both.map(|left| (left, 0..self.e.end)).chain(own).collect()
    }

    pub fn square_products(&self) -> Products {
        lower(self.squares.clone(), self.squares.start).collect()
    }

    /// The sum of each power, and of its square.
    pub fn power_products(&self) -> Products {
        let Some(one) = self.powers.clone().last() else { return Vec::new() };
        let own = (self.powers.start..one).map(|left| (left, left..left + 1));
        own.chain([(one, self.powers.clone())]).collect()
    }
}
