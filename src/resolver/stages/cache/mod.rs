//! The cache.

pub mod in_flight;
pub mod store;
