//! Rows in, statistics out: the one pass that feeds every accumulator.

pub mod fetch;

use std::any::Any;
use std::ops::Range;

use crate::accumulator::{
    Accumulator, Block, ColumnStrip, Degenerate, Findings, Request, STRIP, Strip, Vectorised,
};
use crate::errors::Errors;
use crate::isa::Isa;
use crate::lanes::Aligned;
use crate::parallel::{cut, share};
use crate::rows::{Pairs, Rows};
use crate::sampling::{Key, System};

/// How many bytes a thread takes at a time.
const PIECE_BYTES: usize = 1 << 19;

/// An accumulator of any type.
pub trait Share: Any + Send + Sync {
    fn add_double(&mut self, strip: &Strip<f64>, findings: &mut Findings);
    fn add_single(&mut self, strip: &Strip<f32>, findings: &mut Findings);
    fn ignores_double(&mut self, strip: &ColumnStrip<f64>, findings: &mut Findings) -> bool;
    fn ignores_single(&mut self, strip: &ColumnStrip<f32>, findings: &mut Findings) -> bool;
    fn request(&self) -> Request;
    fn add_block(&mut self, block: &Block) -> Option<Degenerate>;
}

// Aligned, so that no two threads write to one cache line.
impl<A: Accumulator> Share for Aligned<A> {
    fn add_double(&mut self, strip: &Strip<f64>, findings: &mut Findings) {
        self.0.add(strip, findings);
    }

    fn add_single(&mut self, strip: &Strip<f32>, findings: &mut Findings) {
        self.0.add(strip, findings);
    }

    fn ignores_double(&mut self, strip: &ColumnStrip<f64>, findings: &mut Findings) -> bool {
        self.0.ignores(strip, findings)
    }

    fn ignores_single(&mut self, strip: &ColumnStrip<f32>, findings: &mut Findings) -> bool {
        self.0.ignores(strip, findings)
    }

    fn request(&self) -> Request {
        self.0.request()
    }

    fn add_block(&mut self, block: &Block) -> Option<Degenerate> {
        self.0.add_block(block)
    }
}

/// A float that a reducer takes.
pub trait Stored: Vectorised {
    const ADD: fn(&mut dyn Share, &Strip<Self>, &mut Findings);
    const IGNORES: Ignores<Self>;
}

type Ignores<T> = fn(&mut dyn Share, &ColumnStrip<T>, &mut Findings) -> bool;

impl Stored for f64 {
    const ADD: fn(&mut dyn Share, &Strip<Self>, &mut Findings) = |to, a, b| to.add_double(a, b);
    const IGNORES: Ignores<Self> = |to, a, b| to.ignores_double(a, b);
}

impl Stored for f32 {
    const ADD: fn(&mut dyn Share, &Strip<Self>, &mut Findings) = |to, a, b| to.add_single(a, b);
    const IGNORES: Ignores<Self> = |to, a, b| to.ignores_single(a, b);
}

/// One thread's share of every statistic.
#[derive(Default)]
#[repr(align(64))]
struct Thread {
    shares: Vec<Box<dyn Share>>,
    /// The places of the shares that make no request, and of those that do.
    leading: Vec<usize>,
    following: Vec<usize>,
    findings: Findings,
    degenerate: Degenerate,
}

/// Accumulates one range of one shard.
pub struct Reducer {
    isa: Isa,
    dim: usize,
    threads: Vec<Thread>,
    opening: bool,
}

impl Reducer {
    pub fn new(isa: Isa, dim: usize, threads: usize) -> Self {
        let threads = (0..threads.max(1)).map(|_| Thread::default()).collect();
        Self { isa, dim, threads, opening: true }
    }

    pub fn dim(&self) -> usize {
        self.dim
    }

    /// Adds a statistic of rows of this dimension. Its place is the number of those before it.
    pub fn push<A: Accumulator>(&mut self, empty: &A) {
        for thread in &mut self.threads {
            let turn = if A::FOLLOWS { &mut thread.following } else { &mut thread.leading };
            turn.push(thread.shares.len());
            if A::NEEDS_COARSE {
                thread.findings.coarse.get_or_insert_default();
            }
            thread.shares.push(Box::new(Aligned(empty.clone())));
        }
    }

