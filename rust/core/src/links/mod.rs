//! Which row of a log follows which.
