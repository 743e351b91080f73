//! One name, from the root down, to its first broken piece.

mod cause;
mod client;
mod investigation;
mod path_check;
mod recorder;
mod text;
mod types;
mod walk;
mod warnings;

pub use investigation::{Inquiry, explain};
pub use types::{Explanation, ResolverVerdict};
