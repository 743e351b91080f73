//! The generated worlds on real sockets, with dnsfit beside four other resolvers.

mod diagnoses;
mod dnsviz;
mod many;
mod one_world;
mod popular;
mod score;
mod sockets;

pub use diagnoses::diagnose;
pub use many::{print_one, run_diagnoses, run_worlds};
pub use one_world::compare;
pub use popular::{ColdLookups, Cost, ROUND_TRIP, cold_lookups};
