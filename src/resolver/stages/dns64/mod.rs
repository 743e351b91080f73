//! DNS64.

pub mod rules;
