//! The sizes that each direction of a path carries.

pub mod answers;
pub mod candidates;
pub mod completeness;
mod denials;
mod loss_cause;
pub mod queries;
mod reply_limit;
pub mod responder;
mod search;

pub use search::SizeSearch;
