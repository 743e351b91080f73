//! Why one name fails: a survey gathers evidence, and a pure judge names the problems in it.

mod evidence;
mod explanation;
mod investigation;
mod judge;
#[cfg(test)]
mod simulation;
mod survey;
mod text;
mod types;

pub use evidence::Host;
pub use investigation::{Inquiry, explain};
pub use survey::read_host;
pub use text::Detail;
pub use types::{Explanation, ResolverVerdict};
