//! Proofs that a name or a type does not exist.

mod cache;
mod nsec;
mod nsec3;
mod proof;
mod types;

pub use cache::DenialCache;
pub use nsec::is_from_across_a_cut;
pub use proof::{Denials, NoDs, Security};
