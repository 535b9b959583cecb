//! Evidence on whether rows are what a certificate assumes: fresh, independent, and of one law.

mod anchors;
mod blanks;
mod identity;
mod tallies;

pub(crate) use anchors::Anchors;
pub use anchors::{ANCHORS, Anchor, window_id};
pub use blanks::Blanks;
pub(crate) use identity::key;
#[cfg(target_arch = "x86_64")]
pub(crate) use identity::{KEY_FACTOR, KEY_OFFSET};
pub use identity::{RowSet, digest, row_id};
pub use tallies::{Law, Tallies};