    /// The result so far of the statistic at `place`, which must be an `A`.
    pub fn result<A: Accumulator>(&self, place: usize) -> A::Output {
        let mut shares = self.threads.iter().map(|thread| {
            let share: &dyn Any = &*thread.shares[place];
            &share.downcast_ref::<Aligned<A>>().expect("the statistic has another type").0
        });
        let mut all = shares.next().expect("there is a thread").clone();
        shares.for_each(|share| all.absorb(share));
        all.result()
    }

    pub fn degenerate(&self) -> Degenerate {
        self.threads.iter().fold(Degenerate::default(), |all, own| all.plus(own.degenerate))
    }

    /// Takes in `pairs`, the rows of a shard from `start` on.
    pub fn add_rows<T: Stored>(&mut self, pairs: Pairs<T>, start: u64, errors: Errors) {
        assert_eq!(pairs.dim(), self.dim);
        let (isa, opening) = (self.isa, std::mem::take(&mut self.opening));
        let piece = rows_in::<T>(PIECE_BYTES, 2 * self.dim);
        let pieces = cut(start..start + pairs.len() as u64, piece);
        share(&mut self.threads, pieces, |thread, rows| {
            let range = (rows.start - start) as usize..(rows.end - start) as usize;
            thread.add(Strip { isa, pairs, range, start, errors, continues: false, opening });
        });
    }

    /// Takes in these `rows` of a system. Every call must pass the same system.
    pub fn add_samples(&mut self, system: &System, key: Key, rows: Range<u64>, errors: Errors) {
        assert!(system.dim() == self.dim && system.has_matrices());
        let isa = self.isa;
        share(&mut self.threads, cut(rows, system.block()), |thread, rows| {
            let block = Block { isa, system, key, rows: rows.clone(), errors };
            if let [only] = &mut thread.shares[..]
                && let Some(more) = only.add_block(&block)
            {
                thread.degenerate = thread.degenerate.plus(more);
                return;
            }
            let (start, range) = (rows.start, 0..(rows.end - rows.start) as usize);
            let size = range.len() * system.dim();
            let (mut x, mut y) = (vec![0.0; size], vec![0.0; size]);
            system.sample_block(isa, key, rows, &mut x, &mut y);
            let [x, y] = [&x, &y].map(|side| Rows::contiguous(side, system.dim()));
            let pairs = Pairs { x, y };
            thread.add(Strip {
                isa,
                pairs,
                range,
                start,
                errors,
                continues: false,
                opening: false,
            });
        });
    }
}

impl Thread {
    fn gather_requests(&mut self) {
        let requests = self.following.iter().map(|&place| self.shares[place].request());
        self.findings.reset(requests.fold(Request::default(), Request::union));
    }

    /// Whether the strip would change nothing, but for the rows that are then singled out.
    fn ignores<T: Stored>(&mut self, strip: &ColumnStrip<T>) -> bool {
        self.gather_requests();
        let Self { shares, findings, .. } = self;
        findings.coarse.is_none()
            && shares.iter_mut().all(|share| T::IGNORES(&mut **share, strip, findings))
            && findings.degenerate == Some(Degenerate::default())
    }

    /// Cuts a range of any length into strips, and hands each to every share.
    fn add<T: Stored>(&mut self, mut strip: Strip<T>) {
        let start = strip.start;
        for rows in cut(start + strip.range.start as u64..start + strip.range.end as u64, STRIP) {
            strip.range = (rows.start - start) as usize..(rows.end - start) as usize;
            self.gather_requests();
            if let Findings { coarse: Some(coarse), request, keyed, has_keyed, .. } =
                &mut self.findings
            {
                coarse.fill(&strip);
                coarse.find_keys(&strip, request.top_key, keyed);
                *has_keyed = true;
            }
            for &place in self.leading.iter().chain(&self.following) {
                T::ADD(&mut *self.shares[place], &strip, &mut self.findings);
            }
            let more = self.findings.degenerate.unwrap_or_else(|| count_degenerate(&strip));
            self.degenerate = self.degenerate.plus(more);
            strip.continues = true;
        }
    }
}

/// How many rows of this width take about so many bytes, in whole strips.
fn rows_in<T>(bytes: usize, width: usize) -> u64 {
    ((bytes / (width * size_of::<T>())) as u64).max(1).next_multiple_of(STRIP)
}

fn count_degenerate<T: Stored>(strip: &Strip<T>) -> Degenerate {
    strip.range.clone().fold(Degenerate::default(), |all, index| {
        let (x, y, _) = strip.row(index);
        all.plus(Degenerate::of(x, y))
    })
}
