//! Proofs that a name or a type does not exist.

mod cache;
mod nsec;
mod nsec3;
mod proof;
mod types;

pub use cache::DenialCache;
#[cfg(any(test, fuzzing))]
pub use nsec3::Nsec3Parameters;
pub use proof::{Denials, NoDs, Security};
