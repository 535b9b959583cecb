//! The hot loops of switchspan. Nothing here knows of Python.
//!
//! Every value that reaches a certificate comes from float64 arithmetic on one row, in a fixed
//! order and with fused products. So it is the same for any instruction set, thread count or
//! chunking. The fast paths are *screens*: they only prove, with a margin, that a row cannot matter.

pub mod accumulator;
mod ahead;
mod coarse;
mod columns;
pub mod errors;
mod gram;
mod histogram;
pub mod identity;
pub mod isa;
mod lanes;
mod largest;
pub mod links;
pub mod matrix;
pub mod moments;
mod parallel;
mod quads;
mod random;
pub mod reduce;
pub mod risk;
pub mod rows;
pub mod sampling;
mod signed_sums;
pub mod statistics;
pub mod steps;
mod strip;
pub mod text;
pub mod violators;

/// The unit roundoff of float64.
const ROUNDOFF: f64 = f64::EPSILON / 2.0;
