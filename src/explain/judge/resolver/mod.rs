//! The rules for the user's resolver.

mod consulted;
mod extended_errors;
mod failure;
mod records;
mod through;

pub use consulted::Consulted;
pub use failure::{ResolverJudge, wanted_of_the_resolver};
pub use records::disagreements;
