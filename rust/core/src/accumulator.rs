//! What a statistic must do to be computed in one pass over rows, by any number of threads.

use std::ops::Range;

use crate::coarse::Coarse;
use crate::errors::Errors;
use crate::isa::Isa;
pub use crate::lanes::Vectorised;
use crate::rows::Float;
use crate::sampling::{Key, System};
pub(crate) use crate::strip::STRIP;
pub use crate::strip::{ColumnStrip, Strip};

/// One thread's share of a statistic. Each thread starts from a clone of the empty one.
pub trait Accumulator: Clone + Send + Sync + 'static {
    type Output;

    /// Whether it makes requests, and so gets each strip after those that do not.
    const FOLLOWS: bool = false;

    /// Whether it needs `Findings::coarse`.
    const NEEDS_COARSE: bool = false;

    fn add<T: Vectorised>(&mut self, strip: &Strip<T>, findings: &mut Findings);

    fn absorb(&mut self, other: &Self);

    fn result(self) -> Self::Output;

    /// What it would like others to find in the next strip.
    fn request(&self) -> Request {
        Request::default()
    }

    /// Whether it can tell from their columns that these rows would change nothing in it, but for
    /// those that it appends to `Findings::singled`. If all can, and one has counted the other
    /// degenerate rows, only those are turned into rows, and added one at a time.
    fn ignores<T: Vectorised>(&mut self, _: &ColumnStrip<T>, _: &mut Findings) -> bool {
        false
    }

    /// Takes in simulated rows without storing them, if it can. It must then count them too.
    fn add_block(&mut self, _block: &Block) -> Option<Degenerate> {
        None
    }
}

/// Rows of a system that lie in one of its blocks.
pub struct Block<'a> {
    pub(crate) isa: Isa,
    pub(crate) system: &'a System,
    pub(crate) key: Key,
    pub(crate) rows: Range<u64>,
    pub(crate) errors: Errors,
}

/// Rows that are almost free to find while screening ratios, and dear in a pass of their own.
#[derive(Clone, Copy)]
pub struct Request {
    /// Those whose state has a key up to this.
    pub(crate) top_key: u32,
    /// Those whose `‖Λx2‖/‖x‖` is up to this.
    pub(crate) near: f64,
}

impl Default for Request {
    fn default() -> Self {
        Self { top_key: 0, near: f64::NEG_INFINITY }
    }
}

impl Request {
    pub(crate) fn union(self, other: Self) -> Self {
        Self {
            top_key: self.top_key.max(other.top_key),
            near: if self.near > other.near { self.near } else { other.near },
        }
    }
}

/// What the statistics of one strip find on their way, so that no other has to look again.
#[derive(Default)]
pub struct Findings {
    /// The statistic that answers `near` takes it.
    pub(crate) request: Request,
    /// If `has_keyed`, at least the indices that `Request::top_key` asks for.
    pub(crate) keyed: Vec<usize>,
    pub(crate) has_keyed: bool,
    /// At least the values that `Request::near` asks for.
    pub(crate) near: Vec<f64>,
    pub(crate) degenerate: Option<Degenerate>,
    /// Indices of a strip of columns, in any order and perhaps repeated.
    pub(crate) singled: Vec<usize>,
    /// The strip in float32, if any statistic needs that. The others may then use it too.
    pub(crate) coarse: Option<Coarse>,
}

impl Findings {
    pub(crate) fn reset(&mut self, request: Request) {
        (self.request, self.has_keyed, self.degenerate) = (request, false, None);
        self.keyed.clear();
        self.near.clear();
        self.singled.clear();
    }
}

/// Counts of the rows that say nothing of the system.
#[derive(Clone, Copy, Default, Debug, PartialEq)]
pub struct Degenerate {
    /// Rows that are zero in both x and y.
    pub zero: u64,
    /// Rows with a NaN or an infinity.
    pub broken: u64,
}

impl Degenerate {
    /// The counts of one row.
    #[inline(always)]
    pub(crate) fn of<T: Float>(x: &[T], y: &[T]) -> Self {
        let (mut zero, mut finite) = (true, true);
        for (&x, &y) in x.iter().zip(y) {
            let (x, y): (f64, f64) = (x.into(), y.into());
            zero &= (x == 0.0) & (y == 0.0);
            finite &= x.is_finite() & y.is_finite();
        }
        Self { zero: zero.into(), broken: (!finite).into() }
    }

    #[inline(always)]
    pub(crate) fn plus(self, other: Self) -> Self {
        Self { zero: self.zero + other.zero, broken: self.broken + other.broken }
    }
}
