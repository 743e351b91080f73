//! What the benchmarks share.

pub mod client;
pub mod dnsperf;
pub mod echo;
pub mod plot;
pub mod table;
