//! A zone that is signed as it answers.

mod answer;
mod data;
mod proofs;

pub use data::{DAY, Signer, Signing, TTL, TypeList, Zone};
