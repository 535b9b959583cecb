//! The statistics of a stream of rows. Each is one `Accumulator`.

#[cfg(test)]
mod allowances;
pub mod audit;
pub mod digest;
pub mod distances;
pub mod fits;
pub mod levels;
mod likely;
pub mod matches;
pub mod mean;
pub mod ratios;
pub mod regression;
#[cfg(test)]
mod tests;
