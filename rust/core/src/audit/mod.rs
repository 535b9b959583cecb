//! Evidence on whether rows are what a certificate assumes: fresh, independent, and of one law.

mod anchors;
mod identity;
mod tallies;

pub(crate) use anchors::Anchors;
pub use anchors::{ANCHORS, Anchor, window_id};
pub use identity::{RowSet, digest, row_id};
pub use tallies::{Law, Tallies};
